"""Results as people read them."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich.console import RenderableType
from rich.table import Table

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.records import Design, Provenance, TrialRecord
from bvqpco_hw.campaign.status import Status

if TYPE_CHECKING:
    from bvqpco_hw.campaign.measurements import Calibration, Evaluations, Solution
    from bvqpco_hw.campaign.planning import Plan

Summary = list[RenderableType]

_MOST_WARNINGS = 5
_LONGEST_WORD = 24


def table(rows: Iterable[Sequence[str]], *headers: str) -> Table:
    """Lay out text in columns. Without headers, the rows are labels and values."""
    grid = Table(box=None, show_header=bool(headers), pad_edge=False)
    rows = list(rows)
    for header, *cells in zip(headers or ("", ""), *rows, strict=True):
        # A narrow terminal wraps between words, never inside a number.
        longest = max(map(len, " ".join([header, *cells]).split()), default=0)
        grid.add_column(header, overflow="fold", min_width=min(longest, _LONGEST_WORD))
    for row in rows:
        grid.add_row(*row)
    return grid


def _number(value: Any, digits: int = 7) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}" if math.isfinite(value) else "unknown"
    return "" if value is None else str(value)


def _estimate(value: float | None, sem: float | None) -> str:
    """Write a value to the precision of its standard error."""
    if value is None or sem is None:
        return ""
    known = value and sem > 0 and math.isfinite(value / sem)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(sem)) + 2 if known else 8
    return f"{value:#.{min(max(digits, 2), 8)}g} +/- {_number(sem, 2)}"


def _design(design: Design) -> str:
    return ", ".join(f"{name}={_number(value, 5)}" for name, value in design.items())


def _origin(result: Provenance) -> str:
    trained = "exactly on a simulator" if result.trained_on == "simulator" else "on the device"
    kind = ("noisy " * result.noisy + "simulator") if result.simulated else "QPU"
    mitigated = f", with {' and '.join(result.mitigation)} mitigation" * bool(result.mitigation)
    return f"Trained {trained}; measured on {result.measured_on} (a {kind}){mitigated}."


def _usage(usage: Usage, *, paid: bool = True) -> str:
    text = f"{usage.shots:,} shots, {usage.circuits:,} circuits, {usage.jobs:,} job(s)"
    if usage.qpu_seconds:
        text += f", {usage.qpu_seconds:,.1f} QPU seconds"
    if usage.usd:
        text += f", ${usage.usd:,.2f}" + " on the real QPU" * (not paid)
    return text


def _warnings(warnings: Iterable[str], trials: Sequence[TrialRecord] = ()) -> list[str]:
    tally = Counter(warning for trial in trials for warning in trial.warnings)
    lines = [f"Warning: {warning}" for warning in warnings]
    lines += [f"Warning ({n} trial(s)): {text}" for text, n in tally.most_common(_MOST_WARNINGS)]
    if len(tally) > _MOST_WARNINGS:
        lines.append("The trials have more warnings, which --json lists.")
    return lines


def _flags(trial: TrialRecord) -> str:
    if trial.state != "done":
        return trial.state
    flags = {"not converged": not trial.converged, "unresolved": not trial.resolved}
    return ", ".join(flag for flag, raised in flags.items() if raised)


def _trials(trials: Sequence[TrialRecord], *, designs: bool) -> Summary:
    columns = {
        "#": [str(trial.index) for trial in trials],
        "design": [_design(trial.design) * designs for trial in trials],
        "cost": [_estimate(trial.cost, trial.sem) for trial in trials],
        "readout\nsem": [_number(trial.readout_sem or None, 2) for trial in trials],
        "training\nsem": [_number(trial.training_sem or None, 2) for trial in trials],
        "raw cost": [_estimate(trial.raw_cost, trial.raw_sem) for trial in trials],
        "classical": [_number(trial.classical_cost) for trial in trials],
        "note": [_flags(trial) for trial in trials],
    }
    filled = {header: cells for header, cells in columns.items() if any(cells)}
    return [table(zip(*filled.values(), strict=True), *filled), ""] if trials else []


def _folder(folder: str | None) -> list[str]:
    return [f"Run folder: {folder}"] if folder else []


def summarise_status(status: Status) -> Summary:
    """Describe a run: its trials, open jobs, best design, spending and state."""
    parts = _trials(status.trials, designs=True) if status.command != "solve" else []
    open_jobs = [
        (str(job.number), ", ".join(job.ids), job.state, job.detail)
        for job in status.jobs
        if not job.ended
    ]
    if open_jobs:
        parts += [table(open_jobs, "job", "id", "state", "detail"), ""]
    if best := status.best:
        title = "Recommended design" if status.state == "finished" else "Best design so far"
        check = _number(best.classical_cost) or "failed"
        parts.append(f"{title}: {_design(best.design)}")
        parts.append(f"Cost: {_estimate(best.cost, best.sem)} (classical check: {check})")
    parts += [_origin(status), f"Used: {_usage(status.usage, paid=status.paid)}"]
    if status.pending.jobs:
        parts.append(f"In flight, at most: {_usage(status.pending, paid=status.paid)}")
    ended = sum(trial.state != "running" for trial in status.trials)
    state = f"State: {status.state}, {ended} of {status.planned_trials} trials. {status.message}"
    parts += [*_warnings(status.warnings, status.trials), state.strip(), *_folder(status.folder)]
    if status.state == "finished" and status.command in ("evaluate", "solve"):
        parts.append(f"Repeating the {status.command} command prints its result at no cost.")
    return [*parts, status.advice] if status.advice else parts


def summarise_evaluations(result: "Evaluations") -> Summary:
    """Describe evaluations, with their spread if there are several."""
    trials = result.evaluations
    parts: Summary = [f"Design: {_design(trial.design)}" for trial in trials[:1]]
    parts += _trials(trials, designs=False)
    costs = [trial.cost for trial in trials if trial.resolved and trial.cost is not None]
    if len(costs) > 1:
        mean, spread = statistics.fmean(costs), statistics.stdev(costs)
        parts.append(f"Mean of {len(costs)}: {mean:.7g}, with standard deviation {spread:.2g}")
    parts += [_origin(result), f"Used: {_usage(result.usage, paid=result.paid)}"]
    return [*parts, *_warnings(result.warnings, trials), *_folder(result.folder)]


def summarise_solution(result: "Solution") -> Summary:
    """Describe a linear system's solution."""
    values = zip(result.solution, result.sem, result.classical_solution, strict=True)
    rows = [(str(i), _estimate(x, sem), _number(true)) for i, (x, sem, true) in enumerate(values)]
    verdict = "converged" if result.converged else "did not converge"
    return [
        table(rows, "#", "solution", "classical"),
        f"VQLS {verdict}, at a cost of {_number(result.vqls_cost, 2)}.",
        _origin(result),
        f"Used: {_usage(result.usage, paid=result.paid)}",
        *_warnings(result.warnings),
        *_folder(result.folder),
    ]


