"""The commands that take a campaign from its file to its end."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bvqpco_hw as api
from bvqpco_hw.cli import options as shared
from bvqpco_hw.cli import studies
from bvqpco_hw.cli.interaction import consent, device_command, progress_display
from bvqpco_hw.cli.output import Output, command
from bvqpco_hw.cli.summaries import summarise_check, summarise_plan, summarise_status
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.studies.store import holds_study


@command
def init(
    example: Annotated[
        str, Argument(metavar="EXAMPLE", help="A shipped example, such as heat or heat-small.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write it. By default, EXAMPLE.toml.")
    ] = None,
    as_json: shared.Json = False,
) -> Output:
    """Write a commented campaign or study file to edit."""
    files = [str(path) for path in api.init(example, out)]
    return Output({"files": files}, [f"Wrote {file}" for file in files])


@command
def plan(
    campaign: shared.CampaignName,
    device: shared.Device = None,
    seed: shared.Seed = None,
    settings: shared.Settings = None,
    as_json: shared.Json = False,
) -> Output:
    """Forecast circuits, price and error, submitting nothing."""
    result = api.plan(campaign, device=device, seed=seed, overrides=shared.read_overrides(settings))
    return Output(result.to_json(), summarise_plan(result))


@command
def check(
    campaign: Annotated[
        str | None, Argument(metavar="[CAMPAIGN]", help="Without one, only --device is checked.")
    ] = None,
    device: shared.Device = None,
    settings: shared.Settings = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Save a Braket device's capability document.")
    ] = None,
    as_json: shared.Json = False,
) -> Output:
    """Connect, and say who would pay and whether the run would fit. Submits nothing."""
    overrides = shared.read_overrides(settings)
    result = api.check(campaign, device=device, overrides=overrides, save=save)
    failed = ", ".join(dict.fromkeys(found.subject for found in result.findings if not found.ok))
    failure = f"Error: not ready to run. See: {failed}." if failed else ""
    return Output(result.to_json(), summarise_check(result), failure)


@device_command
def run(
    campaign: shared.CampaignName,
    out: shared.Out = None,
    detach: shared.Detach = False,
    **options: Any,
) -> Output:
    """Run a campaign."""
    return _judge(api.run(campaign, out=out, detach=detach, **options))


@command
def resume(
    folder: shared.Folder,
    settings: shared.Settings = None,
    detach: shared.Detach = False,
    workers: shared.Workers = None,
    cluster: shared.Cluster = None,
    yes: shared.Yes = False,
    as_json: shared.Json = False,
) -> Output:
    """Continue a run or a study. --set can change its budget."""
    options: dict[str, Any] = {"overrides": shared.read_overrides(settings), "yes": consent(yes)}
    if holds_study(folder):
        if detach:
            raise InputError("A study cannot detach. Stop it with Ctrl-C, and resume it later.")
        with progress_display("cells") as progress:
            options |= {"workers": workers, "cluster": cluster, "progress": progress}
            return studies.judge(api.resume_study(folder, **options))
    if workers is not None or cluster is not None:
        raise InputError(f"--workers and --cluster are for studies, and {folder} holds none.")
    with progress_display() as progress:
        return _judge(api.resume(folder, detach=detach, progress=progress, **options))


@command
def status(folder: shared.Folder, as_json: shared.Json = False) -> Output:
    """Show a run's trials, jobs and spending, or a study's results."""
    if holds_study(folder):
        return studies.present(api.study_status(folder))
    result = api.status(folder)
    return Output(result.to_json(), summarise_status(result))


@command
def cancel(folder: shared.Folder, as_json: shared.Json = False) -> Output:
    """Stop a run or a study and cancel its jobs, keeping what was paid for."""
    result = api.cancel_study(folder) if holds_study(folder) else api.cancel(folder)
    failure = f"Could not cancel or collect every job: {result.message}" * (
        result.reason == "paused"
    )
    if not isinstance(result, Status):
        return studies.present(result, failure)
    return Output(result.to_json(), summarise_status(result), failure)


def _judge(result: Status) -> Output:
    """Reaching the budget is a campaign's ordinary end; any other stop is a failure."""
    failure = ""
    if result.state == "stopped" and result.reason != "budget":
        failure = f"Stopped: {result.message} {result.advice}"
    elif result.state == "finished" and result.command == "run" and result.best is None:
        failure = f"Error: {result.message} See the trials' warnings."
    return Output(result.to_json(), summarise_status(result), failure)
