"""What `evaluate`, `solve` and `calibrate` share."""

from dataclasses import dataclass, fields
from typing import Any

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.ledger.records import Provenance
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.ledger.stored_run import StoredRun


@dataclass(frozen=True)
class Measurement(Provenance):
    """What `evaluate` and `solve` both report."""

    usage: Usage
    """What ran on the device, calibration included."""
    folder: str | None
    """Where the run is kept, if it is."""
    warnings: list[str]
    """What to know before trusting the numbers."""


def shared_fields(status: Status, warnings: list[str]) -> dict[str, Any]:
    shared = {item.name: getattr(status, item.name) for item in fields(Measurement)}
    return shared | {"warnings": [*status.warnings, *warnings]}


def explain_stop(status: Status) -> str:
    return f"Stopped before the end. {status.message} {status.advice}".strip()


def require_finished(run: StoredRun) -> None:
    if run.status.state != "finished":
        raise BvqpcoError(explain_stop(run.status))


def check_count(name: str, count: int, most: int) -> int:
    if count not in range(1, most + 1):
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, but is {count!r}.")
    return int(count)
