"""Beginning and continuing runs: where they are kept, and who agreed to pay."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.campaign.folder import create_folder, hold, holds_run, is_free, open_ledger
from bvqpco_hw.campaign.ledger import Ledger
from bvqpco_hw.campaign.pacing import Pacer
from bvqpco_hw.campaign.planning import Plan, make_plan
from bvqpco_hw.campaign.reader import StoredRun, open_run
from bvqpco_hw.campaign.session import ProgressCallback, advance, first_entries
from bvqpco_hw.campaign.setup import Setup, build_work
from bvqpco_hw.campaign.work import Task, Work
from bvqpco_hw.errors import InputError

Consent = bool | Callable[[Plan], bool]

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
    fresh = _prepare(build_work(campaign, task), options.yes) if is_free(folder) else nullcontext()
    with fresh as opened:
        if opened:
            create_folder(folder, first_entries(opened))
        if not holds_run(folder):
            cause = "already holds other files" if folder.is_dir() else "is a file, not a folder"
            raise InputError(f"{folder} {cause}. Choose another with --out.")
        if not _holds(folder, campaign, task):
            raise InputError(
                f"{folder} already holds another run. Choose another folder with --out, "
                f"or continue that run with 'bvqpco resume {folder}'."
            )
        proceed(folder, options, setup=opened)
    with open_run(folder) as run:
        yield run


@contextmanager
def launch_unkept(campaign: Campaign, task: Task, options: Options) -> Iterator[StoredRun]:
    """Run a free task in a ledger that vanishes afterwards."""
    with (
        _prepare(build_work(campaign, task), options.yes) as setup,
        closing(Ledger.create(None, first_entries(setup))) as ledger,
    ):
        advance(StoredRun(ledger, None), setup, Pacer(None), options.progress)
        yield StoredRun(ledger, None)


def proceed(
    folder: Path, options: Options, *, budget: Budget | None = None, setup: Setup | None = None
) -> None:
    """Go on with a run folder. A finished one is not written to."""
    if _is_finished(folder):
        return
    pacer = Pacer(folder, detach=options.detach)
    with hold(folder), open_ledger(folder, write=True) as ledger:
        if ledger.get("state") == "finished":
            return
        if budget is not None:
            ledger.set(budget=budget.model_dump(mode="json"))
        run = StoredRun(ledger, folder)
        if not ledger.get("confirmed"):
            _confirm(build_work(run.campaign, run.task), options.yes)
            ledger.set(confirmed=True)
        # Another process may have made the folder first, on other qubits.
        if setup and setup.backend.state() != ledger.get("backend_state"):
            setup = None
        advance(run, setup, pacer, options.progress)


def plan_offline(work: Work) -> Plan:
    """Forecast without credentials or a connection."""
    with closing(Setup(work, offline=True)) as setup:
        return make_plan(setup)


@contextmanager
def _prepare(work: Work, yes: Consent) -> Iterator[Setup]:
    """Open the device, and refuse all that can be refused before a folder exists."""
    if not yes:
        _confirm(work, yes)
    with closing(Setup(work)) as setup:
        setup.validate()
        # The live device's own figures can differ from the profile's.
        _confirm(work, yes, setup)
        yield setup


def _confirm(work: Work, yes: Consent, setup: Setup | None = None) -> None:
    if not work.campaign.profile.paid or (yes and not callable(yes)):
        return
    require_consent(make_plan(setup) if setup else plan_offline(work), yes)


def require_consent(plan: Plan, yes: Consent) -> None:
    """Refuse a paid plan, unless `yes` is a function that accepts it."""
    if not (callable(yes) and yes(plan)):
        used = plan.usage
        raise InputError(
            f"'{plan.measured_on}' is a paid device, and this run takes "
            f"{'up to' if plan.upper_bound else 'about'} ${used.usd:,.2f} ({used.shots:,} shots, "
            f"{used.jobs:,} jobs, {used.qpu_seconds:,.0f} QPU seconds). Nothing was submitted. "
            "Accept the price with --yes, or yes=True in Python."
        )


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


def _holds(folder: Path, campaign: Campaign, task: Task) -> bool:
    """Say whether a folder holds this very run, with its first budget or its present one."""
    if not holds_run(folder):
        return False
    with open_run(folder) as run:
        stored = run.campaign.model_copy(update={"name": campaign.name, "budget": campaign.budget})
        budgets = run.ledger.get("campaign")["budget"], run.ledger.get("budget")
        same = stored.model_dump(mode="json") == campaign.model_dump(mode="json")
        return same and run.task == task and campaign.budget.model_dump(mode="json") in budgets
