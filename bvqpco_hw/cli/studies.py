"""The study command, and a study as people read it."""

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bvqpco_hw as api
from bvqpco_hw.cli import options as shared
from bvqpco_hw.cli.interaction import consent, progress_display
from bvqpco_hw.cli.output import Output, command
from bvqpco_hw.cli.summaries import Summary, table
from bvqpco_hw.ledger.phrases import format_origin, format_usage
from bvqpco_hw.studies.records import Estimate, Group, StudyStatus, Sweep, label


@command
def study(
    study: Annotated[
        str, Argument(metavar="STUDY", help="A study file, or the shipped noise-robustness.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The study folder. By default, runs/STUDY.")
    ] = None,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    device: shared.Device = None,
    seed: Annotated[int | None, Option(metavar="N", help="Add this to every seed.")] = None,
    settings: shared.Settings = None,
    yes: shared.Yes = False,
    as_json: shared.Json = False,
) -> Output:
    """Sweep a campaign over settings and seeds."""
    with progress_display("cells") as progress:
        result = api.study(
            study,
            out=out,
            workers=workers,
            cluster=cluster,
            device=device,
            seed=seed,
            overrides=shared.read_overrides(settings),
            yes=consent(yes),
            progress=progress,
        )
    return judge(result)


def judge(result: StudyStatus) -> Output:
    """Reaching the budget is an ordinary end; any other stop, or a failed cell, is a failure."""
    failed = len({cell.key for cell in result.cells if cell.state == "failed"})
    if result.state == "stopped" and result.reason != "budget":
        return present(result, f"Stopped: {result.message} {result.advice}")
    return present(result, f"Error: {failed} cell(s) failed. Resume to retry." if failed else "")


def present(result: StudyStatus, failure: str = "") -> Output:
    """Describe a study: a table for each sweep, its spending and its state."""
    parts: Summary = []
    for sweep in result.sweeps:
        parts += _describe_sweep(sweep, [g for g in result.groups if g.sweep == sweep.name])
    parts.append("Means across seeds, with 95% confidence intervals. Shots and price are per cell.")
    parts.append(f"Used: {format_usage(result.usage, paid=result.paid_usage == result.usage)}")
    if result.paid_usage.jobs and result.paid_usage != result.usage:
        parts.append(f"Of that, paid for: {format_usage(result.paid_usage)}")
    if result.pending.jobs:
        parts.append(f"In flight, at most: {format_usage(result.pending)}")
    parts += [f"Warning: {warning}" for warning in result.warnings]
    states = Counter({cell.key: cell.state for cell in result.cells}.values())
    done = f"{states['done']} of {states.total()} cells done"
    parts.append(f"State: {result.state}, {done}. {result.message}".strip())
    parts += filter(None, [f"Study folder: {result.folder}", result.advice])
    return Output(result.to_json(), parts, failure)


def _describe_sweep(sweep: Sweep, groups: list[Group]) -> Summary:
    columns = [(key, [label(group.axes[key]) for group in groups]) for key in sweep.axes]
    columns += [
        ("done", [f"{group.done}/{len(sweep.seeds)}" for group in groups]),
        ("regret", [_interval(group.regret) for group in groups]),
        ("baseline", [f"{g.baseline_regret:.3g}" if g.baseline_regret else "" for g in groups]),
        ("bias", [_interval(group.bias) for group in groups]),
        ("RMS error", [_interval(group.rms_error) for group in groups]),
        ("coverage", [_interval(group.coverage, ".0%") for group in groups]),
        ("with systematic", [_interval(group.total_coverage, ".0%") for group in groups]),
        ("shots", [f"{g.shots.value:,.0f}" if g.shots else "" for g in groups]),
        ("price", [f"${g.usd.value:,.2f}" if g.usd and g.usd.value else "" for g in groups]),
    ]
    headers, cells = zip(*(column for column in columns if any(column[1])), strict=True)
    title = f"Sweep {sweep.name}: each cell is " + (
        "a campaign" if sweep.kind == "campaign" else "repeated evaluations of one design"
    )
    origins = dict.fromkeys(map(format_origin, groups))
    return [title, table(zip(*cells, strict=True), *headers), *origins, ""]


def _interval(estimate: Estimate | None, style: str = ".2g") -> str:
    if estimate is None:
        return ""
    # With no space inside it, an interval is not split across lines.
    ends = "" if estimate.low is None else f" [{estimate.low:{style}},{estimate.high:{style}}]"
    return f"{estimate.value:{style}}{ends}"
