"""A study's figures: one metric against one axis, with confidence bands across seeds."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.report.figures import style
from bvqpco_hw.studies.records import Estimate, Group, StudyStatus, Sweep, label

METRIC_NAMES = {
    "regret": "regret",
    "bias": "bias",
    "rms_error": "RMS error",
    "coverage": "coverage of 95% intervals",
    "systematic": "systematic error",
    "total_coverage": "coverage with the systematic error",
    "shots": "shots per cell",
    "usd": "US dollars per cell",
    "hypervolume": "share of the hypervolume",
}
_IDEALS = {"bias": 0.0, "coverage": 0.95, "total_coverage": 0.95, "hypervolume": 1.0}
_MOST_TICKS = 8


def format_setting(axes: Mapping[str, Any]) -> str:
    """Write the values of some axes briefly. A design names its own variables."""
    return ", ".join(
        label(value) if axis == "at" else f"{axis.removeprefix('profile.')} = {label(value)}"
        for axis, value in axes.items()
    )


def choose_sweep(study: StudyStatus, name: str | None, axis: str, metric: str) -> Sweep:
    """Find the named sweep, or else the first that has the axis and the metric."""
    if metric not in METRIC_NAMES:
        raise InputError(f"'{metric}' is not a metric. {suggest(metric, METRIC_NAMES)}")
    sweeps = [sweep for sweep in study.sweeps if name in (None, sweep.name)]
    if not sweeps:
        names = [sweep.name for sweep in study.sweeps]
        raise InputError(f"The study has no sweep '{name}'. {suggest(str(name), names)}")
    if not (swept := [sweep for sweep in sweeps if axis in sweep.axes]):
        axes = {known for sweep in sweeps for known in sweep.axes}
        raise InputError(f"'{axis}' is not an axis. {suggest(axis, sorted(axes))}")
    return min(swept, key=lambda sweep: metric == "regret" and sweep.kind != "campaign")


def draw_sweep(
    study: StudyStatus, ax: Axes, *, sweep: Sweep, axis: str, metric: str, where: Mapping[str, Any]
) -> None:
    """Draw a curve for each setting of the other axes that `where` leaves free."""
    curves = _gather(study, sweep, axis, metric, where)
    values = sweep.axes[axis]
    numeric = all(type(value) in (int, float) for value in values)
    looks = zip(cycle(style.PALETTE), cycle(style.MARKERS[:-1]))
    for number, (groups, (colour, marker)) in enumerate(zip(curves, looks, strict=False)):
        places = [g.axes[axis] if numeric else values.index(g.axes[axis]) for g in groups]
        order = np.argsort(places)
        x = np.array(places, dtype=float)[order]
        value, low, high = np.array([_ends(getattr(g, metric)) for g in groups])[order].T
        free = {k: v for k, v in groups[0].axes.items() if k != axis and k not in where}
        free = {k: v for k, v in free.items() if len(sweep.axes[k]) > 1}
        name = style.plain(format_setting(free), 56)
        look: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4.5, "label": name}
        if metric == "regret":
            _draw_baseline(ax, x, [groups[i].baseline_regret for i in order], named=number == 0)
        if numeric:
            ax.plot(x, value, lw=1.4, **look)
            ax.fill_between(x, low, high, color=colour, alpha=0.16, lw=0)
        else:
            x += (number - (len(curves) - 1) / 2) * min(0.16, 0.7 / len(curves))
            ax.plot(x, value, ls="none", **look)
        if not numeric or np.isfinite(low).sum() == 1:
            ax.vlines(x, low, high, color=colour, alpha=0.3, lw=6)
    if metric in _IDEALS:
        ax.axhline(_IDEALS[metric], color=style.GREY, lw=0.8, zorder=0)
    else:
        _scale_sizes(ax, [getattr(group, metric) for groups in curves for group in groups])
    _scale_axis(ax, values, numeric=numeric)
    style.finish(ax, "design" if axis == "at" else style.plain(axis), METRIC_NAMES[metric])


def _gather(
    study: StudyStatus, sweep: Sweep, axis: str, metric: str, where: Mapping[str, Any]
) -> list[list[Group]]:
    for name, value in where.items():
        if value not in sweep.axes.get(name, ()):
            raise InputError(f"The sweep has no {name} = {value!r}. Its axes are {sweep.axes}.")
    curves = defaultdict(list)
    for group in study.groups:
        if group.sweep == sweep.name and all(group.axes[k] == v for k, v in where.items()):
            curves[json.dumps({**group.axes, axis: None})].append(group)
    if not any(getattr(group, metric) for groups in curves.values() for group in groups):
        raise InputError(f"No cell has given its {METRIC_NAMES[metric]}: there is nothing to draw.")
    return list(curves.values())


def _ends(estimate: Estimate | None) -> np.ndarray:
    ends = [estimate.value, estimate.low, estimate.high] if estimate else [None] * 3
    return np.array(ends, dtype=float)


def _draw_baseline(ax: Axes, x: np.ndarray, regrets: list[float | None], *, named: bool) -> None:
    look: dict[str, Any] = {"color": style.GREY, "ls": "--", "lw": 1, "zorder": 1}
    if known := {regret for regret in regrets if regret is not None}:
        look["label"] = "measuring nothing" if named else None
        if len(known) == 1:
            ax.axhline(known.pop(), **look)
        else:
            ax.plot(x, np.array(regrets, dtype=float), **look)


def _scale_sizes(ax: Axes, estimates: Sequence[Estimate | None]) -> None:
    value, _, high = np.array([_ends(estimate) for estimate in estimates]).T
    if style.is_wide(np.r_[value, high]):
        top = ax.dataLim.y1
        ax.set_yscale("log")
        # A band may reach zero, which a logarithmic axis cannot.
        ax.set_ylim(np.nanmin(value) / 4, top * 1.5)
    elif np.nanmin(value) >= 0:
        ax.set_ylim(bottom=0)


def _scale_axis(ax: Axes, values: list[Any], *, numeric: bool) -> None:
    if not numeric:
        style.name_ticks(ax.xaxis, [label(value) for value in values])
        ax.set_xlim(-0.5, len(values) - 0.5)
        return
    sizes = sorted(value for value in values if value > 0)
    if min(values) >= 0 and len(sizes) > 1 and sizes[-1] >= 8 * sizes[0]:
        if 0 in values:
            ax.set_xscale("symlog", linthresh=sizes[0], linscale=0.5)
        else:
            ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.set_xticks(*_spaced_ticks(ax, values))
    elif all(isinstance(value, int) for value in values):
        style.count_along(ax.xaxis)


def _spaced_ticks(ax: Axes, values: list[Any]) -> tuple[list[float], list[str]]:
    """Tick the axis's own values, but for those too close to the one before."""
    ordered = sorted(values)
    places = ax.xaxis.get_transform().transform(np.array(ordered, dtype=float))
    kept = [0]
    for index, place in enumerate(places):
        if place - places[kept[-1]] >= np.ptp(places) / _MOST_TICKS:
            kept.append(index)
    write = EngFormatter(sep="") if ordered[-1] >= 10_000 else "{:g}".format
    return [ordered[i] for i in kept], [write(ordered[i]) for i in kept]
