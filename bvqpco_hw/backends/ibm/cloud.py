"""An IBM QPU, reached through the Runtime service."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qiskit_ibm_runtime import Batch, IBMBackend, Session

from bvqpco_hw.backends.account import Finding, Payer
from bvqpco_hw.backends.contract import (
    DEVICE_FAULTS,
    DeviceUnavailable,
    FoldOrder,
    Job,
    JobRejected,
    JobResult,
    JobStatus,
    TransientError,
    Usage,
)
from bvqpco_hw.backends.ibm import jobs
from bvqpco_hw.backends.ibm.checks import examine, require_time
from bvqpco_hw.backends.ibm.chip import assumed_wiring
from bvqpco_hw.backends.ibm.connection import Account
from bvqpco_hw.backends.ibm.device import RuntimeDevice, count_twirls
from bvqpco_hw.backends.ibm.failures import calling_ibm, unless_answered
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.qpu import Qpu
from bvqpco_hw.backends.ibm.sampler import count_outcomes, make_pubs, start_sampler
from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.estimators.counts import chain_totals

_OPENS_SESSION = "bvqpco-opens-session"
"""The tag of the job that is charged for a whole Session."""
_LONGEST_JOB_SECONDS = 3 * 3600
_SPARE_SECONDS = 10
"""IBM may split a job into parts, and bills about 2 seconds for loading each."""
_ROW_SECONDS = 0.002
"""An allowance for loading each row of angles, for which IBM gives no figure."""


class CloudBackend(RuntimeDevice):
    """Jobs carry their key as a tag, since the service has no idempotency key."""

    def __init__(
        self, profile: IbmProfile, width: int, state: Mapping[str, Any], fold: FoldOrder | None
    ) -> None:
        self._account = Account(profile, state)
        qpu = self._qpu = Qpu(self._account, profile, width, state)
        wiring = qpu.wiring or assumed_wiring(qpu.chains)
        super().__init__(profile, qpu.name, qpu.chains, wiring, qpu.working, fold)
        self._follow_qpu()
        self.submit_interval = 60 / profile.jobs_per_minute
        self._session: Session | None = None
        self._ready: IBMBackend | None = None

    @property
    def name(self) -> str:
        return self._qpu.name

    def state(self) -> dict[str, Any]:
        return super().state() | self._account.state() | self._qpu.state()

    def gate_errors(self) -> dict[str, Any]:
        if not self._qpu.device:
            with suppress(*DEVICE_FAULTS):
                self._qpu.refresh()
                self._follow_qpu()
        return self._qpu.today.model_dump(mode="json")

    def cap(self, job: Job) -> Usage:
        most = self._billed(self._time_limit(job) + self.profile.session_seconds)
        return replace(self.price(job.requests), qpu_seconds=most.qpu_seconds, usd=most.usd)

    def payer(self) -> Payer:
        return self._account.instance.payer()

    def check(self) -> list[Finding]:
        return examine(self._account.instance, self._qpu, self.profile)

    def check_ready(self) -> None:
        """The client only warns of these faults, and the job would then wait or fail."""
        self._ready = None
        online, words = self._qpu.queue()
        if not online:
            raise DeviceUnavailable(f"{words}. Resume when it is back.")
        require_time(self.payer(), self.profile, 0)
        device = self._qpu.refresh()
        self._follow_qpu()
        self._qpu.alive()
        self._ready = device

    def submit(self, job: Job) -> str:
        if not self._ready:
            self.check_ready()
        device, self._ready = self._ready, None
        require_time(self.payer(), self.profile, self._job_seconds(job))
        # Compiled here, so that a failure is not taken for the service's.
        pubs = make_pubs(self._compiler, job.requests, self._qpu.alive())
        with calling_ibm(f"report on the {self.profile.mode}"):
            if self._session and not self._session.details()["accepting_jobs"]:
                self._session = None
        joins = self._session is not None
        options = self._options(job, opens_session=self.profile.mode == "session" and not joins)
        try:
            with calling_ibm("take a job", submitting=True):
                self._session = self._session or self._open_session(device)
                return str(start_sampler(self._session or device, pubs, options).job_id())
        except BvqpcoError as failure:
            # No job may join a Session whose first job, which pays for it, might not exist.
            self.close()
            if joins and isinstance(failure, JobRejected):
                raise TransientError(f"The {self.profile.mode} may have ended. {failure}") from None
            raise

    def find(self, job: Job) -> list[str]:
        account = self._account
        instances = account.instances() if account.inherited else [account.instance]
        return [found for i in instances for found in jobs.search(i, job.key, descending=False)]

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        if not (remote := jobs.look_up(self._account, job_id)):
            return jobs.DELETED
        status = remote.status(notes or {})
        if status.state == "queued":
            with suppress(*DEVICE_FAULTS):
                return replace(status, detail=self._qpu.queue()[1])
        return status

    def fetch(self, job_id: str, job: Job) -> JobResult:
        remote, chains = jobs.look_up(self._account, job_id), len(self.chains)
        result = remote.result(job.notes.get(job_id, {})) if remote else None
        with calling_ibm(f"give a readable result for job {job_id}"):
            counts = count_outcomes([result] if result else [], job.requests, chains)
        shots = [chain_totals(table, chains) for table in counts]
        usage = Usage(
            shots=sum(int(table.max(axis=1).sum()) for table in shots),
            circuits=sum(int(table.any(axis=1).sum()) for table in shots),
            jobs=1,
            samples=sum(int(table.sum()) for table in shots),
        )
        bill = self._bill(remote)
        figures = ended = None
        if remote:
            ended = remote.time("finished") or remote.time("created")
            if result:
                figures = self._qpu.figures_at(remote.time("running") or remote.time("created"))
        # Format 1 gave its jobs longer limits than `cap` does.
        usage += bill or self._billed(
            max(self.cap(job).qpu_seconds, remote.stopped_at if remote else 0)
        )
        return JobResult(counts, usage, settled=bill is not None, figures=figures, ended=ended)

    def settle(self, job_id: str, job: Job) -> Usage | None:
        return self._bill(jobs.look_up(self._account, job_id))

    def cancel(self, job_id: str) -> None:
        for instance in self._account.instances():
            with instance.asked_to(f"cancel job {job_id}"), unless_answered(404):
                with unless_answered(409):
                    instance.client.job_cancel(job_id)
                return

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            # One that cannot be closed ends by itself, within the time already counted.
            with suppress(BvqpcoError), calling_ibm("close the session"):
                session.close()

    def _follow_qpu(self) -> None:
        self._figures = self._qpu.working
        self._billing = self.profile.billing.with_rep_delay(self._qpu.rep_delay)

    def _bill(self, remote: jobs.RemoteJob | None) -> Usage | None:
        if not remote or (seconds := remote.seconds(self._billing.seconds_per_unit)) is None:
            return None
        held = self.profile.session_seconds if _OPENS_SESSION in remote.tags else 0
        return self._billed(seconds + held)

    def _job_seconds(self, job: Job) -> float:
        return self.price(job.requests).qpu_seconds - self.profile.session_seconds

    def _time_limit(self, job: Job) -> int:
        """The seconds after which IBM is to stop a job: generous, since it then returns nothing.

        A price takes every circuit for a short one, so their own lengths are added here.
        """
        layer = max((coupler.gate_seconds for coupler in self._figures.couplers), default=0.0)
        priced, extra = self._job_seconds(job), 0.0
        for request in job.requests:
            length = layer * request.fold * self.compiled(request.template).depth
            extra += length * request.shots.sum() + _ROW_SECONDS * len(request.shots)
        limit = self.profile.time_margin * priced + extra + _SPARE_SECONDS
        if job.max_qpu_seconds is not None:
            limit = min(limit, job.max_qpu_seconds - self.profile.session_seconds)
        return min(max(math.floor(limit), math.ceil(priced), 1), _LONGEST_JOB_SECONDS)

    def _open_session(self, device: IBMBackend) -> Session | None:
        if self.profile.mode == "session":
            return Session(device, max_time=self.profile.session_seconds)
        return Batch(device) if self.profile.mode == "batch" else None

    def _options(self, job: Job, *, opens_session: bool) -> dict[str, Any]:
        tags = [job.key, jobs.TAG, *([_OPENS_SESSION] if opens_session else [])]
        options: dict[str, Any] = {"environment": {"job_tags": tags}}
        options["max_execution_time"] = self._time_limit(job)
        if sequence := self.profile.dynamical_decoupling:
            options["dynamical_decoupling"] = {"enable": True, "sequence_type": sequence}
        if twirled := self.profile.twirling:
            shots = int(job.requests[0].shots[0])
            options["twirling"] = {
                **{f"enable_{part}": True for part in twirled},
                "num_randomizations": count_twirls(shots),
                "shots_per_randomization": shots // count_twirls(shots),
            }
        return options
