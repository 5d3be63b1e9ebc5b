"""Results as people read them."""

import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich.console import RenderableType
from rich.table import Table

from bvqpco_hw._version import __version__
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.phrases import (
    format_chance,
    format_design,
    format_duration,
    format_earlier,
    format_estimate,
    format_flags,
    format_number,
    format_origin,
    format_price,
    format_usage,
    format_version,
    name_best,
    tabulate_front,
    tabulate_objectives,
)
from bvqpco_hw.ledger.records import FrontPoint, TrialRecord
from bvqpco_hw.ledger.status import Status

if TYPE_CHECKING:
    from bvqpco_hw.api.calibrate import Calibration
    from bvqpco_hw.api.check import Check
    from bvqpco_hw.api.evaluate import Evaluations
    from bvqpco_hw.api.solve import Solution
    from bvqpco_hw.runner.planning import Plan

Summary = list[RenderableType]

_MOST_WARNINGS = 5
_MOST_TRADE_OFFS = 12
_LONGEST_WORD = 24
_CRON_SECONDS = 15 * 60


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


def _warnings(warnings: Iterable[str], trials: Sequence[TrialRecord] = ()) -> list[str]:
    tally = Counter(warning for trial in trials for warning in trial.warnings)
    lines = [f"Warning: {warning}" for warning in warnings]
    lines += [f"Warning ({n} trial(s)): {text}" for text, n in tally.most_common(_MOST_WARNINGS)]
    if len(tally) > _MOST_WARNINGS:
        lines.append("The trials have more warnings, which --json lists.")
    return lines


def _trials(trials: Sequence[TrialRecord], *, designs: bool) -> Summary:
    columns = {
        "#": [str(trial.index) for trial in trials],
        "design": [format_design(trial.design) * designs for trial in trials],
        "cost": [format_estimate(trial.cost, trial.sem) for trial in trials],
        "readout\nsem": [format_number(trial.readout_sem or None, 2) for trial in trials],
        "training\nsem": [format_number(trial.training_sem or None, 2) for trial in trials],
        "systematic": [format_number(trial.systematic, 2) for trial in trials],
        "residual": [format_number(trial.residual, 2) for trial in trials],
        "bound": [format_number(trial.bound, 2) for trial in trials],
        "raw cost": [format_estimate(trial.raw_cost, trial.raw_sem) for trial in trials],
        "baseline": [format_number(trial.baseline_cost, 5) for trial in trials],
        "classical": [format_number(trial.classical_cost) for trial in trials],
        "note": [format_flags(trial) for trial in trials],
    }
    listed = list(columns.items())
    listed[3:3] = tabulate_objectives(trials)
    return [_filled(listed), ""] if trials else []


def _filled(columns: Iterable[tuple[str, list[str]]]) -> Table:
    filled = [(header, cells) for header, cells in columns if any(cells)]
    return table(zip(*(cells for _, cells in filled), strict=True), *(name for name, _ in filled))


