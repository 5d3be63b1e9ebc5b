"""Where a run stands, read from the ledger's small rows alone."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.records import (
    Best,
    EarlierTrial,
    FrontPoint,
    JobRecord,
    Provenance,
    Reason,
    TrialRecord,
    earlier_trials,
)
from bvqpco_hw.ledger.run_folder import is_held, open_ledger
from bvqpco_hw.ledger.tables import Ledger

BIAS_APART = "The device is noisy: add 'systematic' to a standard error, in quadrature."
DEVICE_BIAS = "The device is noisy, and standard errors do not cover its bias."
LIMITS_UNSURE = (
    "No chance of keeping the limits is given, because the device's bias is not measured: a design "
    "that keeps them as measured may break them. To measure it, set "
    'mitigation.methods = ["readout", "zne"].'
)

Judged = TypeVar("Judged", Best, TrialRecord)


@dataclass(frozen=True)
class Status(Provenance):
    """A run, finished or not."""

    state: Literal["finished", "running", "waiting", "stopped"]
    """A waiting run has jobs in a queue and no process. All but a finished one can be resumed."""
    reason: Reason | None
    """Why a stopped run stopped."""
    message: str
    """The cause of the state, for people."""
    command: Literal["run", "evaluate", "solve", "calibrate"]
    """What began the run."""
    folder: str | None
    """Where the run is kept, if it is."""
    best: Best | None
    """The recommendation, or the best trial so far."""
    planned_trials: int
    """The most trials that the run will make."""
    trials: list[TrialRecord]
    """Every trial begun."""
    jobs: list[JobRecord]
    """Every job, in its state when the run last asked the device."""
    usage: Usage
    """What the ended jobs took."""
    pending: Usage
    """The most that the jobs in flight can add."""
    warnings: list[str]
    """What to know before trusting the numbers."""
    front: list[FrontPoint] = field(default_factory=list, kw_only=True)
    """With `search.objectives`, the best trade-offs, in the order of the first objective."""
    earlier: list[EarlierTrial] = field(default_factory=list, kw_only=True)
    """What was taken from the runs of `search.start_from`. It is not in `trials` or `usage`."""
    planned: Usage | None = None
    """The whole run's price by the vendor's formula; None on a free device."""
    accepted: Usage | None = None
    """The price that was last accepted. The run pauses if it is forecast to take 25% more."""
    forecast: Usage | None = None
    """The whole run's price as its bills correct it; None once it has finished."""
    version: str = field(default="", kw_only=True)
    """The version of bvqpco-hw that began the run, then any others that resumed it, with commas.
    Every release before 0.3.0 called itself 0.1.0."""

    @property
    def advice(self) -> str:
        """How to go on with an unfinished run."""
        if self.folder is None or self.state in ("finished", "running"):
            return ""
        raise_it = " --set budget.KEY=VALUE" if self.reason == "budget" else ""
        return f"Continue with: bvqpco resume {shlex.quote(self.folder)}{raise_it}"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run, whose `status` is stored."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.advice)
        self.status = status


def status(folder: str | Path) -> Status:
    """Report on a run folder, even a running or read-only one, without asking the device.

    Args:
        folder: A run folder.
    """
    folder = Path(folder)
    with open_ledger(folder) as ledger:
        return read_status(ledger, folder)


def read_status(ledger: Ledger, folder: Path | None) -> Status:
    """Summarise an open ledger."""
    # The lock is probed first: a run stores its last state before it lets go.
    alive = ledger.get("state") == "running" and (folder is None or is_held(folder))
    with ledger.transaction():
        state, reason, message = (ledger.get(key) for key in ("state", "reason", "message"))
        about, best = ledger.get("about"), ledger.get("best")
        trials, jobs, notices = ledger.trials(), ledger.jobs(), ledger.get("notices", [])
        if "tomography" not in about:
            about = about | {"tomography": _used_tomography(ledger, about, trials, jobs)}
        prices = {name: ledger.get(name) for name in ("planned", "accepted", "forecast")}
        if state == "finished":
            del prices["forecast"]
        elif shortfall := ledger.get("shortfall"):
            notices.append(shortfall)
        front = ledger.get("front")
        version = ", ".join(ledger.get("versions", {}).get("bvqpco-hw", ()))
        earlier = earlier_trials(ledger.get("task")) if about["command"] == "run" else []
    # Refinement measures its own error, bias included, by the residual.
    biased = about["noisy"] and not about.get("refinements")
    measured = any(trial.systematic is not None for trial in trials) or any(
        trial.systematic is not None and not trial.guide for trial in earlier
    )
    notices = [BIAS_APART if measured else DEVICE_BIAS] * biased + notices
    contradicted = sum(trial.contradicted for trial in trials)
    if contradicted and (measured or not biased):
        notices.append(
            f"{contradicted} of {len(trials)} trials are over four error bars from the classical "
            "check, so their error bars do not cover their errors."
        )
    trials = [_judge_older(trial, biased=biased) for trial in trials]
    if best:
        best = _judge_older(Best(**best), biased=biased)
    elif about["command"] == "run":
        best = best_trial(trials)
    judged = [own for own in (best, *trials) if own and own.keeps_limits is not None]
    notices += [LIMITS_UNSURE] * any(own.feasibility is None for own in judged)
    if front is not None:
        front = [FrontPoint(**point) for point in front]
    else:
        front = front_of_trials(trials) if about["command"] == "run" else []
    in_flight = [job for job in jobs if job.in_flight]
    if state == "running" and not alive:
        state, reason = ("waiting", None) if in_flight and about["paid"] else ("stopped", "killed")
        message = "The process that ran it has gone."
    usages: dict[str, Any] = {name: Usage(**price) for name, price in prices.items() if price}
    return Status(
        **about,
        state=state,
        reason=reason,
        message=message,
        folder=str(folder) if folder else None,
        best=best,
        front=front,
        version=version,
        earlier=earlier,
        trials=trials,
        jobs=jobs,
        usage=sum((job.usage for job in jobs), Usage()),
        pending=sum((job.exposure for job in in_flight), Usage()),
        warnings=notices + _trial_warnings(trials) + _job_warnings(jobs),
        **usages,
    )


