"""An IBM QPU, reached through the Runtime service."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qiskit_ibm_runtime import IBMBackend

from bvqpco_hw.backends.account import Finding, Payer
from bvqpco_hw.backends.contract import (
    DEVICE_FAULTS,
    DeviceUnavailable,
    Job,
    JobRejected,
    JobResult,
    JobStatus,
    Opening,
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
from bvqpco_hw.backends.ibm.sessions import Sessions
from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.estimators.counts import chain_totals

_POLL_SECONDS = {"job": 30.0, "batch": 10.0, "session": 2.0}
"""The longest between polls. A Batch loses its place after an idle minute, and a Session is billed
for every second that a result lies uncollected."""


class CloudBackend(RuntimeDevice):
    """Jobs carry their key as a tag, since the service has no idempotency key."""

    def __init__(self, profile: IbmProfile, opening: Opening) -> None:
        self._account = Account(profile, opening.state)
        qpu = self._qpu = Qpu(self._account, profile, opening)
        wiring = qpu.wiring or assumed_wiring(qpu.chains)
        super().__init__(profile, qpu.name, qpu.chains, wiring, qpu.working, opening.fold)
        self._follow_qpu()
        self.submit_interval = 60 / profile.jobs_per_minute
        self.poll_interval = _POLL_SECONDS[profile.mode]
        self._sessions = Sessions(self._account, profile)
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

    def queue_length(self) -> int:
        return self._qpu.queue().length

    def payer(self) -> Payer:
        return self._account.instance.payer()

    def check(self) -> list[Finding]:
        return examine(self._account.instance, self._qpu, self.profile)

    def check_ready(self) -> None:
        """The client only warns of these faults, and the job would then wait or fail."""
        self._ready = None
        online, _, words = self._qpu.queue()
        if not online:
            raise DeviceUnavailable(f"{words}. Resume when it is back.")
        require_time(self.payer(), self.profile, 0)
        # IBM does not calibrate a QPU during a Session, which would be billed for the download.
        held = self.profile.mode == "session" and self._sessions.current is not None
        device = self._qpu.device if held and self._qpu.device else self._qpu.refresh()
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
        allowed = self.profile.time_margin * job.markup * self._job_seconds(job)
        joins, options = self._sessions.keep_if_room(allowed), self._options(job)
        try:
            with calling_ibm("take a job", submitting=True):
                session = self._sessions.open(device, job.max_qpu_seconds)
                job_id = str(start_sampler(session or device, pubs, options).job_id())
        except BvqpcoError as failure:
            # A Session must not idle at the user's cost while the job is searched for.
            self.close()
            if joins and isinstance(failure, JobRejected):
                raise TransientError(f"The {self.profile.mode} may have ended. {failure}") from None
            raise
        if session:
            self._sessions.backlog[job_id] = allowed
        return job_id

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
                return replace(status, detail=self._qpu.queue().words)
        elif status.state != "running":
            self._sessions.backlog.pop(job_id, None)
        stranded = status.state in ("failed", "cancelled") and not remote.time("running")
        if stranded and remote.session and self._sessions.ran_out(remote.session):
            return JobStatus("failed", f"its {self.profile.mode} ended before it could run")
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
        if remote and remote.session and self.profile.mode == "session":
            usage += bill or self._billed(self._job_seconds(job))
            return JobResult(
                counts, usage, settled=False, figures=figures, ended=ended, session=remote.session
            )
        # Format 1 gave its jobs longer limits than `cap` does.
        usage += bill or self._billed(
            max(self.cap(job).qpu_seconds, remote.stopped_at if remote else 0)
        )
        return JobResult(counts, usage, settled=bill is not None, figures=figures, ended=ended)

    def settle(self, job_id: str, job: Job) -> Usage | None:
        return self._bill(jobs.look_up(self._account, job_id))

    def session_usage(self, session: str) -> tuple[Usage, bool] | None:
        held = self._sessions.usage(session)
        return (self._billed(held[0]), held[1]) if held else None

    def cancel(self, job_id: str) -> None:
        for instance in self._account.instances():
            with instance.asked_to(f"cancel job {job_id}"), unless_answered(404):
                with unless_answered(409):
                    instance.client.job_cancel(job_id)
                return

    def close(self) -> None:
        self._sessions.close()

    def _follow_qpu(self) -> None:
        self._figures = self._qpu.working
        self._billing = self.profile.billing.with_rep_delay(self._qpu.rep_delay)

    def _bill(self, remote: jobs.RemoteJob | None) -> Usage | None:
        if not remote or (seconds := remote.seconds(self._billing.seconds_per_unit)) is None:
            return None
        return self._billed(seconds)

    def _options(self, job: Job) -> dict[str, Any]:
        options: dict[str, Any] = {"environment": {"job_tags": [job.key, jobs.TAG]}}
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
