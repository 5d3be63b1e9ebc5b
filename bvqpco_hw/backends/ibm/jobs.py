"""A job on IBM's service: its state, its result and its bill, each read without the others."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime import RuntimeDecoder

from bvqpco_hw.backends.contract import DEVICE_FAULTS, DeviceUnavailable, JobStatus, TransientError
from bvqpco_hw.backends.ibm.connection import Account, Instance
from bvqpco_hw.backends.ibm.failures import calling_ibm, redact, unless_answered

TAG = "bvqpco"
DELETED = JobStatus("failed", "IBM no longer has the job: it was deleted", retry=False)
_STATES: dict[str, Literal["running", "done", "failed", "cancelled"]] = {
    "running": "running",
    "completed": "done",
    "failed": "failed",
    "cancelled": "cancelled",
}
_RAN_TOO_LONG = 1305
_PASSING = {1000, 1006, 1008, 1010, 1011, 1999, 9701, 9999}
"""The reason codes of IBM's own passing faults, which it does not bill."""
_RESULT_DELAY_SECONDS = 3600
"""How long a finished job's result may be missing before it counts as lost."""


class RemoteJob:
    """What the service says of a job. The client's own class needs a QPU, and reads a failed
    job's results to give its state."""

    def __init__(self, instance: Instance, record: Mapping[str, Any]) -> None:
        self.instance, self._record, self._id = instance, record, record["id"]
        self._state = record["state"]
        self.state = _STATES.get(self._state["status"].split()[0].lower())
        """None while it is queued."""
        self._code = int(self._state.get("reason_code") or self._state.get("reasonCode") or 0)
        self.stopped_at = (record.get("cost") or 0) if self._code == _RAN_TOO_LONG else 0
        """Its time limit, if it ran into that."""
        self.session: str | None = record.get("session_id")
        """The id of its Batch or Session."""

    def status(self, notes: Mapping[str, Any]) -> JobStatus:
        """Say how it runs or ended, and whether another try would fare better."""
        if self.state in (None, "running"):
            return JobStatus(self.state or "queued")
        if self.state == "done":
            return JobStatus("done", retry=False, notes={"seen": notes.get("seen", time.time())})
        code = self._code
        reason, solution = (self._state.get(key) or "" for key in ("reason", "reason_solution"))
        detail = redact(f"{f'Error code {code}: ' if code else ''}{reason} {solution}")
        if code == _RAN_TOO_LONG:
            detail += (
                " IBM stopped it at its maximum execution time, and bills that time. Raise "
                "profile.time_margin, and any budget that lowered the limit."
            )
            return JobStatus("failed", detail, retry=False)
        passing = code in _PASSING or solution.startswith(("Retry", "Try the action again"))
        return JobStatus(self.state, detail, retry=passing)

    def result(self, notes: Mapping[str, Any]) -> PrimitiveResult | None:
        """Download the result. One that is missing is awaited before it is given up."""
        if self.state in (None, "running"):
            raise TransientError(f"Job {self._id} has yet to end.")
        if self.state != "done":
            return None
        with calling_ibm(f"return the result of job {self._id}"), unless_answered(400, 404):
            if text := self.instance.client.job_results(self._id):
                return json.loads(text, cls=RuntimeDecoder)
        ended = self.time("finished") or notes.get("seen", time.time())
        if time.time() < ended + _RESULT_DELAY_SECONDS:
            raise TransientError(f"Job {self._id} has finished, but IBM has no result yet.")
        return None

    def seconds(self, seconds_per_unit: float) -> float | None:
        """The QPU time that is billed; None until IBM says that it is complete."""
        usage = self._metrics.get("usage") or self._record.get("usage") or {}
        if usage.get("status") != "complete":
            return None
        if (seconds := usage.get("qpu_charge_time_seconds")) is not None:
            return float(seconds)
        # That field is to go. A Sampler job's only metric is QPU time, in seconds.
        metrics = [entry.get("metric") or {} for entry in usage.get("details") or []]
        if metrics and all("value" in metric for metric in metrics):
            return float(sum(metric["value"] for metric in metrics))
        return None if usage.get("value") is None else usage["value"] * seconds_per_unit

    def time(self, event: Literal["created", "running", "finished"]) -> float | None:
        """When something happened to the job, in Unix time, if IBM says."""
        stamp = (self._metrics.get("timestamps") or {}).get(event) or self._record.get(event)
        return datetime.fromisoformat(stamp).timestamp() if stamp else None

    @cached_property
    def _metrics(self) -> Mapping[str, Any]:
        with suppress(*DEVICE_FAULTS), calling_ibm("report a job's metrics"):
            return self.instance.client.job_metadata(self._id) or {}
        return {}


def look_up(account: Account, job_id: str) -> RemoteJob | None:
    """Find a job in whichever instance holds it. None means that it was deleted."""
    for index, instance in enumerate(account.instances()):
        absent = (403, 404) if index else (404,)
        with instance.asked_to(f"find job {job_id}"), unless_answered(*absent):
            remote = RemoteJob(instance, instance.client.job_get(job_id))
            account.adopt(instance)
            return remote
    if account.inherited and not any(search(i, TAG, limit=1) for i in account.instances()):
        raise DeviceUnavailable(
            f"No instance of this IBM account has job {job_id}, or any other of this program's. "
            "Resume with the account that submitted it."
        )
    return None


def search(instance: Instance, tag: str, *, limit: int = 100, **filters: Any) -> list[str]:
    """List the ids of jobs with a tag. `service.jobs` can loop forever, and needs their QPUs."""
    with instance.asked_to("list jobs"):
        found = instance.client.jobs_get(job_tags=[tag], limit=limit, **filters)
        return [record["id"] for record in found["jobs"] or []]