def _used_tomography(
    ledger: Ledger, about: dict[str, Any], trials: Sequence[TrialRecord], jobs: Sequence[JobRecord]
) -> bool:
    """Find out for formats 1 and 2, whose training on a device used it wherever it fitted."""
    if about["command"] == "calibrate":
        return False
    if about.get("refinements") or any("curvature" in job.shots_by_purpose for job in jobs):
        return True
    if about["trained_on"] != "device":
        return False
    for trial in trials:
        if trial.state == "running":
            return bool(ledger.trial_state(trial.index)["training"]["schedule"]["surveys"])
    return not trials


def best_trial(trials: Sequence[TrialRecord]) -> Best | None:
    """Pick the lowest resolved cost, from the trials that keep the limits and converged if any."""
    resolved = (trial for trial in trials if trial.resolved)
    best = min(resolved, key=lambda t: (t.risk, not t.converged, t.cost), default=None)
    if best is None or best.cost is None or best.sem is None:
        return None
    rest = best.classical_cost, best.systematic, best.feasibility
    return Best(best.design, best.cost, best.sem, "trial", *rest, keeps_limits=best.keeps_limits)


def front_of_trials(trials: Sequence[TrialRecord]) -> list[FrontPoint]:
    """List the trials that keep the limits, and that no other beats in every objective."""
    points = [
        FrontPoint(
            t.design,
            t.objectives,
            t.objective_sems,
            t.objective_systematics,
            t.feasibility,
            None,
            "trial",
        )
        for t in trials
        if t.objectives and t.objective_sems and not t.risk
    ]
    front: list[FrontPoint] = []
    # In this order, only an earlier point can beat a later one.
    for point in sorted(points, key=lambda point: list(point.objectives.values())):
        own = point.objectives.items()
        if not any(all(other.objectives[name] <= value for name, value in own) for other in front):
            front.append(point)
    return front


def _judge_older(record: Judged, *, biased: bool) -> Judged:
    """Formats 1 and 2 stored only a chance, and did so whether or not the bias was measured."""
    if record.feasibility is None or record.keeps_limits is not None:
        return record
    chance = None if biased and record.systematic is None else record.feasibility
    return replace(record, feasibility=chance, keeps_limits=record.feasibility >= 0.5)


def _trial_warnings(trials: Sequence[TrialRecord]) -> list[str]:
    counts = {
        "failed": sum(trial.state == "failed" for trial in trials),
        "did not converge": sum(trial.converged is False for trial in trials),
        "could not be told from noise": sum(trial.resolved is False for trial in trials),
        "have an error bar as wide as the cost's whole range, and say nothing of their design": sum(
            trial.informative is False for trial in trials
        ),
    }
    return [f"{count} of {len(trials)} trials {what}." for what, count in counts.items() if count]


def _job_warnings(jobs: Sequence[JobRecord]) -> list[str]:
    warnings = [
        f"Job {job.ids[0]} was submitted more than once. Its duplicates ({', '.join(job.ids[1:])}) "
        "were cancelled unless they had ended, and the usage counts what they cost."
        for job in jobs
        if len(job.ids) > 1
    ]
    if sessions := {job.session for job in jobs if job.session and not job.settled}:
        warnings.append(
            f"{len(sessions)} Session(s) had not closed when last asked, so they are counted at "
            "the time used until then. Resume to ask again."
        )
    if unsettled := [job for job in jobs if not (job.settled or job.session)]:
        most = sum((job.usage for job in unsettled), Usage())
        warnings.append(
            f"What {len(unsettled)} job(s) cost is still unknown, so they are counted at their "
            f"cap: {most.qpu_seconds:,.0f} QPU seconds, ${most.usd:,.2f}. Resume to ask again."
        )
    if retries := sum(job.attempt > 0 and job.submits > 0 for job in jobs):
        warnings.append(f"{retries} job(s) repeated circuits that had come back empty.")
    if truncation := max((job.truncation for job in jobs), default=0.0):
        warnings.append(
            "The simulator truncated its noise model, which moved no circuit's outcomes by more "
            f"than {truncation:.2g} in total variation distance."
        )
    return warnings
