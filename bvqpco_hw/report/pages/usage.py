"""The sections of a run's report on what ran on the device: jobs, circuits and calibrations."""

from collections.abc import Iterable, Sequence
from functools import partial

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.report.figures import circuits, trial_plots
from bvqpco_hw.report.pages.page import SIZE, Section, Table
from bvqpco_hw.report.qasm import to_qasm
from bvqpco_hw.report.results import Results

_MOST_LISTED_GATES = 2000


def usage_columns(usages: Sequence[Usage]) -> list[tuple[str, list[str]]]:
    """Tabulate shots, the samples of copies, QPU time and price, leaving blank what is zero."""
    layouts = {"shots": "{:,}", "qpu_seconds": "{:,.1f}", "usd": "${:,.2f}"}
    headers = {"shots": "shots", "qpu_seconds": "QPU seconds", "usd": "price"}
    if any(usage.samples != usage.shots for usage in usages):
        layouts, headers["samples"] = {"shots": "{:,}", "samples": "{:,}"} | layouts, "samples"
    return [
        (headers[name], [layout.format(n) if (n := getattr(u, name)) else "" for u in usages])
        for name, layout in layouts.items()
    ]


def describe_spending(run: StoredRun, results: Results) -> Section:
    """Split the bill by purpose and by job."""
    section, status = Section("Where the money went"), results.status
    if not status.paid:
        rehearsed = " Prices are what the real QPU would charge." * bool(status.usage.usd)
        section.say(f"Nothing was charged: {status.measured_on} is free.{rehearsed}")
    elif not status.usage.jobs:
        section.say("No job has ended, so nothing has been charged yet.")
    if status.copies > 1:
        section.say(
            f"Each circuit ran as {status.copies} copies side by side. A shot is one billed "
            "execution, and gives one sample from each copy that is in service."
        )
    if status.usage.shots:
        section.draw(
            "spending",
            "Cumulative price" if status.usage.usd else "Cumulative shots",
            "Each job is shared out among its purposes by their shots.",
            partial(trial_plots.draw_spending, results),
        )
        split = run.usage_by_purpose() | {"total": status.usage}
        columns = [("purpose", list(split)), *usage_columns(list(split.values()))]
        section.tables.append(Table.of("By purpose", columns))
    jobs = status.jobs
    columns = [
        ("job", [str(job.number) for job in jobs]),
        ("round", [str(job.round) for job in jobs]),
        ("state", [job.state for job in jobs]),
        *usage_columns([job.usage for job in jobs]),
        ("id", [", ".join(job.ids) for job in jobs]),
        ("detail", [job.detail for job in jobs]),
    ]
    section.tables.append(Table.of("Every job", columns, folded=True))
    return section


def describe_circuits(run: StoredRun, results: Results) -> Section:
    """Tally the circuits, and show one that read out the best trial."""
    section, index = Section("Circuits"), results.trial().index if results.found else None
    tallies, example = circuits.survey(run), circuits.find_readout(run, index)
    if not tallies:
        return section
    section.say(
        "Circuits are shown as they were asked for, before the device's compiler routes and folds "
        "them. 'bvqpco export DIR --what circuits --out FOLDER' writes all of them as OpenQASM 3."
    )
    if "twirl" in results.status.mitigation:
        section.say(
            "The table counts the twirled circuits that were sent, with their folds written out. "
            "The drawing is from before twirling."
        )
    rows = [
        (
            purpose,
            f"{tally.circuits:,}",
            f"{len(tally.sizes):,}",
            *map(_span, zip(*tally.sizes.values(), strict=True)),
            ", ".join(map(str, sorted(tally.folds))),
        )
        for purpose, tally in tallies.items()
    ]
    headers = ("purpose", "circuits", "templates", "qubits", "two-qubit gates", "gates", "folds")
    section.tables.append(Table("By purpose", rows, headers))
    if example is None:
        return section
    template, layers = example.template, circuits.count_layers(example.template)
    caption = "Shaded gates turn by an angle, joined dots are CZ, and M is a measurement."
    if layers > circuits.DRAWN_LAYERS:
        caption += f" The first {circuits.DRAWN_LAYERS} of its {layers:,} layers are drawn."
    title = "A readout circuit" + f" of trial {index}" * (index is not None)
    width = SIZE[0] if layers < circuits.DRAWN_LAYERS / 2.5 else 2.1 * SIZE[0]
    draw = partial(circuits.draw_circuit, template=template)
    section.draw("circuit", title, caption, draw, size=(width, 0.9 + 0.32 * template.width))
    if len(template.gates) <= _MOST_LISTED_GATES:
        listing = to_qasm(template, example.parameter_rows()[0].tolist())
        section.listings["That circuit as OpenQASM 3"] = listing
    return section


def _span(numbers: Iterable[int]) -> str:
    ordered = sorted(numbers)
    return "-".join(f"{end:,}" for end in dict.fromkeys([ordered[0], ordered[-1]]))


def describe_calibration(run: StoredRun) -> Section:
    """Show the newest readout calibration."""
    section, snapshots = Section("Calibration"), run.calibrations()
    for newest in snapshots[-1:]:
        section.say(
            f"The run has {len(snapshots)} calibration(s). The newest took {newest.shots:,} shots "
            f"on {newest.device}, on {newest.created:%Y-%m-%d}."
        )
        rows = [(str(q.qubit), *(f"{error:.3%}" for error in q.errors)) for q in newest.readout]
        section.tables.append(Table("Readout errors", rows, ("qubit", "0 as 1", "1 as 0")))
    return section
