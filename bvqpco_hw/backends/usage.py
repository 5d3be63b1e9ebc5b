"""What running circuits takes. Kept apart from the contract so that `status` needs no NumPy."""

from dataclasses import dataclass

SECONDS_PER_QUEUED_JOB = 60.0
"""How long each job ahead in a queue is taken to hold the QPU. This is assumed: the services give
a queue's length and not its duration, and IBM's does not serve jobs in their order."""


@dataclass(frozen=True)
class Usage:
    """What running something takes. A simulator of a QPU reports what that QPU would charge."""

    shots: int = 0
    """Billed executions of a circuit."""
    circuits: int = 0
    """Rows of angles that ran, each counted as a circuit."""
    jobs: int = 0
    """Submissions to the device."""
    qpu_seconds: float = 0.0
    """The billed QPU time, in seconds."""
    usd: float = 0.0
    """The price, in US dollars."""
    samples: int = -1
    """Outcomes over all copies on the chip, where `shots` counts billed executions."""

    def __post_init__(self) -> None:
        if self.samples < 0:
            object.__setattr__(self, "samples", self.shots)

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(mine + vars(other)[name] for name, mine in vars(self).items()))


def queue_seconds(waits: int, queue_length: int) -> float:
    """Estimate the time that a run spends in a queue which stays as long as it is now."""
    return waits * queue_length * SECONDS_PER_QUEUED_JOB