def summarise_calibration(result: "Calibration") -> Summary:
    """Describe a calibration's readout errors."""
    from bvqpco_hw.backends.calibration import Snapshot

    snapshot = Snapshot.model_validate(result.snapshot)
    rows = [(str(q.qubit), *(f"{error:.3%}" for error in q.errors)) for q in snapshot.readout]
    return [
        table(rows, "qubit", "0 read as 1", "1 read as 0"),
        f"Measured on {snapshot.device}. Used: {_usage(result.usage, paid=bool(result.folder))}",
        f"Wrote {result.file}. Use it as mitigation.calibration.",
        *_folder(result.folder),
    ]


def summarise_plan(plan: "Plan") -> Summary:
    """Describe a forecast."""
    spread = f" (the cost varies by about {plan.cost_range:.2g})" if plan.cost_range else ""
    rows = [
        ("Trials", str(plan.trials)),
        ("Qubits", str(plan.qubits)),
        ("Circuits per VQLS cost", f"{plan.circuits_per_cost:,}"),
        ("Largest circuit", f"{plan.two_qubit_gates:,} two-qubit gates, depth {plan.depth:,}"),
        ("Expected standard error", _number(plan.expected_sem, 2) + spread),
        ("Usage, at most" if plan.upper_bound else "Usage", _usage(plan.usage, paid=plan.paid)),
    ]
    return [table(rows), _origin(plan), *_warnings(plan.warnings)]
