"""Beginning and continuing runs: which folder keeps them, and what must hold first."""

import itertools
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.campaign.earlier_defaults import (
    as_format_1,
    as_format_2,
    is_format_1,
    shares_one_decay,
    stopped_on_cost,
    with_earlier_tolerance,
)
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.matrices import without_log
from bvqpco_hw.ledger.run_folder import create_folder, hold, holds_run, is_free, open_ledger
from bvqpco_hw.ledger.status import status
from bvqpco_hw.ledger.stored_run import StoredRun, open_run
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.problems.kinds.in_memory import check_object, held_object
from bvqpco_hw.problems.kinds.load import same_problem
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.runner.choices import as_settled
from bvqpco_hw.runner.consent import Agreement, Consent, confirm
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.lifecycle import ProgressCallback, advance, first_entries, settle_bills
from bvqpco_hw.runner.pacing import Pacer
from bvqpco_hw.runner.planning import open_device
from bvqpco_hw.runner.tasks.base import Task, Work
from bvqpco_hw.runner.tasks.registry import build_work

_RUNS = Path("runs")


@dataclass(frozen=True)
class Options:
    """How a caller wants a run driven."""

    yes: Consent = False
    progress: ProgressCallback | None = None
    detach: bool = False


@contextmanager
def launch(
    campaign: Campaign, task: Task, out: str | Path | None, options: Options
) -> Iterator[StoredRun]:
    """Run a task, or go on with the same one if its folder holds it, and show the ledger.

    A campaign, and anything that is paid for, is kept in a folder even if none is named.
    """
    folder = Path(out) if out is not None else None
    if folder is None and (task["command"] == "run" or campaign.profile.paid):
        folder = _choose_folder(campaign, task)
    Pacer(folder)  # A bad poll interval is refused before a folder exists.
    if folder is None:
        with launch_unkept(campaign, task, options) as run:
            yield run
        return
    fresh = (
        _prepare(build_work(campaign, task), options.yes)
        if is_free(folder)
        else nullcontext((None, None))
    )
    with fresh as (opened, agreement):
        if opened:
            create_folder(folder, first_entries(opened, agreement))
        if not holds_run(folder):
            cause = "already holds other files" if folder.is_dir() else "is a file, not a folder"
            raise InputError(f"{folder} {cause}. Choose another with --out.")
        if not _holds(folder, campaign, task):
            raise InputError(
                f"{folder} already holds another run. Choose another folder with --out, "
                f"or continue that run with 'bvqpco resume {folder}'."
            )
        with open_ledger(folder) as ledger:
            budget = _with_dollar_limit(ledger.get("budget"), campaign.budget)
            changed = None if budget == Budget(**ledger.get("budget")) else budget
        proceed(
            folder, options, budget=changed, setup=opened, problem=held_object(campaign.problem)
        )
    with open_run(folder) as run:
        yield run


@contextmanager
def launch_unkept(campaign: Campaign, task: Task, options: Options) -> Iterator[StoredRun]:
    """Run a free task in a ledger that vanishes afterwards."""
    with (
        _prepare(build_work(campaign, task), options.yes) as (setup, agreement),
        closing(Ledger.create(None, first_entries(setup, agreement))) as ledger,
    ):
        advance(StoredRun(ledger, None), setup, Pacer(None), options.progress)
        yield StoredRun(ledger, None)


def proceed(
    folder: Path,
    options: Options,
    *,
    budget: Budget | None = None,
    profile: dict[str, Any] | None = None,
    setup: Setup | None = None,
    problem: DesignProblem | None = None,
) -> None:
    """Go on with a run folder. A finished one is left as it is, but for its unknown bills.

    `problem` is the object of a run whose problem was given in memory.
    """
    if problem is not None and setup is None:
        with open_run(folder) as run:
            costs = [(trial.design, trial.classical_cost) for trial in run.status.trials]
            check_object(run.campaign.problem, problem, costs)
    if _is_finished(folder):
        if not all(job.settled for job in status(folder).jobs):
            with hold(folder), open_ledger(folder, write=True) as ledger:
                settle_bills(StoredRun(ledger, folder))
        return
    pacer = Pacer(folder, detach=options.detach)
    with hold(folder), open_ledger(folder, write=True) as ledger:
        if ledger.get("state") == "finished":
            return
        if profile:
            ledger.set(campaign=ledger.get("campaign") | {"profile": profile})
        if budget is not None:
            ledger.set(budget=budget.model_dump(mode="json"))
        run = StoredRun(ledger, folder, problem)
        # Another process may have made the folder first, on other qubits or with another readout.
        if setup and (
            setup.backend.state() != ledger.get("backend_state")
            or setup.campaign.readout != run.campaign.readout
        ):
            setup = None
        advance(run, setup, pacer, options.progress, options.yes)


@contextmanager
def _prepare(work: Work, yes: Consent) -> Iterator[tuple[Setup, Agreement | None]]:
    """Open the device, and refuse all that can be refused before a folder exists."""
    if not yes:
        confirm(work, yes)
    with closing(open_device(work)) as setup:
        setup.validate()
        # The live device's own figures can differ from the profile's.
        yield setup, confirm(work, yes, setup)


def _choose_folder(campaign: Campaign, task: Task) -> Path:
    command = task["command"]
    stem = campaign.name if command in ("run", campaign.name) else f"{campaign.name}-{command}"

    def fits(folder: Path) -> bool:
        try:
            same = _holds(folder, campaign, task)
        except InputError:
            return False
        # Devices drift, so a calibration that is asked for again is measured again.
        return is_free(folder) or (same and not (command == "calibrate" and _is_finished(folder)))

    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(filter(fits, (_RUNS / name for name in names)))


def _is_finished(folder: Path) -> bool:
    with open_ledger(folder) as ledger:
        return bool(ledger.get("state") == "finished")


def _asked(task: Task) -> dict[str, Any]:
    """Leave out what a run copied from earlier ones, which may have grown or gone since."""
    return {key: value for key, value in without_log(task).items() if key != "earlier"}


def _holds(folder: Path, campaign: Campaign, task: Task) -> bool:
    """Say whether a folder holds this very run, with its first budget or its present one."""
    if not holds_run(folder):
        return False
    with open_run(folder) as run:
        if is_format_1(run.ledger.get("campaign")):
            campaign = as_format_1(campaign)
        elif shares_one_decay(run.ledger.get("campaign")):
            campaign = as_format_2(campaign)
        if stopped_on_cost(run.ledger.get("campaign")):
            campaign = with_earlier_tolerance(campaign)
        campaign = as_settled(campaign, run)
        profile = campaign.profile.dated_like(run.campaign.profile)
        campaign = campaign.model_copy(update={"profile": profile})
        stored = run.campaign.model_copy(update={"name": campaign.name, "budget": campaign.budget})
        budgets = run.ledger.get("campaign")["budget"], run.ledger.get("budget")
        before, now = (c.model_dump(mode="json", exclude={"problem"}) for c in (stored, campaign))
        return (
            before == now
            and same_problem(stored.problem, campaign.problem)
            and _asked(run.task) == _asked(task)
            and any(
                _with_dollar_limit(each, campaign.budget) == campaign.budget for each in budgets
            )
        )


def _with_dollar_limit(stored: dict[str, Any], asked: Budget) -> Budget:
    """Add the asked limit in dollars to a budget in seconds that has none.

    Earlier releases' examples had none, and the same command must not buy their runs again.
    """
    budget = Budget(**stored)
    if budget.max_qpu_seconds is None or budget.max_usd is not None:
        return budget
    return budget.model_copy(update={"max_usd": asked.max_usd})
