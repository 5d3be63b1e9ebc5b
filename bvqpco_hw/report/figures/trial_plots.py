"""Figures of the trials: their costs, their errors, and what they took."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from bvqpco_hw.ledger.records import Best, TrialRecord
from bvqpco_hw.report.figures import style
from bvqpco_hw.report.results import Results, rank

BEST_MARK: dict[str, Any] = {
    "marker": "*",
    "ms": 13,
    "mfc": style.RED,
    "mec": "white",
    "mew": 0.8,
    "zorder": 5,
    "clip_on": False,
}


def name_best(best: Best) -> str:
    """Say what kind of best design a run has."""
    if best.keeps_limits is False:
        return "closest to feasible"
    return "recommended" if best.source == "model" else "best so far"


def column(trials: Sequence[TrialRecord], name: str) -> np.ndarray:
    """Collect one field of some trials, with NaN for None."""
    return np.array([getattr(trial, name) for trial in trials], dtype=float)


def half_widths(results: Sequence[TrialRecord | Best]) -> np.ndarray:
    """Give 95% intervals from the total error: the standard error and any measured bias."""
    errors = np.array([(result.sem, result.systematic or 0) for result in results], dtype=float)
    return style.Z95 * np.hypot(*errors.T)


def size_dots(count: int) -> dict[str, Any]:
    """Choose markers and bars that suit the number of trials."""
    return {"ms": 4, "elinewidth": 1} if count <= 60 else {"ms": 2, "elinewidth": 0.4}


def draw_costs(
    results: Results,
    ax: Axes,
    place: Callable[[Sequence[TrialRecord]], np.ndarray],
    *,
    colour: str = style.BLUE,
) -> None:
    """Draw each measured cost with its error bar, and mark the trials that gave none."""
    usable = results.usable()
    for converged, label, marker, edge, face in (
        (True, "measured", "o", colour, colour),
        (False, "not converged", "s", style.ORANGE, "white"),
    ):
        if trials := [trial for trial in usable if trial.converged == converged]:
            costs, half = column(trials, "cost"), half_widths(trials)
            if len(trials) < len(usable) and not converged:
                # Their error bars can dwarf the landscape, so they do not set the scale.
                ax.update_datalim(np.c_[place(trials), costs])
                ax.autoscale_view()
                ax.set_autoscaley_on(False)
            dots = size_dots(len(usable))
            ax.errorbar(
                place(trials), costs, half, fmt=marker, c=edge, mfc=face, label=label, **dots
            )
    if lost := [t for t in results.status.trials if t.state != "running" and not t.resolved]:
        top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": style.PURPLE}
        ax.set_ymargin(0.1)
        ax.plot(place(lost), [0.98] * len(lost), "X", label="no usable cost", **top)


def draw_trials(results: Results, ax: Axes) -> None:
    """Draw the trials in order, beside their classical costs."""
    trials = results.usable()
    if style.is_wide(column(trials, "cost")):
        ax.set_yscale("log")
    check = column(trials, "index"), column(trials, "classical_cost")
    size = 2.2 * size_dots(len(trials))["ms"]
    ax.plot(*check, "_", color=style.BLACK, ms=size, mew=1, zorder=3, label="classical check")
    draw_costs(results, ax, lambda trials: column(trials, "index"))
    finish_by_trial(results, ax, "design cost")


def draw_best_cost(results: Results, ax: Axes) -> None:
    """Draw the best trial's cost as the campaign went on, and the recommendation."""
    trials, best, end = results.usable(), results.status.best, len(results.status.trials)
    leaders = trials[:1]
    for trial in [*trials[1:], trials[0]]:  # One more step carries the line to the end.
        leaders.append(min(leaders[-1], trial, key=rank))
    x = np.r_[column(trials, "index"), end - 0.5]
    costs, half = column(leaders, "cost"), half_widths(leaders)
    if style.is_wide(costs):
        ax.set_yscale("log")
    ax.step(x, costs, where="post", color=style.BLUE, label="best measured")
    ax.fill_between(x, costs - half, costs + half, step="post", color=style.BLUE, alpha=0.2, lw=0)
    check = column(leaders, "classical_cost")
    ax.step(x, check, "--", where="post", color=style.BLACK, lw=1, label="its classical check")
    if best and best.source == "model":
        ax.errorbar(end, best.cost, half_widths([best]), color=style.RED)
        ax.plot(end, best.cost, ls="none", label=name_best(best), **BEST_MARK)
    search = results.campaign.search
    if results.status.command == "run" and 0 < (sobol := results.sobol * search.repeats) < end:
        ax.axvspan(-0.5, sobol - 0.5, color="#eeeeee", lw=0, zorder=0, label="Sobol trials")
    finish_by_trial(results, ax, "best design cost")


