"""The trials against a limit on their outputs."""

import numpy as np
from matplotlib.axes import Axes

from bvqpco_hw.report.figures import style
from bvqpco_hw.report.figures.trial_plots import finish_by_trial, size_dots
from bvqpco_hw.report.results import Results


def draw_excess(results: Results, ax: Axes, place: int) -> None:
    """Draw each trial's measured excess over one limit."""
    rows = []
    for trial in results.usable():
        found = results.found[trial.index]
        covariance = np.add(found.output_covariance, found.output_systematic or 0)
        excess, errors = results.limits.propagate(found.outputs, covariance, trial.design)
        rows.append((trial.index, excess[place], np.sqrt(max(errors[place, place], 0))))
    x, excess, error = np.transpose(rows)
    ax.axhline(0, color=style.RED, lw=1.2, label="limit")
    half, dots = style.Z95 * error, size_dots(len(x))
    ax.errorbar(x, excess, half, fmt="o", c=style.BLUE, label="measured", **dots)
    finish_by_trial(results, ax, "excess over the limit")
