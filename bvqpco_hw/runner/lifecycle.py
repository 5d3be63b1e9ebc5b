"""One process's turn at a ledger: it ends in a stored state, however it ends."""

import platform
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

from bvqpco_hw._version import __version__
from bvqpco_hw.backends.contract import DEVICE_FAULTS
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.payloads import Payloads, sent_requests
from bvqpco_hw.ledger.records import Progress, Reason
from bvqpco_hw.ledger.status import Interrupted, read_status
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.runner.consent import Agreement, Consent, Refused, confirm
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.notebook import showing
from bvqpco_hw.runner.pacing import Halt, NeedsConsent, Pacer
from bvqpco_hw.runner.planning import describe_origin
from bvqpco_hw.runner.queue.cancellation import Canceller
from bvqpco_hw.runner.queue.settlement import settle
from bvqpco_hw.runner.queue.tariff import read_tariff
from bvqpco_hw.runner.rounds import Engine
from bvqpco_hw.runner.spending import Spending
from bvqpco_hw.runner.tasks.attend import Attend
from bvqpco_hw.runner.tasks.registry import build_work

ProgressCallback = Callable[[Progress], None]

_LIBRARIES = (
    "numpy scipy pennylane pennylane-lightning ax-platform botorch torch qiskit "
    "qiskit-aer qiskit-ibm-runtime amazon-braket-sdk mitiq"
)


def first_entries(setup: Setup, agreement: Agreement | None = None) -> dict[str, Any]:
    """Give the named values of a new ledger."""
    campaign, work = setup.campaign, setup.work
    about = {"command": work.task["command"], "planned_trials": sum(work.waves())}
    return {
        "task": work.task,
        "campaign": campaign.model_dump(mode="json"),
        "asked_readout": work.campaign.readout.method,
        "budget": campaign.budget.model_dump(mode="json"),
        "about": {**about, **describe_origin(setup)},
        "versions": _add_versions({}),
        "backend_state": setup.backend.state(),
        "notices": work.notices(),
        "inputs": work.inputs(),
        **_acceptance(setup, agreement),
        "rounds": 0,
        "state": "running",
        "message": "",
    }


def _acceptance(setup: Setup, agreement: Agreement | None) -> dict[str, Any]:
    if agreement is None:
        return {"confirmed": True, "tariff": None}
    return {"confirmed": True, "tariff": read_tariff(setup.backend), **asdict(agreement)}


@cache
def _read_versions() -> dict[str, str]:
    current = {"python": platform.python_version(), "bvqpco-hw": __version__}
    for name in _LIBRARIES.split():
        with suppress(metadata.PackageNotFoundError):
            current[name] = metadata.version(name)
    return current


def _add_versions(known: dict[str, list[str]]) -> dict[str, list[str]]:
    return known | {
        name: list(dict.fromkeys([*known.get(name, []), version]))
        for name, version in _read_versions().items()
    }


def advance(
    run: StoredRun,
    setup: Setup | None,
    pacer: Pacer,
    progress: ProgressCallback | None,
    yes: Consent = False,
) -> None:
    """Run an unfinished ledger as far as it will go; without a `setup`, reopen its device."""
    ledger = run.ledger
    work = setup.work if setup else build_work(run.campaign, run.task)
    if not (ledger.get("confirmed") or yes):
        known = ledger.get("forecast")
        confirm(work, yes, forecast=lambda planned: Usage(**known) if known else planned)
    with showing(progress) as report, _recording_the_end(run):
        state = ledger.get("backend_state")
        with nullcontext(setup) if setup else closing(Setup(work, state=state)) as setup:
            settle(ledger, setup.backend)
            if not ledger.get("confirmed"):
                spending = Spending(setup, ledger)
                spending.review()
                _store(run, **_acceptance(setup, confirm(work, yes, setup, spending.forecast)))
            versions = _add_versions(ledger.get("versions"))
            stale = dict.fromkeys(("reason", "best", "front"))
            _store(run, state="running", message="", versions=versions, **stale)
            if setup.given_snapshot and not ledger.calibrations():
                ledger.add_calibration(None, setup.given_snapshot.model_dump(mode="json"))
            try:
                with _releasing(run, setup):
                    finished = Engine(setup, ledger, pacer, report).run()
            except Halt as halt:
                if halt.reason == "budget" and (best := work.conclude(ledger)[0]):
                    _store(run, best=vars(best), front=list(map(vars, work.front(ledger, best))))
                raise
        if finished:
            report(Progress(len(ledger.trials()), len(ledger.trials()), "concluding"))
            best, message = work.conclude(ledger)
            front = list(map(vars, work.front(ledger, best)))
            _store(run, state="finished", best=best and vars(best), front=front, message=message)
        else:
            _store(run, state="waiting", message="Detached; the jobs go on without this process.")


