"""The front of several objectives, two at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.report.figures import style
from bvqpco_hw.report.results import Results
from bvqpco_hw.runner.tasks.evidence import observe_earlier
from bvqpco_hw.search.observations import deviations

Named = dict[str, float]


def draw_front(results: Results, ax: Axes, names: Sequence[str] | None = None) -> None:
    """Draw the front and the trials with their 95% intervals, and the classical front."""
    known, front = list(results.campaign.search.objectives), results.status.front
    names = _choose_pair(known, names)

    def draw(points: list[tuple[Named, Named, Named | None]], label: str, **look: Any) -> None:
        if points:
            values, sems, biases = (
                np.array([[(own or {}).get(name, 0.0) for own in column] for name in names])
                for column in zip(*points, strict=True)
            )
            half = style.Z95 * np.hypot(sems, biases)
            ax.errorbar(values[0], values[1], half[1], half[0], ls="none", label=label, **look)

    trials = [t for t in results.status.trials if t.objectives and t.objective_sems]
    earlier = []
    for trial in results.status.earlier:
        if not trial.guide:
            seen, own = observe_earlier(trial), results.search.objectives
            values, covariance = seen.measure(own)
            found = values, deviations(covariance), deviations(seen.bias(own))
            earlier.append(tuple(map(own.by_name, found)))
    if not (front or trials or earlier):
        raise InputError("No trial has measured the objectives, so there is nothing to draw.")
    faint: dict[str, Any] = {"ms": 3.5, "mfc": "white", "elinewidth": 0.6, "zorder": 2}
    draw(earlier, "earlier trials", marker="s", color=style.GREEN, **faint)  # type: ignore[arg-type]
    kinds = (False, "trials", "o", style.GREY), (True, "breaks a limit", "x", style.RED)
    for breaks, label, marker, colour in kinds:
        chosen = [t for t in trials if (t.risk > 0) == breaks]
        points = [
            (t.objectives or {}, t.objective_sems or {}, t.objective_systematics) for t in chosen
        ]
        draw(points, label, marker=marker, color=colour, **faint)
    points = [(point.objectives, point.sems, point.systematics) for point in front]
    bars = {"ecolor": style.SKY, "elinewidth": 1.5 if len(known) == 2 else 0.5}
    draw(points, "front", marker="o", ms=2.5, color=style.BLUE, zorder=3, **bars)
    if (true := results.true_front) is not None and true.size:
        x, y = (true[:, known.index(name)] for name in names)
        ax.plot(
            x,
            y,
            ".",
            ms=1.2,
            color=style.BLACK,
            zorder=4 if len(known) == 2 else 1,
            label="classical front",
        )
    style.finish(ax, *map(style.plain, names))


def _choose_pair(known: list[str], names: Sequence[str] | None) -> tuple[str, str]:
    if not known:
        raise InputError("This run has one objective, and so no front. See search.objectives.")
    pair = [names] if isinstance(names, str) else list(names or known[:2])
    for name in pair:
        if name not in known:
            raise InputError(f"'{name}' is not an objective. {suggest(name, known)}")
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(f"A front is drawn against two objectives, but got {pair}.")
    return pair[0], pair[1]
