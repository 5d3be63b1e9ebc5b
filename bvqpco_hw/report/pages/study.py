"""What a study's report says: for each sweep, its figures and its tables."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, product
from typing import Any

from bvqpco_hw.ledger import phrases
from bvqpco_hw.report.figures.study_plots import METRIC_NAMES, draw_sweep, format_setting
from bvqpco_hw.report.pages.page import SIZE, Page, Section, Table
from bvqpco_hw.report.pages.reproduce import list_versions, to_toml
from bvqpco_hw.studies.records import METRICS, Cell, Estimate, Group, StudyStatus, Sweep, label

_DRAWN = {"campaign": ("regret", "rms_error"), "evaluation": ("rms_error", "bias", "coverage")}
_CELLS = {"campaign": "a whole campaign", "evaluation": "repeated evaluations of one design"}
_MEANINGS = {
    "regret": "The true cost of the recommended design, less the classical optimum.",
    "rms_error": "The root-mean-square difference between measured and classical costs.",
    "hypervolume": "What the front's designs truly dominate, beside the classical front.",
    "bias": "The mean of the measured cost less the classical one.",
    "coverage": "The share of costs within 1.96 standard errors of the classical one.",
    "total_coverage": "The share of costs within 1.96 total errors of the classical one.",
}
_MOST_CURVES = 6
_MOST_PANELS = 4


def describe_study(study: StudyStatus) -> Page:
    """Lay out a study's report."""
    states = Counter({cell.key: cell.state for cell in study.cells}.values())
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
    facts = [
        *(("Origin", text) for text in dict.fromkeys(map(phrases.format_origin, study.groups))),
        ("Made by", phrases.format_version(study.versions.get("bvqpco-hw", ""))),
        ("Used", phrases.format_usage(study.usage, paid=study.usage == study.paid_usage)),
        ("Charged", f"${study.paid_usage.usd:,.2f}"),
        ("State", f"{study.state}; cells: {counts}. {study.message} {study.advice}".strip()),
    ]
    sections = [_sweep(study, number, sweep) for number, sweep in enumerate(study.sweeps, 1)]
    reproduce = Section(
        "Reproduce",
        text=["Run 'bvqpco study' on a file with this definition, beside its base campaign."],
        tables=[Table("The study", [list_versions(study.versions)])] * bool(study.versions),
        listings={"The study's definition": to_toml(study.definition)},
    )
    return Page("Study report", study.name, facts, study.warnings, [*sections, reproduce])


def _sweep(study: StudyStatus, number: int, sweep: Sweep) -> Section:
    section = Section(f"Sweep: {sweep.name}")
    section.say(
        f"Each cell is {_CELLS[sweep.kind]}, with the seeds {', '.join(map(str, sweep.seeds))}. "
        "Bands and brackets are 95% confidence intervals across seeds; one seed gives none."
    )
    varied = [axis for axis, values in sweep.axes.items() if len(values) > 1] or list(sweep.axes)
    metrics, groups = list(_DRAWN[sweep.kind]), [g for g in study.groups if g.sweep == sweep.name]
    if "coverage" in metrics and any(group.total_coverage for group in groups):
        metrics.append("total_coverage")
    if any(group.hypervolume for group in groups):
        metrics.insert(0, "hypervolume")
    for place, axis in enumerate(varied, 1):
        panels = list(islice(_hold_axes(sweep, axis), _MOST_PANELS + 1))
        if len(panels) > _MOST_PANELS:
            section.say(f"Not every setting is drawn against {axis}; the table has them all.")
        for (panel, where), metric in product(enumerate(panels[:_MOST_PANELS]), metrics):
            name = METRIC_NAMES[metric]
            curves = math.prod(len(v) for k, v in sweep.axes.items() if k not in (axis, *where))
            section.draw(
                f"sweep-{number}-axis-{place}-{metric}" + f"-{panel + 1}" * bool(where),
                f"{name[0].upper()}{name[1:]} against {'the design' if axis == 'at' else axis}",
                _MEANINGS[metric] + f" At {format_setting(where)}." * bool(where),
                partial(draw_sweep, study, sweep=sweep, axis=axis, metric=metric, where=where),
                size=(SIZE[0], SIZE[1] + 0.1 * curves),
            )
    section.tables = [
        _tabulate_groups(sweep, groups),
        _tabulate_cells(sweep, [cell for cell in study.cells if cell.sweep == sweep.name]),
    ]
    return section


def _hold_axes(sweep: Sweep, axis: str) -> Iterator[dict[str, Any]]:
    """Yield settings of as few other axes as leave a readable number of curves."""
    others = sorted(set(sweep.axes) - {axis}, key=lambda name: (len(sweep.axes[name]), name))
    held: list[str] = []
    while math.prod(len(sweep.axes[name]) for name in others) > _MOST_CURVES:
        held.append(others.pop())
    for values in product(*(sweep.axes[name] for name in held)):
        yield dict(zip(held, values, strict=True))


def _write(value: float | None, metric: str) -> str:
    layouts = {"coverage": "{:.0%}", "hypervolume": "{:.1%}", "shots": "{:,.0f}", "usd": "${:,.2f}"}
    layout = layouts.get(metric.removeprefix("total_"), "{:.2g}")
    return "" if value is None or (metric == "usd" and not value) else layout.format(value)


def _write_estimate(estimate: Estimate | None, metric: str) -> str:
    if estimate is None:
        return ""
    value, low, high = (
        _write(end, metric) for end in (estimate.value, estimate.low, estimate.high)
    )
    return value if low == high else f"{value}\n({low or 0} to {high})"


def _axis_columns(sweep: Sweep, rows: Sequence[Group | Cell]) -> list[tuple[str, list[str]]]:
    return [
        (axis.replace(".", ".\n"), [label(row.axes[axis]) for row in rows]) for axis in sweep.axes
    ]


def _tabulate_groups(sweep: Sweep, groups: list[Group]) -> Table:
    columns: list[tuple[str, list[str]]] = [
        *_axis_columns(sweep, groups),
        *((METRIC_NAMES[m], [_write_estimate(getattr(g, m), m) for g in groups]) for m in METRICS),
        ("regret of measuring nothing", [_write(g.baseline_regret, "regret") for g in groups]),
        ("seeds done", [f"{group.done}/{len(sweep.seeds)}" for group in groups]),
        ("failed", [str(group.failed or "") for group in groups]),
    ]
    return Table.of("Every setting", columns)


def _tabulate_cells(sweep: Sweep, cells: list[Cell]) -> Table:
    columns: list[tuple[str, list[str]]] = [
        *_axis_columns(sweep, cells),
        ("seed", [str(cell.seed) for cell in cells]),
        ("state", [cell.state for cell in cells]),
        ("design", [phrases.format_design(cell.design or {}) for cell in cells]),
        *((METRIC_NAMES[m], [_write(getattr(cell, m), m) for cell in cells]) for m in METRICS),
        ("measured on", [cell.measured_on for cell in cells]),
        ("message", [cell.message for cell in cells]),
    ]
    return Table.of("Every cell", columns, folded=True)
