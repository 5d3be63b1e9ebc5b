"""The stand-in's IBM Cloud account, and what the REST reference says of versions and usage."""

from dataclasses import dataclass
from typing import NamedTuple

SUNSETS = {"2025-05-01": "2027-01-01", "2026-02-15": "2027-02-15", "2026-04-15": None}
UNITS_PER_SECOND = 0.016667


class Failure(NamedTuple):
    """Why a job ended badly, and the QPU seconds that are billed for it."""

    reason_code: int | None
    reason: str
    reason_solution: str | None = None
    seconds: float = 0.0


SYSTEM_ERROR = Failure(9999, "The control electronics failed.")
USER_ERROR = Failure(6073, "The job is too large for the control system.", "Send less.", 3.0)
RAN_TOO_LONG = Failure(1305, "Ran too long.")
PAST_THE_LIMIT = Failure(None, "The instance passed its usage limit.")
SESSION_ENDED = Failure(None, "The session reached its maximum time to live.")


@dataclass
class Instance:
    name: str
    plan: str = "Pay-as-you-go"
    limit: float | None = None
    """The QPU seconds that it may use."""
    allocation: float | None = None
    """Its fair share, which sets its priority and stops nothing."""
    backends: tuple[str, ...] | None = None
    identifier: str = ""

    @property
    def crn(self):
        place = "crn:v1:bluemix:public:quantum-computing:us-east:a/stand-in-account"
        return f"{place}:{self.identifier or self.name}::"

    def listing(self):
        extensions = {"backends": list(self.backends or ["ANY"])}
        fields = {"name": self.name, "service_plan_unique_id": self.plan, "tags": []}
        return {"crn": self.crn, "doc": {"extensions": extensions}, **fields}

    def usage(self, consumed, *, in_seconds):
        amounts = {"consumed": consumed, "limit": self.limit, "allocation": self.allocation}
        reply = {"instance_id": self.crn, "plan_id": self.plan}
        for name, seconds in amounts.items():
            if seconds is not None:
                reply[f"usage_{name}_ru"] = seconds * UNITS_PER_SECOND
                reply |= {f"usage_{name}_seconds": seconds} if in_seconds else {}
        if self.limit is not None:
            reply["usage_limit_reached"] = consumed >= self.limit
            reply["time_available_at"] = "2027-01-21T11:27:12.987Z"
        return reply


def job_usage(seconds, version, *, pending, in_seconds):
    """The `usage` of a job's metrics. While it is pending, only a part has been collected."""
    seconds *= 0.25 if pending else 1
    if version < "2026-03-15":
        return {"quantum_seconds": seconds}
    units = {"value": seconds * UNITS_PER_SECOND, "unit": "resource_units"}
    return {
        **({"qpu_charge_time_seconds": seconds} if in_seconds else {}),
        **units,
        "status": "pending" if pending else "complete",
        "details": [units | {"metric": {"id": "qpu-time", "value": seconds}}],
    }
