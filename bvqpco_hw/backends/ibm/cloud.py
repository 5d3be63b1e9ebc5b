"""An IBM QPU, reached through the Runtime service."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from qiskit_ibm_runtime import Batch, RuntimeJobV2, Session
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

from bvqpco_hw.backends.contract import (
    DeviceUnavailable,
    FoldOrder,
    Job,
    JobRejected,
    JobResult,
    JobStatus,
    TransientError,
    Usage,
)
from bvqpco_hw.backends.ibm.connection import connect
from bvqpco_hw.backends.ibm.device import RuntimeDevice, count_twirls
from bvqpco_hw.backends.ibm.failures import calling_ibm, redact
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.sampler import count_outcomes, start_sampler
from bvqpco_hw.errors import BvqpcoError

_STATES: dict[str, Literal["running", "done", "failed", "cancelled"]] = {
    "RUNNING": "running",
    "DONE": "done",
    "ERROR": "failed",
    "CANCELLED": "cancelled",
}
_OPENS_SESSION = "bvqpco-opens-session"
"""The tag of the job that is charged for a whole Session."""
_LONGEST_JOB_SECONDS = 3 * 3600
_RESULT_DELAY = timedelta(hours=1)
"""How long a finished job's result may be missing before it counts as lost."""


class CloudBackend(RuntimeDevice):
    """Jobs carry their key as a tag, since the service has no idempotency key."""

    def __init__(
        self, profile: IbmProfile, width: int, state: Mapping[str, Any], fold: FoldOrder | None
    ) -> None:
        device = connect(profile, width, fixed=state.get("backend"))
        with calling_ibm("describe the device"):
            super().__init__(profile, device, width, state.get("qubits"), fold)
        if delay := getattr(device.configuration(), "default_rep_delay", None):
            self._billing = self._billing.with_rep_delay(delay)
        self.submit_interval = 60 / profile.jobs_per_minute
        self._client = device._api_client
        self._session: Session | None = None

    @property
    def name(self) -> str:
        return str(self._device.name)

    def submit(self, job: Job) -> str:
        self._check_ready()
        for request in job.requests:
            # Compiled here, so that a failure is not taken for the service's.
            self._compiler.circuit(request.template, request.fold)
        joins = self._session is not None
        options = self._options(job, opens_session=self.profile.mode == "session" and not joins)
        try:
            with calling_ibm("take a job", submitting=True):
                self._session = self._session or self._open_session()
                mode = self._session or self._device
                return str(start_sampler(mode, self._compiler, job.requests, options).job_id())
        except BvqpcoError as failure:
            # No job may join a Session whose first job, which pays for it, might not exist.
            self.close()
            if joins and isinstance(failure, JobRejected):
                raise TransientError(f"The {self.profile.mode} may have ended. {failure}") from None
            raise

    def find(self, job: Job) -> list[str]:
        # `service.jobs` would loop forever if the service's count disagreed with its list.
        with calling_ibm("list jobs"):
            found = self._client.jobs_get(job_tags=[job.key], limit=100, descending=False)
            return [record["id"] for record in found["jobs"]]

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        with calling_ibm(f"find job {job_id}"):
            remote = self._remote(job_id)
            state = _STATES.get(remote.status())
            if state == "failed":
                return JobStatus(state, redact(remote.error_message()))
            if state:
                return JobStatus(state)
            queue = self._device.status()
        if not queue.operational:
            return JobStatus("queued", f"{self.name} is offline; the job keeps its place")
        return JobStatus("queued", f"{queue.pending_jobs} jobs wait for {self.name}")

    def fetch(self, job_id: str, job: Job) -> JobResult:
        with calling_ibm(f"return the result of job {job_id}"):
            remote = self._remote(job_id)
            done, metrics = remote.done(), remote.metrics()
            result = remote.result() if done else None
            if done and result is None and not _finished_long_ago(metrics):
                raise TransientError(f"Job {job_id} has finished, but IBM has no result yet.")
            counts = count_outcomes(result, job.requests)
            seconds = (metrics.get("usage") or {}).get("quantum_seconds") or 0.0
            if done and not seconds:
                # IBM works out usage after the fact, and a finished job is never free.
                seconds = self._job_seconds(job.requests)
            if self.profile.mode == "session" and self._opened_session(job_id):
                seconds += self.profile.session_seconds
        shots = sum(int(table.sum()) for table in counts)
        circuits = sum(int(table.any(axis=1).sum()) for table in counts)
        usd = seconds * self._billing.usd_per_second
        return JobResult(counts, Usage(shots, circuits, 1, seconds, usd))

    def cancel(self, job_id: str) -> None:
        with calling_ibm(f"cancel job {job_id}"), suppress(RuntimeInvalidStateError):
            self._remote(job_id).cancel()

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            # One that cannot be closed ends by itself, within the time already counted.
            with suppress(BvqpcoError), calling_ibm("close the session"):
                session.close()

    def _check_ready(self) -> None:
        """The client only warns of these, and the job would then wait or fail."""
        with calling_ibm("check the device"):
            status = self._device.status()
            if not status.operational:
                raise DeviceUnavailable(f"{self.name} is offline ({redact(status.status_msg)}).")
            if self._device.service.usage().get("usage_limit_reached"):
                raise DeviceUnavailable(
                    "The IBM instance's quota of QPU time is exhausted. "
                    "Raise its limit, or wait until it renews."
                )
            self._device.refresh()
            if self._session and not self._session.details()["accepting_jobs"]:
                self._session = None
        self._check_qubits()

    def _open_session(self) -> Session | None:
        if self.profile.mode == "session":
            return Session(self._device, max_time=self.profile.session_seconds)
        return Batch(self._device) if self.profile.mode == "batch" else None

    def _opened_session(self, job_id: str) -> bool:
        return _OPENS_SESSION in self._client.job_get(job_id)["tags"]

    def _options(self, job: Job, *, opens_session: bool) -> dict[str, Any]:
        tags = [job.key, "bvqpco", *([_OPENS_SESSION] if opens_session else [])]
        options: dict[str, Any] = {"environment": {"job_tags": tags}}
        if job.max_qpu_seconds is not None:
            allowed = math.floor(job.max_qpu_seconds - self.profile.session_seconds)
            expected = math.ceil(self._job_seconds(job.requests))
            options["max_execution_time"] = min(max(allowed, expected), _LONGEST_JOB_SECONDS)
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

    def _remote(self, job_id: str) -> RuntimeJobV2:
        # `service.job` would switch to the account's other instances, and submit there later.
        return RuntimeJobV2(self._device, self._client, job_id, "sampler", self._device.service)


def _finished_long_ago(metrics: Mapping[str, Any]) -> bool:
    finished = (metrics.get("timestamps") or {}).get("finished")
    if not finished:
        return False
    return datetime.fromisoformat(finished) < datetime.now(UTC) - _RESULT_DELAY
