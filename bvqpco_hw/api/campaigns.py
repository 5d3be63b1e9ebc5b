"""Planning, running, resuming and cancelling a campaign."""

from pathlib import Path
from typing import Any

from bvqpco_hw._schema import validate
from bvqpco_hw.backends.registry import parse_profile
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.campaign.config import Campaign, Overrides, Source, load_campaign
from bvqpco_hw.campaign.overrides import apply_overrides
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.run_folder import hold, open_ledger
from bvqpco_hw.ledger.status import Status, status
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.runner.consent import Consent
from bvqpco_hw.runner.lifecycle import ProgressCallback, cancel_jobs
from bvqpco_hw.runner.planning import Plan, plan_with_saving
from bvqpco_hw.runner.start import Options, launch, proceed
from bvqpco_hw.runner.tasks.registry import build_work

_TASK = {"command": "run"}


def plan(
    campaign: Source | Campaign,
    *,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
) -> Plan:
    """Forecast a campaign's circuits, price and error, offline.

    Args:
        campaign: A campaign file, a shipped example's name, a dict of a file's tables, or a
            `Campaign`.
        device: Replaces the campaign's device: a profile's name or file, a Braket ARN, or a local
            PennyLane device.
        seed: Replaces the campaign's seed.
        overrides: Dotted keys and their values, as for `load_campaign`.
    """
    loaded = load_campaign(campaign, device=device, seed=seed, overrides=overrides)
    return plan_with_saving(build_work(loaded, _TASK))


def run(
    campaign: Source | Campaign,
    *,
    out: str | Path | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    detach: bool = False,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Status:
    """Run a campaign in the folder `out`, or go on with it if the folder already holds it.

    A run that pauses or reaches its budget returns normally, so check `Status.state`. Ctrl-C stores
    the run's state and raises `KeyboardInterrupt`.

    Args:
        campaign: A campaign file, a shipped example's name, a dict of a file's tables, or a
            `Campaign`.
        out: The run folder: new, empty, or holding this very run. By default, one under runs/.
        device: Replaces the campaign's device: a profile's name or file, a Braket ARN, or a local
            PennyLane device.
        seed: Replaces the campaign's seed.
        overrides: Dotted keys and their values, as for `load_campaign`.
        detach: Whether to return once the first jobs are submitted.
        yes: A paid device needs True, or a function that is given the `Plan` and returns True.
        progress: A function that is given a `Progress` at each step. Without one, a notebook shows
            a bar, and a script nothing.
    """
    loaded = load_campaign(campaign, device=device, seed=seed, overrides=overrides)
    with launch(loaded, _TASK, out, Options(yes, progress, detach)) as stored:
        return stored.status


def resume(
    folder: str | Path,
    *,
    problem: DesignProblem | None = None,
    overrides: Overrides | None = None,
    detach: bool = False,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Status:
    """Go on with a run, buying nothing that it already has.

    Args:
        folder: A run folder.
        problem: The problem again, unchanged, if the run was given it as an object.
        overrides: A new budget, as {"budget.max_usd": 50}, or keys of the profile that may change
            on a resume.
        detach: Whether to collect what is ready, submit what is next, and return.
        yes: As for `run`. It is needed only on a paid device, after a cancel, a rise in price, or a
            failure that would recur.
        progress: Is given a `Progress` at each step, as for `run`.
    """
    budget, profile, changes = None, None, dict(overrides or {})
    if changes:
        with open_ledger(Path(folder)) as ledger:
            profile = _mend_profile(ledger.get("campaign")["profile"], changes)
            budget = change_budget(ledger.get("budget"), changes)
    options = Options(yes, progress, detach)
    proceed(Path(folder), options, budget=budget, profile=profile, problem=problem)
    return status(folder)


def _mend_profile(stored: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any] | None:
    """Take out of `changes` the profile's keys on which no result depends, and apply them."""
    mended = {
        key: changes.pop(name)
        for key in parse_profile(stored, "The stored device").MENDABLE
        for name in (f"profile.{key}", f"device.{key}")
        if name in changes
    }
    if not mended:
        return None
    return parse_profile(apply_overrides(stored, mended), "--set").model_dump(mode="json")


def change_budget(stored: Overrides, overrides: Overrides) -> Budget:
    """Apply the overrides of a resume, which may touch nothing but the budget."""
    for key in overrides:
        if not key.startswith("budget."):
            raise InputError(
                f"Only budget keys can change on resume, but '{key}' is set. "
                "Start a new run to change it."
            )
    return validate(Budget, apply_overrides({"budget": stored}, overrides)["budget"], "[budget]")


def cancel(folder: str | Path) -> Status:
    """Stop a run, even one that another process is running, and cancel its jobs in flight.

    Args:
        folder: A run folder.
    """
    folder = Path(folder)
    if status(folder).state != "finished":
        with hold(folder, take_over=True), open_ledger(folder, write=True) as ledger:
            if ledger.get("state") != "finished":
                cancel_jobs(StoredRun(ledger, folder))
    return status(folder)
