"""A campaign's tasks: where each one is, and what it left, even once Braket has forgotten it."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Literal

from bvqpco_hw.backends.braket.aws.results import Malformed, TaskOutput, read_output
from bvqpco_hw.backends.braket.aws.service import RESERVATION, Refused, Service
from bvqpco_hw.backends.braket.aws.storage import Storage, damaged
from bvqpco_hw.backends.braket.capabilities import UNREADABLE
from bvqpco_hw.backends.contract import JobStatus, TransientError

_STATES: dict[str, Literal["queued", "running", "done", "failed", "cancelled"]] = {
    "CREATED": "queued",
    "QUEUED": "queued",
    "RUNNING": "running",
    "CANCELLING": "running",  # It may yet complete.
    "COMPLETED": "done",
    "FAILED": "failed",
    "CANCELLED": "cancelled",
}
_WOULD_RECUR = re.compile(r"compil|invalid|validat|(not |un)supported|exceed|bucket|denied", re.I)
_ONE_CIRCUIT = "braket.ir.openqasm.program"
_NEW_SECONDS = 300
"""For so long, a task that Braket does not know may just not have reached its records."""


@dataclass(frozen=True)
class Task:
    """What is known of one task."""

    status: str
    folder: str
    """Its own folder in S3, as "bucket/path"."""
    ended: float | None = None
    shots_run: int = 0
    whole: bool = True
    """Whether every shot ran, as far as the record says."""
    single: bool = False
    """Whether it is known to hold one circuit, which leaves nothing unless it completes."""
    detail: str = ""
    lost: bool = False
    """Whether neither a record nor a result is left, so that its bill is unknown."""
    reserved: bool = False
    """Whether it carries a reservation, and so costs nothing more."""

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Make whatever is wrong with its files a fault of this task alone."""
        try:
            yield
        except Malformed as error:
            raise damaged(self.folder, str(error)) from None
        except UNREADABLE:
            raise damaged(self.folder, "is not in Braket's format") from None


class Tasks:
    """Submits, looks up and reads tasks."""

    def __init__(self, service: Service, storage: Storage, folders: Sequence[str]) -> None:
        self._service, self._storage = service, storage
        self.folders = list(folders)
        """Every folder that the campaign's tasks have been sent to."""
        self._created: dict[str, float] = {}
        self.output = lru_cache(maxsize=1)(self._read_output)

    def create(self, key: str, action: str, shots: int, reservation: str | None) -> str:
        """Submit a task, and return its ARN."""
        folder = self._storage.folder
        self.folders = list(dict.fromkeys([*self.folders, folder]))
        arn = self._service.create_task(key, action, shots, folder, reservation)
        self._created[arn] = time.monotonic()
        return arn

    def look_up(self, arn: str, notes: Mapping[str, Any]) -> Task:
        """Describe a task by Braket's record, or else by its files."""
        try:
            record = self._service.describe_task(arn)
        except Refused as refusal:
            forgotten = refusal.code == "ResourceNotFoundException"
            if forgotten and arn.split(":")[4] == self._service.account:
                return replace(self._recover(arn, notes), reserved=notes.get("reserved", False))
            raise
        detail = record.get("failureReason", "")
        if record["status"] == "CANCELLING":
            detail = "being cancelled"
        elif _STATES.get(record["status"]) == "queued":
            # The service writes "None" for a task that has no place in the queue yet.
            queue = record.get("queueInfo", {})
            position = queue.get("position", "None")
            detail = queue.get("message", "") if position == "None" else f"position {position}"
        return Task(
            record["status"],
            f"{record['outputS3Bucket']}/{record['outputS3Directory']}",
            ended=record["endedAt"].timestamp() if record.get("endedAt") else None,
            shots_run=record.get("numSuccessfulShots", 0),
            whole=record.get("numSuccessfulShots", math.inf) >= record.get("shots", 0),
            single=record.get("actionMetadata", {}).get("actionType") == _ONE_CIRCUIT,
            detail=detail,
            reserved=any(each["type"] == RESERVATION for each in record.get("associations", ())),
        )

    def status(self, task: Task) -> JobStatus:
        """Say where a task is and, if it failed, why, and whether another would fail too."""
        state, detail = _STATES.get(task.status, "running"), task.detail
        retry = not (task.lost or state == "cancelled")
        if not task.lost and (state == "failed" or (state == "done" and not task.whole)):
            failures = self.output(task).failures
            final = [failure for failure in failures if not failure.get("retryable", True)]
            reasons = [detail, *(failure.get("failureReason") for failure in final or failures)]
            retry = not (final if failures else _WOULD_RECUR.search(detail))
            detail = "; ".join(dict.fromkeys(filter(None, reasons)))
        return JobStatus(state, self._service.redact(detail), retry)

    def _read_output(self, task: Task) -> TaskOutput:
        # Shots that were billed must have left results, so their absence pauses the campaign.
        required = task.status == "COMPLETED"
        if task.single and not (required or task.shots_run):
            return TaskOutput()
        with task.reading():
            output = read_output(
                lambda path: self._storage.read(f"{task.folder}/{path}", required=required)
            )
        if task.shots_run and not output.executables:
            self._storage.read(f"{task.folder}/results.json", required=True)
        return output

    def _recover(self, arn: str, notes: Mapping[str, Any]) -> Task:
        """Braket drops its record of a task after 90 days, and leaves the results in S3."""
        name = arn.rpartition("/")[2]
        folders = [f"{parent}/{name}" for parent in self.folders or [self._storage.folder]]
        for folder in [notes["folder"]] if "folder" in notes else folders:
            output = self.output(Task("FAILED", folder))
            if output.executables or output.failures:
                cancelled = output.metadata.get("status") == "CANCELLED"
                status = "FAILED" if output.failures or cancelled else "COMPLETED"
                return Task(status, folder, ended=_read_time(output.metadata.get("endedAt")))
        if time.monotonic() - self._created.get(arn, -math.inf) < _NEW_SECONDS:
            raise TransientError(f"Braket does not yet show the new task {arn}.")
        detail = f"Braket has no record of the task, and s3://{folder} holds no result"
        return Task("FAILED", folder, detail=detail, lost=True)


def _read_time(text: str | None) -> float | None:
    try:
        moment = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
