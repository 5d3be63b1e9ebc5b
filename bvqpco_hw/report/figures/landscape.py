"""The modelled cost over one design variable or two, with the sampled points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.problems.design.variables import Categorical, Continuous, Integer, Variable
from bvqpco_hw.report.figures import regions, style
from bvqpco_hw.report.figures.cost_model import Cut
from bvqpco_hw.report.figures.trial_plots import BEST_MARK, draw_costs, name_best
from bvqpco_hw.report.results import Results

_LEVELS = 16


def draw_plane(results: Results, ax: Axes, cut: Cut, *, sem: bool = False) -> None:
    """Colour a plane by the cost or by its standard error, and project the trials on it."""
    across, up = cut.variables
    x, y = map(_places, cut.variables, cut.values)
    _colour(ax, cut, x, y, sem=sem)
    regions.hatch_plane(ax, cut, x, y)
    regions.mark_limit(ax, cut, x, y, results.campaign.search.confidence)
    trials, best = results.status.trials, results.model.best

    def mark(designs: Sequence[dict[str, Any]], label: str, **look: Any) -> None:
        if designs:
            points = (_places(v, [design[v.name] for design in designs]) for v in cut.variables)
            ax.plot(*points, ls="none", label=label, **{"zorder": 4, "clip_on": False, **look})

    initial = results.sobol
    dot: dict[str, Any] = {"ms": 5 if len(trials) < 100 else 3, "mec": style.BLACK, "mew": 0.7}
    usable = [trial for trial in trials if trial.resolved]
    earlier = [t.design for t in results.status.earlier if not t.guide]
    mark(list(filter(results.space.contains, earlier)), "earlier", marker="s", mfc=style.SKY, **dot)
    mark([t.design for t in usable if t.point < initial], "Sobol", marker="o", mfc="white", **dot)
    chosen = [t.design for t in usable if t.point >= initial]
    mark(chosen, "model's choice", marker="^", mfc=style.ORANGE, **dot)
    lost = [t.design for t in trials if t.state != "running" and not t.resolved]
    mark(lost, "no usable cost", marker="X", mfc=style.PURPLE, mec="white", mew=0.7, ms=7)
    mark([best.design], name_best(best), **BEST_MARK)
    _scale(ax, ax.xaxis, across)
    _scale(ax, ax.yaxis, up)
    style.finish(ax, style.plain(across.name), style.plain(up.name), frame=True)


def draw_line(results: Results, ax: Axes, cut: Cut, *, sem: bool = False) -> None:
    """Draw the cost along one variable with its band, or its standard error alone."""
    [variable], model = cut.variables, results.model
    x, smooth = _places(variable, cut.values[0]), isinstance(variable, Continuous)

    def place(trials: Sequence[TrialRecord]) -> np.ndarray:
        return _places(variable, [trial.design[variable.name] for trial in trials])

    if style.is_wide(cut.sem if sem else cut.cost):
        ax.set_yscale("log")
    if sem:
        ax.plot(x, cut.sem, "-" if smooth else "s", color=style.BLUE)
        if not style.is_wide(cut.sem):
            ax.set_ylim(bottom=0)
    else:
        half, check = style.Z95 * cut.sem, [model.check(design) for design in cut.designs]
        label = "classical check" if model.checks_lines else None
        if smooth:
            ax.plot(x, cut.cost, color=style.BLUE, label="model")
            ax.fill_between(x, cut.cost - half, cut.cost + half, color=style.BLUE, alpha=0.2, lw=0)
            ax.plot(x, check, "--", color=style.BLACK, lw=1, label=label)
        else:
            ax.errorbar(x, cut.cost, half, fmt="s", color=style.BLUE, capsize=3, label="model")
            ax.plot(x, check, "_", color=style.BLACK, ms=12, zorder=3, label=label)
        at = _places(variable, [model.best.design[variable.name]])
        ax.plot(at, [model.best.cost], ls="none", label=name_best(model.best), **BEST_MARK)
    if len(model.space.free) == 1 and not sem and results.found:
        draw_costs(results, ax, place, colour=style.GREEN)
    else:
        sampled, edge = place(results.status.trials), ax.get_xaxis_transform()
        ax.plot(sampled, 0 * sampled + 0.02, "|", color=style.GREEN, transform=edge, label="trials")
    regions.hatch_line(ax, cut, x)
    regions.shade_limit(ax, cut, x)
    _scale(ax, ax.xaxis, variable)
    style.finish(ax, style.plain(variable.name), _name_quantity(sem))


def _name_quantity(sem: bool) -> str:
    return "standard error of the cost" if sem else "design cost"


def _places(variable: Variable, values: Sequence[Any]) -> np.ndarray:
    if isinstance(variable, Categorical):
        return np.array([variable.choices.index(value) for value in values])
    return np.array(values)


def _scale(ax: Axes, axis: Axis, variable: Variable) -> None:
    if isinstance(variable, Categorical):
        style.name_ticks(axis, variable.choices)
    elif isinstance(variable, Integer):
        style.count_along(axis)
    elif variable.log:
        (ax.set_xscale if axis is ax.xaxis else ax.set_yscale)("log")
        if (ratio := variable.high / variable.low) < 500:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if ratio > 8 else MaxNLocator(5))
            axis.set_minor_formatter(NullFormatter())
        axis.set_major_formatter("{x:g}")
    ends = variable.at(0), variable.at(1)
    limits = regions.cell_edges(variable, _places(variable, ends))[[0, -1]]
    (ax.set_xlim if axis is ax.xaxis else ax.set_ylim)(*limits)


def _colour(ax: Axes, cut: Cut, x: np.ndarray, y: np.ndarray, *, sem: bool) -> None:
    heights = np.ma.masked_invalid((cut.sem if sem else cut.cost).T)
    if not heights.count():
        raise InputError("The objective fails all over this plane, so there is nothing to draw.")
    low, high = MaxNLocator().nonsingular(heights.min(), heights.max())
    wide = style.is_wide([low, high])
    norm = (LogNorm if wide else Normalize)(low, high)
    look: dict[str, Any] = {"cmap": "cividis" if sem else "viridis", "norm": norm}
    if regions.is_smooth(cut):
        levels = (np.geomspace if wide else np.linspace)(low, high, _LEVELS + 1)
        ax.contourf(x, y, heights, levels, **look)
        ax.contour(x, y, heights, levels, colors="white", linewidths=0.3, alpha=0.5)
    else:
        # As vectors, the cells would show seams.
        ax.pcolormesh(
            *map(regions.cell_edges, cut.variables, (x, y)), heights, rasterized=True, **look
        )
    # Inside the axes' own box, so that no other part of the caller's figure moves.
    strip = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(ScalarMappable(**look), cax=strip, label=_name_quantity(sem))
    if not wide:
        strip.ticklabel_format(axis="y", useOffset=False)
