"""The public plots. Each reads a folder, draws on the caller's axes and returns them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from bvqpco_hw.report.figures import front_plots, landscape, solver_plots, study_plots, trial_plots
from bvqpco_hw.report.results import Results
from bvqpco_hw.studies.status import study_status


def plot_landscape(
    folder: str | Path, ax: Axes, *, variables: Sequence[str] | None = None, sem: bool = False
) -> Axes:
    """Draw the modelled cost, or its standard error, through the best design.

    `variables` names one design variable or two; by default, those that move the cost most.
    """
    results = Results.load(folder)
    names = (variables,) if isinstance(variables, str) else tuple(variables or ())
    cut = results.model.cut(names or results.model.leading_names())
    draw = landscape.draw_line if len(cut.variables) == 1 else landscape.draw_plane
    draw(results, ax, cut, sem=sem)
    return ax


def plot_front(folder: str | Path, ax: Axes, *, objectives: Sequence[str] | None = None) -> Axes:
    """Draw a run's front with its 95% intervals, beside its trials and the classical front.

    `objectives` names the two to draw; by default, the first two.
    """
    front_plots.draw_front(Results.load(folder), ax, objectives)
    return ax


def plot_best_cost(folder: str | Path, ax: Axes) -> Axes:
    """Draw the best cost by trial, with a band of 1.96 total errors."""
    trial_plots.draw_best_cost(Results.load(folder), ax)
    return ax


def plot_trials(folder: str | Path, ax: Axes, *, errors: bool = False) -> Axes:
    """Draw each trial's cost and 1.96 total errors; or its `errors`, raw and mitigated."""
    (trial_plots.draw_errors if errors else trial_plots.draw_trials)(Results.load(folder), ax)
    return ax


def plot_convergence(folder: str | Path, ax: Axes, *, trial: int | None = None) -> Axes:
    """Draw the VQLS cost by step, picking out one trial, by default the best."""
    results = Results.load(folder)
    solver_plots.draw_convergence(results, ax, results.trial(trial))
    return ax


def plot_residuals(folder: str | Path, ax: Axes, *, trial: int | None = None) -> Axes:
    """Draw the residual by correction of refinement, beside classical steepest descent.

    By default, the trial is the one with the most corrections.
    """
    results = Results.load(folder)
    solver_plots.draw_residuals(
        results, ax, results.most_refined() if trial is None else results.trial(trial)
    )
    return ax


def plot_solution(folder: str | Path, ax: Axes, *, trial: int | None = None) -> Axes:
    """Draw a noiseless simulation of a trial's trained angles beside the classical solution."""
    results = Results.load(folder)
    solver_plots.draw_solution(results, ax, results.trial(trial))
    return ax


def plot_study(
    folder: str | Path,
    ax: Axes,
    *,
    axis: str,
    metric: str = "rms_error",
    sweep: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Axes:
    """Draw a study's metric against one axis, with 95% bands across seeds.

    Each setting of the other axes is a curve, unless `where` fixes their values.
    """
    study = study_status(folder)
    chosen = study_plots.choose_sweep(study, sweep, axis, metric)
    study_plots.draw_sweep(study, ax, sweep=chosen, axis=axis, metric=metric, where=where or {})
    return ax
