"""Braket's QPUs and on-demand simulators."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from braket.ir import openqasm

from bvqpco_hw.backends.braket.backend import BraketBackend
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.results import count_outcomes, read_output
from bvqpco_hw.backends.braket.service import Service
from bvqpco_hw.backends.contract import DeviceUnavailable, FoldOrder, Job, JobResult, JobStatus
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request

_STATES: dict[str, Literal["queued", "running", "done", "failed", "cancelled"]] = {
    "CREATED": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "CANCELLING": "running",  # It may yet complete.
    "COMPLETED": "done",
    "FAILED": "failed",
    "CANCELLED": "cancelled",
}


class CloudBackend(BraketBackend):
    """A device in the user's AWS account. Offline, it only compiles, packs and prices."""

    submit_interval = 0.05

    def __init__(
        self,
        profile: BraketProfile,
        width: int,
        *,
        state: Mapping[str, Any] | None,
        fold: FoldOrder | None,
        offline: bool,
    ) -> None:
        self._arn = str(profile.arn)
        self._region = (state or {}).get("region", profile.region)
        document: dict[str, Any] = {}
        if not offline:
            self._service = Service(self._arn, self._region, profile.s3_uri)
            self._region = self._service.region
            self._device_status, document = self._service.describe_device()
        super().__init__(profile, width, document, state=state, fold=fold)

    @property
    def name(self) -> str:
        return self._arn.rpartition("/")[2]

    def state(self) -> dict[str, Any]:
        return super().state() | {"region": self._region}

    def submit(self, job: Job) -> str:
        self._check_available()
        shots = sum(int(request.shots.sum()) for request in job.requests)
        return self._service.create_task(job.key, self._action(job.requests), shots)

    def find(self, job: Job) -> list[str]:
        return self._service.find_tasks(job.key, job.created)

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        task = self._service.describe_task(job_id)
        state = _STATES.get(task["status"], "running")
        queue = task.get("queueInfo", {})
        detail = task.get("failureReason", "")
        if state == "queued":
            # The service writes "None" for a task that has no place in the queue yet.
            position = queue.get("position", "None")
            detail = queue.get("message", "") if position == "None" else f"position {position}"
        return JobStatus(state, self._service.redact(detail))

    def fetch(self, job_id: str, job: Job) -> JobResult:
        task = self._service.describe_task(job_id)
        bucket, folder = task["outputS3Bucket"], task["outputS3Directory"]
        complete = task["status"] == "COMPLETED"
        output = read_output(
            lambda path: self._service.read_json(bucket, f"{folder}/{path}", required=complete)
        )
        requests = job.requests
        counts = [np.zeros((len(r.shots), r.template.outcomes), np.int64) for r in requests]
        programs = self._split(requests)
        for (number, offset), result in output.executables.items():
            index, rows = programs[number]
            measured = self.program(requests[index]).measured
            shots = requests[index].shots[rows[offset]]
            counts[index][rows[offset]] = count_outcomes(result, measured, shots)
        returned = sum(int(table.sum()) for table in counts)
        billed = max(returned, task.get("numSuccessfulShots", 0))
        if not billed:
            return JobResult(counts, Usage(jobs=1))
        return JobResult(counts, self.charge(billed, len(output.executables), output.seconds))

    def cancel(self, job_id: str) -> None:
        self._service.cancel_task(job_id)

    def _check_available(self) -> None:
        """Outside its execution windows a device is still online, and its tasks simply wait."""
        if self._device_status != "ONLINE":
            self._device_status = self._service.describe_device()[0]
        if self._device_status != "ONLINE":
            raise DeviceUnavailable(
                f"{self.name} is {self._device_status.lower()}. Resume when the Braket console "
                "shows it online, or start a campaign on another device."
            )
        if not self.errors.alive:
            raise DeviceUnavailable(
                f"Some of the qubits {list(self.qubits)} of {self.name}, or their couplers, are "
                "out of service. Resume after the device's next calibration, or start anew."
            )

    def _split(self, requests: Sequence[Request]) -> list[tuple[int, list[int]]]:
        """List each program's request and rows. A program without inputs runs only once."""
        programs = []
        for index, request in enumerate(requests):
            rows = list(range(len(request.shots)))
            groups = [rows] if self.program(request).inputs(request) else [[row] for row in rows]
            programs += [(index, group) for group in groups]
        return programs

    def _action(self, requests: Sequence[Request]) -> str:
        """Write the task: a program set, unless it holds a single circuit."""
        single = sum(len(request.shots) for request in requests) == 1
        programs = []
        for index, rows in self._split(requests):
            program = self.program(requests[index])
            columns = program.inputs(requests[index])
            inputs = {name: c[0 if single else rows].tolist() for name, c in columns.items()}
            programs.append(openqasm.Program.construct(source=program.source, inputs=inputs))
        return (programs[0] if single else openqasm.ProgramSet(programs=programs)).json()