def draw_errors(results: Results, ax: Axes) -> None:
    """Draw each cost less the classical one, before and after any mitigation."""
    trials = results.usable()
    x, check = column(trials, "index"), column(trials, "classical_cost")
    ax.axhline(0, color=style.BLACK, lw=0.8)
    series = [("", "measured", "o", style.BLUE, 0.0)]
    if any(trial.raw_cost is not None for trial in trials):
        series = [("raw_", "raw", "s", style.RED, -0.12), ("", "mitigated", "o", style.BLUE, 0.12)]
    for prefix, label, marker, colour, shift in series:
        errors = column(trials, f"{prefix}cost") - check
        half = style.Z95 * column(trials, "raw_sem") if prefix else half_widths(trials)
        ax.errorbar(x + shift, errors, half, fmt=marker, c=colour, label=label, **size_dots(len(x)))
    finish_by_trial(results, ax, "cost \N{MINUS SIGN} classical cost")


def draw_baseline(results: Results, ax: Axes) -> None:
    """Draw the size of each result's error beside that of the host's own baseline."""
    trials = results.usable()
    x, check = column(trials, "index"), column(trials, "classical_cost")
    ax.set_yscale("log")
    for name, label, marker, colour in (
        ("baseline_cost", "baseline: the host alone", "s", style.BLACK),
        ("cost", "result", "o", style.BLUE),
    ):
        # An error can be exactly zero, which a logarithmic axis would drop.
        errors = np.maximum(abs(column(trials, name) - check), 1e-16 * abs(check) + 1e-300)
        ax.plot(x, errors, marker, c=colour, ms=size_dots(len(x))["ms"], label=label)
    finish_by_trial(results, ax, "|cost \N{MINUS SIGN} classical cost|")


def draw_error_sources(results: Results, ax: Axes) -> None:
    """Set the standard error's parts beside the error that the classical check reveals."""
    trials = results.usable()
    check = column(trials, "classical_cost")
    bars = {
        "readout\nstandard error": (column(trials, "readout_sem"), style.SKY),
        "training\nstandard error": (column(trials, "training_sem"), style.SKY),
        "systematic\nerror": (column(trials, "systematic"), style.ORANGE),
        "actual error": (column(trials, "cost") - check, style.BLUE),
        "actual error,\nraw": (column(trials, "raw_cost") - check, style.RED),
    }
    for label, (errors, colour) in bars.items():
        if (known := errors[np.isfinite(errors)]).size:
            bar = ax.barh(label, np.sqrt(np.mean(known**2)), height=0.6, color=colour)
            ax.bar_label(bar, fmt="%.2g", padding=3)
    ax.invert_yaxis()
    ax.margins(x=0.22)
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=4)
    style.finish(ax, "root mean square over the trials", "error in the design cost")


def draw_spending(results: Results, ax: Axes) -> None:
    """Stack what the jobs took, in dollars if they have a price, by what their shots were for."""
    status = results.status
    jobs, priced = [job for job in status.jobs if job.ended], status.usage.usd > 0
    purposes = list(dict.fromkeys(purpose for job in jobs for purpose in job.shots_by_purpose))
    shots = np.array([[job.shots_by_purpose.get(name, 0) for job in jobs] for name in purposes])
    taken = [job.usage.usd if priced else job.usage.shots for job in jobs]
    shares = shots / shots.sum(axis=0).clip(min=1) * taken
    totals = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
    ax.stackplot(range(len(jobs) + 1), totals, labels=purposes, colors=style.PALETTE, alpha=0.75)
    ax.margins(x=0)
    style.count_along(ax.xaxis)
    if priced:
        unit = "US dollars" + ", on the real QPU" * (not status.paid)
    else:
        unit = "shots"
        ax.yaxis.set_major_formatter(EngFormatter())
    style.finish(ax, "jobs ended", unit)


def finish_by_trial(results: Results, ax: Axes, ylabel: str) -> None:
    """Make the horizontal axis count the trials, and label both."""
    count = len(results.status.trials)
    ax.set_xlim(-0.5 - 0.01 * count, max(ax.get_xlim()[1], count - 0.5))
    style.count_along(ax.xaxis)
    style.finish(ax, "trial", ylabel)
