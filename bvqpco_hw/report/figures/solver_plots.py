"""Figures of VQLS: how training went, and the solution that it reached."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.report.figures import style
from bvqpco_hw.report.figures.field import Plane, cut_plane, found_values, name_source
from bvqpco_hw.report.results import Results
from bvqpco_hw.vqls.baseline import baseline_outputs

_MOST_CURVES = 5
_MOST_MARKERS = 32
# A residual can be exactly zero, which a logarithmic axis would drop.
_ROUNDING = 1e-17


def draw_convergence(results: Results, ax: Axes, trial: TrialRecord) -> None:
    """Draw every trial's training cost by step, and pick out the first trial and one other."""
    # Estimates from shots scatter down to zero, where a logarithmic axis would drop them.
    exact = results.status.trained_on == "simulator" or results.campaign.profile.exact
    histories = {
        index: np.ma.masked_less_equal(found.history, 0) if exact else np.array(found.history)
        for index, found in results.found.items()
        if any(cost > 0 for cost in found.history)
    }
    if not histories:
        raise InputError("No trial needed any training, so there is no convergence to draw.")
    ax.set_yscale("log" if exact else "linear")
    picked = {min(histories): ("s-", style.RED), trial.index: ("o-", style.BLUE)}
    others = [history for index, history in histories.items() if index not in picked]
    for number, history in enumerate(others):
        label = "other trials" if number == 0 else None
        ax.plot(history, color=style.GREY, lw=0.6, alpha=0.5, label=label)
    for index, (look, colour) in picked.items():
        if index in histories:
            every = 1 + len(histories[index]) // _MOST_MARKERS
            ax.plot(histories[index], look, c=colour, ms=3, markevery=every, label=f"trial {index}")
    style.count_along(ax.xaxis)
    style.finish(ax, "training step", "VQLS cost")


def draw_residuals(results: Results, ax: Axes, trial: TrialRecord) -> None:
    """Draw the residual after each correction, beside classical steepest descent."""
    found = results.found[trial.index]
    if not (found.residuals and found.descent_residuals and len(found.residuals) > 1):
        raise InputError(f"Trial {trial.index} was not refined, so it has no residuals.")
    ax.set_yscale("log")
    others = [r.residuals for r in results.found.values() if r.residuals and r is not found]
    for number, residuals in enumerate(others):
        label = "other trials" if number == 0 else None
        ax.plot(np.maximum(residuals, _ROUNDING), color=style.GREY, lw=0.6, alpha=0.5, label=label)
    own, descent = np.maximum([found.residuals, found.descent_residuals], _ROUNDING)
    ax.plot(descent, "s--", c=style.BLACK, lw=1, ms=3, label="classical steepest descent")
    ax.plot(own, "o-", c=style.BLUE, ms=4, label=f"trial {trial.index}")
    if skipped := [number for number, used in enumerate(found.applied or (), 1) if not used]:
        ax.plot(skipped, own[skipped], "X", c=style.RED, ms=7, label="not applied")
    style.count_along(ax.xaxis)
    style.finish(ax, "correction", "relative residual")


def draw_solution(results: Results, ax: Axes, trial: TrialRecord) -> None:
    """Draw a noiseless simulation of a trial's trained angles over the classical solution.

    After refinement the angles hold only the last correction, so the measured vector is drawn.
    """
    if plane := cut_plane(results, trial):
        draw_profiles(plane, ax)
        return
    (system, grid), found = results.system(trial), results.found[trial.index]
    solution = found_values(system, results.campaign.vqls, found, np.arange(system.rhs.size))
    *slow, (name, length) = grid.items()
    # A solve's outputs are its unknowns in the user's units and order, which the system's are not.
    solve = results.status.command == "solve"
    simulated, classical = (
        (system.outputs @ vector if solve else vector[system.unknowns]).reshape(-1, length)
        for vector in (solution, solve_classically(system))
    )
    if length == 1:  # One unknown for each time level: the levels go along the axis instead.
        simulated, classical = simulated.T, classical.T
        name, slow = ", ".join(axis for axis, _ in slow) or name, []
    labels = [
        ", ".join(f"{axis} {at}" for (axis, _), at in zip(slow, place, strict=True))
        for place in np.ndindex(*(size for _, size in slow))
    ]
    _draw_lines(ax, np.arange(classical.shape[1]), labels, simulated, classical, name_source(found))
    if solve:
        ax.plot(baseline_outputs(system), "x", c=style.GREY, ms=4, label="baseline")
    if solve and found.resolved:
        total = np.add(found.output_covariance, found.output_systematic or 0)
        half = style.Z95 * np.sqrt(np.diagonal(total).clip(0))
        label = "measured" if found.solution is None else "1.96 total errors"
        ax.errorbar(range(len(half)), found.outputs, half, fmt=".", c=style.RED, label=label)
    style.count_along(ax.xaxis)
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    style.finish(ax, style.plain(name), "solution")


def draw_profiles(plane: Plane, ax: Axes) -> None:
    """Draw some lines of a plane of the field, over the classical check if there is one."""
    *slow, (name, x) = plane.axes.items()
    labels = [f"{axis} = {at:.3g}" for axis, own in slow for at in own] or [""]
    _draw_lines(ax, x, labels, plane.found, plane.classical, plane.source)
    style.finish(ax, style.plain(name + f" (at {plane.place})" * bool(plane.held), 60), "u")


def _draw_lines(
    ax: Axes,
    x: np.ndarray,
    labels: list[str],
    found: np.ndarray,
    classical: np.ndarray | None,
    source: str,
) -> None:
    """Draw a few of the rows of a trial's field as circles, and of the classical one as lines."""
    rows = np.unique(np.linspace(0, len(found) - 1, _MOST_CURVES).round().astype(int))
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(rows))) if any(labels) else [style.BLUE]
    circles: dict[str, Any] = {
        "mfc": "none",
        "ms": 5,
        "markevery": 1 + x.size // (2 * _MOST_MARKERS),
    }
    if classical is not None:
        ax.plot([], [], color=style.BLACK, lw=1, label="classical")
    ax.plot([], [], "o", color=style.BLACK, mfc="none", label=source)
    for row, colour in zip(rows, colours, strict=True):
        label: str | None = style.plain(labels[row], 24)
        if classical is not None:
            ax.plot(x, classical[row], color=colour, lw=1.2, label=label)
            label = None
        ax.plot(x, found[row], "o", color=colour, label=label, **circles)
