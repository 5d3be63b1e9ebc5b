"""The parts of a landscape that are ruled out: by a constraint, or by a limit on an output."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from bvqpco_hw.problems.design.variables import Continuous, Variable
from bvqpco_hw.report.figures import style
from bvqpco_hw.report.figures.cost_model import Cut

_HATCH: dict[str, Any] = {"facecolor": "#ffffff99", "edgecolor": "#555555", "hatch": "////"}
_VEIL: dict[str, Any] = {"facecolor": "#ffe9dcb0", "edgecolor": style.RED}
_BEYOND = "breaks a limit"
# Standard deviations beyond which a chance is rounded to 0 or 1.
_RESOLVED = 8


def cell_edges(variable: Variable, places: np.ndarray) -> np.ndarray:
    """Bound the cell around each place."""
    margin = 0 if isinstance(variable, Continuous) else 0.5
    return np.r_[places[0] - margin, (places[1:] + places[:-1]) / 2, places[-1] + margin]


def is_smooth(cut: Cut) -> bool:
    """Say whether every variable of a cut is continuous."""
    return all(isinstance(variable, Continuous) for variable in cut.variables)


def hatch_plane(ax: Axes, cut: Cut, x: np.ndarray, y: np.ndarray) -> None:
    """Hatch the designs of a plane that break a constraint."""
    if not (cut.excess > 0).any():
        return
    if is_smooth(cut):
        levels, wash = [0, cut.excess.max()], [_HATCH["facecolor"]]
        region = ax.contourf(x, y, cut.excess.T, levels, colors=wash, hatches=[_HATCH["hatch"]])
        region.set(edgecolor=_HATCH["edgecolor"], linewidth=0.8, zorder=3)
    else:
        _cover_cells(ax, cut, x, y, cut.excess > 0, _HATCH)
    ax.fill([], [], lw=0.5, label="infeasible", **_HATCH)


def mark_limit(ax: Axes, cut: Cut, x: np.ndarray, y: np.ndarray, confidence: float) -> None:
    """Veil the designs that are expected to break a limit, and outline those sure to keep it."""
    if cut.limit_excess is None:
        return
    excess, broken = cut.limit_excess, cut.limit_excess > 0
    if is_smooth(cut):
        if broken.any():
            ax.contourf(x, y, excess.T, [0, excess.max()], colors=[_VEIL["facecolor"]], zorder=2)
        if broken.any() and not broken.all():
            ax.contour(x, y, excess.T, [0], colors=style.RED, linewidths=1.6, zorder=3)
        if cut.feasibility is not None:
            _outline_confidence(ax, cut.feasibility, x, y, confidence)
    else:
        _cover_cells(ax, cut, x, y, broken, _VEIL)
    if broken.any():
        ax.fill([], [], lw=1.6, label=_BEYOND, **_VEIL)


def _outline_confidence(
    ax: Axes, chances: np.ndarray, x: np.ndarray, y: np.ndarray, confidence: float
) -> None:
    # In standard deviations, which unlike a chance vary smoothly between the grid's points.
    margins = ndtri(chances.clip(1e-300, 1 - 1e-16))
    if (abs(margins) < _RESOLVED).sum() >= len(x) and margins.max() > ndtri(confidence):
        dashed: dict[str, Any] = {"linestyles": "--", "linewidths": 1, "zorder": 3}
        ax.contour(x, y, margins.T, [ndtri(confidence)], colors=style.RED, **dashed)
        ax.plot([], [], "--", c=style.RED, lw=1, label=f"{100 * confidence:g}% sure")


def shade_limit(ax: Axes, cut: Cut, x: np.ndarray) -> None:
    """Shade the designs along a line that are expected to break a limit."""
    if cut.limit_excess is None or not (cut.limit_excess > 0).any():
        return
    excess, [variable] = cut.limit_excess, cut.variables
    edges = cell_edges(variable, x).astype(float)
    if isinstance(variable, Continuous):
        for i in np.flatnonzero(np.diff(excess > 0)):
            edges[i + 1] = x[i] + (x[i + 1] - x[i]) * excess[i] / (excess[i] - excess[i + 1])
            ax.axvline(edges[i + 1], color=style.RED, lw=1.2)
    where, box = (excess > 0).repeat(2).tolist(), ax.get_xaxis_transform()
    look: dict[str, Any] = {"color": style.RED, "alpha": 0.12, "lw": 0, "zorder": 0}
    ax.fill_between(edges.repeat(2)[1:-1], 0, 1, where=where, transform=box, label=_BEYOND, **look)


def _cover_cells(
    ax: Axes, cut: Cut, x: np.ndarray, y: np.ndarray, which: np.ndarray, look: dict[str, Any]
) -> None:
    across, up = map(cell_edges, cut.variables, (x, y))
    i, j = np.nonzero(which)
    ax.bar(across[i], np.diff(up)[j], np.diff(across)[i], bottom=up[j], align="edge", lw=0, **look)


def hatch_line(ax: Axes, cut: Cut, x: np.ndarray) -> None:
    """Hatch the designs along a line that break a constraint."""
    if (cut.excess > 0).any():
        ax.fill_between(
            cell_edges(cut.variables[0], x).repeat(2)[1:-1],
            0,
            1,
            where=(cut.excess > 0).repeat(2).tolist(),
            transform=ax.get_xaxis_transform(),
            label="infeasible",
            lw=0,
            zorder=0,
            facecolor="none",
            edgecolor="#bbbbbb",
            hatch=_HATCH["hatch"],
        )
