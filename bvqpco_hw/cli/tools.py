"""The commands that stand beside a campaign."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bvqpco_hw as api
from bvqpco_hw.campaign.overrides import parse_value
from bvqpco_hw.cli import options as shared
from bvqpco_hw.cli import summaries
from bvqpco_hw.cli.interaction import device_command
from bvqpco_hw.cli.output import Output, command


@device_command
def evaluate(
    campaign: shared.CampaignName,
    at: shared.At = None,
    repeat: Annotated[int, Option(metavar="N", help="Independent evaluations.")] = 1,
    out: shared.Out = None,
    **options: Any,
) -> Output:
    """Measure the cost of one design."""
    result = api.evaluate(campaign, shared.read_design(at), repeat=repeat, out=out, **options)
    causes = [trial.warnings[0] for trial in result.evaluations if trial.state == "failed"]
    failure = "" if result.complete else f"Error: {(causes or result.warnings)[-1]}"
    return Output(result.to_json(), summaries.summarise_evaluations(result), failure)


@device_command
def solve(
    matrix: Annotated[Path, Argument(metavar="MATRIX", help="A table, or a matrix file.")],
    rhs: Annotated[Path, Argument(metavar="RHS", help="The right-hand side, likewise.")],
    out: shared.Out = None,
    **options: Any,
) -> Output:
    """Solve one linear system by VQLS."""
    result = api.solve(matrix, rhs, out=out, **options)
    failure = ""
    if not result.resolved:
        failure = "Error: the solution cannot be told from noise. The warnings say what would help."
    elif not result.converged:
        failure = "Error: the solve did not converge. The warnings say what would help."
    return Output(result.to_json(), summaries.summarise_solution(result), failure)


@command
def bounds(
    campaign: shared.CampaignName,
    at: shared.At = None,
    error: Annotated[float, Option(help="The wanted error, as a trace distance.")] = 0.01,
    cost: Annotated[float | None, Option(help="A reached VQLS cost, to certify.")] = None,
    settings: shared.Settings = None,
    as_json: shared.Json = False,
) -> Output:
    """Give the paper's error analysis for a problem."""
    from bvqpco_hw.problems.bounds.wording import describe_bounds

    result = api.bounds(
        campaign,
        shared.read_design(at),
        wanted_error=error,
        reached_cost=cost,
        overrides=shared.read_overrides(settings),
    )
    summary: summaries.Summary = []
    for title, rows in describe_bounds(result):
        summary += [f"\n{title}", summaries.table(rows)]
    return Output(result, summary)


@command
def devices(as_json: shared.Json = False) -> Output:
    """List the shipped device profiles."""
    found = api.devices()
    rows = [
        (device.name, "paid" if device.paid else "free", device.description) for device in found
    ]
    data = {"devices": [device.to_json() for device in found]}
    return Output(data, [summaries.table(rows, "name", "price", "description")])


@device_command
def calibrate(
    campaign: shared.CampaignName = "heat",
    out: Annotated[Path, Option(metavar="FILE", help="The snapshot file to write.")] = Path(
        "calibration.json"
    ),
    qubits: Annotated[
        int | None, Option(metavar="N", help="How many qubits. By default, the campaign's.")
    ] = None,
    shots: Annotated[str | None, Option(metavar="N", help="All shots together.")] = None,
    **options: Any,
) -> Output:
    """Measure readout errors on the qubits that a campaign would use."""
    count = None if shots is None else parse_value(shots)
    result = api.calibrate(campaign, out=out, qubits=qubits, shots=count, **options)
    return Output(result.to_json(), summaries.summarise_calibration(result))


@command
def schema(
    file: Annotated[
        str, Argument(metavar="[FILE]", help="The kind of file: campaign, study or profile.")
    ] = "campaign",
    as_json: shared.Json = False,
) -> Output:
    """Print the JSON Schema with which an editor completes and checks a file."""
    found = api.schema(file)
    return Output(found, [json.dumps(found, indent=2)])
