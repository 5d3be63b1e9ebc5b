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

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.
        variables: One design variable's name or two; by default, those that move the cost most.
        sem: Whether to draw the model's standard error in place of the cost.

    Raises:
        InputError: If there is nothing to draw.
    """
    results = Results.load(folder)
    names = (variables,) if isinstance(variables, str) else tuple(variables or ())
    cut = results.model.cut(names or results.model.leading_names())
    draw = landscape.draw_line if len(cut.variables) == 1 else landscape.draw_plane
    draw(results, ax, cut, sem=sem)
    return ax


def plot_front(folder: str | Path, ax: Axes, *, objectives: Sequence[str] | None = None) -> Axes:
    """Draw a run's front with its 95% intervals, beside its trials and the classical front.

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.
        objectives: The names of the two to draw; by default, the first two.

    Raises:
        InputError: If there is nothing to draw.
    """
    front_plots.draw_front(Results.load(folder), ax, objectives)
    return ax


def plot_best_cost(folder: str | Path, ax: Axes) -> Axes:
    """Draw the best cost by trial, with a band of 1.96 total errors.

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.

    Raises:
        InputError: If there is nothing to draw.
    """
    trial_plots.draw_best_cost(Results.load(folder), ax)
    return ax


def plot_trials(folder: str | Path, ax: Axes, *, errors: bool = False) -> Axes:
    """Draw each trial's cost and 1.96 total errors; or its `errors`, raw and mitigated.

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.
        errors: Whether to draw each cost less the classical one.

    Raises:
        InputError: If there is nothing to draw.
    """
    (trial_plots.draw_errors if errors else trial_plots.draw_trials)(Results.load(folder), ax)
    return ax


def plot_convergence(folder: str | Path, ax: Axes, *, trial: int | None = None) -> Axes:
    """Draw the VQLS cost by step, picking out one trial, by default the best.

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.
        trial: The index of the trial to pick out.

    Raises:
        InputError: If there is nothing to draw.
    """
    results = Results.load(folder)
    solver_plots.draw_convergence(results, ax, results.trial(trial))
    return ax


def plot_residuals(folder: str | Path, ax: Axes, *, trial: int | None = None) -> Axes:
    """Draw the residual by correction of refinement, beside classical steepest descent.

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.
        trial: A trial's index; by default, the one with the most corrections.

    Raises:
        InputError: If there is nothing to draw.
    """
    results = Results.load(folder)
    solver_plots.draw_residuals(
        results, ax, results.most_refined() if trial is None else results.trial(trial)
    )
    return ax


def plot_solution(folder: str | Path, ax: Axes, *, trial: int | None = None) -> Axes:
    """Draw a noiseless simulation of a trial's trained angles beside the classical solution.

    Args:
        folder: A run folder.
        ax: The matplotlib axes to draw on, which are returned.
        trial: A trial's index; by default, the best.

    Raises:
        InputError: If there is nothing to draw.
    """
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

    Args:
        folder: A study folder.
        ax: The matplotlib axes to draw on, which are returned.
        axis: The study's axis to draw along, such as "readout.shots".
        metric: One of "rms_error", "regret", "bias", "coverage", "systematic", "total_coverage",
            "hypervolume", "shots" and "usd".
        sweep: A sweep's name; by default, the first that fits.
        where: Values that fix other axes. Each setting of those left free is a curve.

    Raises:
        InputError: If there is nothing to draw.
    """
    study = study_status(folder)
    chosen = study_plots.choose_sweep(study, sweep, axis, metric)
    study_plots.draw_sweep(study, ax, sweep=chosen, axis=axis, metric=metric, where=where or {})
    return ax