def _front(front: Sequence[FrontPoint]) -> Summary:
    if not front:
        return []
    count = min(len(front), _MOST_TRADE_OFFS)
    shown = [front[row * (len(front) - 1) // max(count - 1, 1)] for row in range(count)]
    title = "Front" if front[0].source == "model" else "Front of the trials so far"
    rest = f", of which {count} are shown; 'bvqpco export --what front' lists all"
    title += f": {len(front)} design(s){rest * (count < len(front))}."
    return [title, _filled(tabulate_front(shown)), ""]


def _folder(folder: str | None) -> list[str]:
    return [f"Run folder: {folder}"] if folder else []


def _prices(status: Status) -> list[str]:
    """Set what was planned beside what was billed: for the jobs so far, and for the whole run."""
    if not status.planned:
        return []
    lines, whole = [], f"Whole run: planned {format_price(status.planned)}"
    if billed := [job for job in status.jobs if job.billed]:
        listed = format_price(sum((job.list_price for job in billed), Usage()))
        stated = format_price(sum((job.usage for job in billed), Usage()))
        lines.append(f"{len(billed)} job(s) so far: planned {listed}, billed {stated}")
        whole += f", now forecast at {format_price(status.forecast)}" if status.forecast else ""
    return [*lines, whole]


def _waits(plan: "Plan") -> str:
    if plan.queue_seconds is None:
        cron = format_duration(plan.waits * _CRON_SECONDS)
        return f"{plan.waits:,}" + f" in a row ({cron} at 15 minutes each)" * (plan.waits > 1)
    return (
        f"{plan.waits:,}, behind {plan.queue_length:,} jobs now: about "
        f"{format_duration(plan.queue_seconds)} in all, if each of those takes a minute"
    )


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
    parts += _front(status.front)
    if best := status.best:
        finished = status.state == "finished"
        title = name_best(best, finished=finished, beside_front=bool(status.front))
        check = format_number(best.classical_cost) or "none"
        parts.append(f"{title}: {format_design(best.design)}")
        cost = format_estimate(best.cost, best.sem)
        if best.systematic is not None:
            cost += f" +/- {format_number(best.systematic, 2)} systematic"
        parts.append(f"Cost: {cost} (classical check: {check})")
        if best.feasibility is not None:
            parts.append(
                f"Chance that its outputs keep their limits: {format_chance(best.feasibility)}"
            )
    if status.earlier:
        parts.append(f"Earlier trials: {format_earlier(status.earlier)}")
    parts += [format_origin(status), f"Used: {format_usage(status.usage, paid=status.paid)}"]
    if status.pending.jobs:
        parts.append(f"In flight, at most: {format_usage(status.pending, paid=status.paid)}")
    parts += _prices(status)
    if status.version != __version__:
        parts.append(f"Made by {format_version(status.version)}")
    ended = sum(trial.state != "running" for trial in status.trials)
    state = f"State: {status.state}, {ended} of {status.planned_trials} trials. {status.message}"
    parts += [*_warnings(status.warnings, status.trials), state.strip(), *_folder(status.folder)]
    if status.state == "finished" and status.command in ("evaluate", "solve"):
        parts.append(f"Repeating the {status.command} command prints its result at no cost.")
    return [*parts, status.advice] if status.advice else parts


def summarise_evaluations(result: "Evaluations") -> Summary:
    """Describe evaluations, with their spread if there are several."""
    trials = result.evaluations
    parts: Summary = [f"Design: {format_design(trial.design)}" for trial in trials[:1]]
    parts += _trials(trials, designs=False)
    costs = [trial.cost for trial in trials if trial.resolved and trial.cost is not None]
    if len(costs) > 1:
        mean, spread = statistics.fmean(costs), statistics.stdev(costs)
        parts.append(f"Mean of {len(costs)}: {mean:.7g}, with standard deviation {spread:.2g}")
    parts += [format_origin(result), f"Used: {format_usage(result.usage, paid=result.paid)}"]
    return [*parts, *_warnings(result.warnings, trials), *_folder(result.folder)]


def summarise_solution(result: "Solution") -> Summary:
    """Describe a linear system's solution."""
    columns = {
        "#": [str(index) for index in range(len(result.solution))],
        "solution": list(map(format_estimate, result.solution, result.sem)),
        "systematic": [format_number(size, 2) for size in result.systematic or ()],
        "bound": [format_number(size, 2) for size in result.bound or ()],
        "baseline": [format_number(value, 4) for value in result.baseline_solution],
        "classical": list(map(format_number, result.classical_solution)),
    }
    if result.solution_imag and result.sem_imag:
        columns["#"] = [f"{index} {part}" for part in ("real", "imag") for index in columns["#"]]
        columns["solution"] += map(format_estimate, result.solution_imag, result.sem_imag)
        columns["systematic"] += [format_number(size, 2) for size in result.systematic_imag or ()]
        columns["bound"] += [format_number(size, 2) for size in result.bound_imag or ()]
        columns["baseline"] += [format_number(v, 4) for v in result.baseline_solution_imag or ()]
        columns["classical"] += map(format_number, result.classical_solution_imag or ())
    filled = {header: cells for header, cells in columns.items() if cells}
    refined = "" if result.residual is None else f" The relative residual is {result.residual:.2g}."
    verdict = "converged" if result.converged else "did not converge"
    return [
        table(zip(*filled.values(), strict=True), *filled),
        *(f"Read {line}" for line in result.inputs),
        f"VQLS {verdict}, at a cost of {format_number(result.vqls_cost, 2)}.{refined}",
        format_origin(result),
        f"Used: {format_usage(result.usage, paid=result.paid)}",
        *_warnings(result.warnings),
        *_folder(result.folder),
    ]


def summarise_calibration(result: "Calibration") -> Summary:
    """Describe a calibration's readout errors."""
    from bvqpco_hw.backends.calibration import Snapshot

    snapshot = Snapshot.model_validate(result.snapshot)
    rows = [(str(q.qubit), *(f"{error:.3%}" for error in q.errors)) for q in snapshot.readout]
    used = format_usage(result.usage, paid=bool(result.folder))
    return [
        table(rows, "qubit", "0 read as 1", "1 read as 0"),
        f"Measured on {snapshot.device}. Used: {used}",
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
        ("Expected standard error", format_number(plan.expected_sem, 2) + spread),
        (
            "Usage, at most" if plan.upper_bound else "Usage",
            format_usage(plan.usage, paid=plan.paid),
        ),
    ]
    if plan.saving:
        saved = format_usage(plan.saving, paid=plan.paid)
        rows.append(("Saved", f"{plan.earlier_trials} earlier trial(s), which would take {saved}"))
    if plan.usage_without_copies:
        rows.append(("Without copies", format_usage(plan.usage_without_copies, paid=plan.paid)))
    rows.append(("Waits in a QPU's queue", _waits(plan)))
    rows[2:2] = [(name.capitalize(), choice) for name, choice in plan.choices.items()]
    rows += [("Billed to", str(plan.payer))] if plan.payer else []
    rows += [("Read", line) for line in plan.inputs]
    return [table(rows), format_origin(plan), *_warnings(plan.warnings)]


def summarise_check(result: "Check") -> Summary:
    """Describe what a check found."""
    parts: Summary = [
        f"{'ok    ' if found.ok else 'FAILED'} {found.subject}: {found.detail}"
        for found in result.findings
    ]
    if result.plan:
        parts += ["", *summarise_plan(result.plan)]
    elif result.payer:
        parts.append(f"Billed to {result.payer}")
    return [*parts, *([f"Wrote {result.file}"] if result.file else []), "Nothing was submitted."]