def cancel_jobs(run: StoredRun) -> None:
    """Cancel an unfinished ledger's jobs, keeping whatever was paid for."""
    # From here on, a forgotten cron entry cannot start paying again.
    _store(run, confirmed=False)
    ledger = run.ledger
    with _recording_the_end(run):
        fault: Exception | None = None
        try:
            if any((job.submits and not job.ended) or not job.settled for job in ledger.jobs()):
                fault = _empty_queue(run)
        except DEVICE_FAULTS as failure:
            fault = failure
        left = [job for job in ledger.jobs() if job.in_flight]
        most = sum((job.exposure for job in left), Usage())
        note = f"{len(left)} job(s) remain, for at most ${most.usd:,.2f}."
        note += " Cancel again to collect them." * bool(left)
        if fault and left:
            raise Halt("paused", f"{fault} {note}")
        _stop(run, "cancelled", f"Cancelled. {note}")


def settle_bills(run: StoredRun) -> None:
    """Ask again for the unknown bills of a run that has finished."""
    with suppress(*DEVICE_FAULTS), _attend(run) as setup:
        settle(run.ledger, setup.backend)


def _empty_queue(run: StoredRun) -> Exception | None:
    ledger, number = run.ledger, run.ledger.get("rounds") - 1
    payloads = Payloads(ledger)
    with _attend(run) as setup:
        requests = sent_requests(payloads.batches(number))
        fault = Canceller(ledger, payloads, setup.backend, number, requests).cancel(Pacer(None))
        settle(ledger, setup.backend)
    return fault


def _attend(run: StoredRun) -> "closing[Setup]":
    ledger, state = run.ledger, run.ledger.get("backend_state")
    requests = sent_requests(Payloads(ledger).batches(ledger.get("rounds") - 1))
    width = max(len(state.get("qubits", ())), 1, *(r.template.width for r in requests))
    return closing(Setup(Attend(run.campaign, {"qubits": width}), state=state))


@contextmanager
def _releasing(run: StoredRun, setup: Setup) -> Iterator[None]:
    """Close a Session, which is billed by the clock, before anything else, and read its bill."""
    try:
        yield
    finally:
        if any(job.session and not job.settled for job in run.ledger.jobs()):
            setup.backend.close()
            settle(run.ledger, setup.backend)


@contextmanager
def _recording_the_end(run: StoredRun) -> Iterator[None]:
    try:
        yield
    except Halt as halt:
        if isinstance(halt, NeedsConsent):
            _store(run, confirmed=False)
        _stop(run, halt.reason, str(halt))
    except Refused:
        raise
    except DEVICE_FAULTS as fault:
        _stop(run, "paused", str(fault))
    except (Exception, KeyboardInterrupt) as error:
        # A library that is being imported may wrap Ctrl-C in an error of its own.
        if any(isinstance(cause, KeyboardInterrupt) for cause in (error, error.__context__)):
            if run.ledger.get("state") != "finished":
                _stop(run, "interrupted", "Interrupted.")
            raise Interrupted(read_status(run.ledger, run.folder)) from None
        # A library's message might quote a credential, so only its kind is stored.
        _stop(run, "error", f"Stopped by an error ({type(error).__name__}).")
        error.add_note(read_status(run.ledger, run.folder).advice)
        raise


def _stop(run: StoredRun, reason: Reason, message: str) -> None:
    _store(run, state="stopped", reason=reason, message=message)


def _store(run: StoredRun, **values: Any) -> None:
    with run.ledger.transaction():
        run.ledger.set(**values)
