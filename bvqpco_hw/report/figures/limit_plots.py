"""The trials against a limit on their outputs."""

import numpy as np
from matplotlib.axes import Axes

from bvqpco_hw.report.figures import style
from bvqpco_hw.report.figures.trial_plots import finish_by_trial, size_dots
from bvqpco_hw.report.results import Results
from bvqpco_hw.runner.tasks.evidence import merge_repeats
from bvqpco_hw.search.observations import deviations


def draw_excess(results: Results, ax: Axes, place: int) -> None:
    """Draw each trial's measured excess over one limit."""
    rows, limits = [], results.search.limits
    for trial in results.usable():
        seen = merge_repeats(trial.design, [results.found[trial.index]], warm=False)
        excess, covariance = seen.measure(limits)
        rows.append((trial.index, excess[place], deviations(covariance + seen.bias(limits))[place]))
    x, excess, error = np.transpose(rows)
    ax.axhline(0, color=style.RED, lw=1.2, label="limit")
    half, dots = style.Z95 * error, size_dots(len(x))
    ax.errorbar(x, excess, half, fmt="o", c=style.BLUE, label="measured", **dots)
    finish_by_trial(results, ax, "excess over the limit")
