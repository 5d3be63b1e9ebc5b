"""What running circuits takes. Kept apart from the contract so that `status` needs no NumPy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Usage:
    """What running something takes. A simulator of a QPU reports what that QPU would charge."""

    shots: int = 0
    circuits: int = 0
    jobs: int = 0
    qpu_seconds: float = 0.0
    usd: float = 0.0

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(mine + vars(other)[name] for name, mine in vars(self).items()))
