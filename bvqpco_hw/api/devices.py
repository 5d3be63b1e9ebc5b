"""The shipped devices."""

from dataclasses import dataclass, fields

from bvqpco_hw.backends.registry import load_profile, shipped_profiles
from bvqpco_hw.ledger.records import Result


@dataclass(frozen=True)
class Device(Result):
    """A shipped device profile."""

    name: str
    """What `device` takes."""
    provider: str
    """The library or service behind it."""
    description: str
    """What it is, for people."""
    exact: bool
    """Whether it returns probabilities, not counts."""
    noisy: bool
    """Whether its gates and readout err."""
    simulated: bool
    """Whether a simulator, not a QPU, produces the counts."""
    paid: bool
    """Whether running spends money or quota."""


def devices() -> list[Device]:
    """List the shipped device profiles."""
    return [
        Device(**{item.name: getattr(profile, item.name) for item in fields(Device)})
        for profile in map(load_profile, shipped_profiles())
    ]
