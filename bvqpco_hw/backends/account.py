"""What a service says of the account that would pay. Kept apart so that it needs no NumPy."""

from dataclasses import dataclass

from bvqpco_hw.backends.usage import Usage


@dataclass(frozen=True)
class Payer:
    """The instance or account that a service bills."""

    name: str
    """Its name for people. Never a credential."""
    plan: str = ""
    """The service's name for its billing plan, if it has one."""
    seconds_left: float | None = None
    """The QPU time that it may still use; None if the service sets no limit."""
    renews: str = ""
    """When more time comes, if the service says."""
    usd_left: float | None = None
    """What a spending limit leaves; None if there is none."""

    def covers(self, usage: Usage) -> bool:
        """Say whether what is left would pay for this."""
        pairs = (self.seconds_left, usage.qpu_seconds), (self.usd_left, usage.usd)
        return all(left is None or needed <= left for left, needed in pairs)

    def __str__(self) -> str:
        plan = f" ({self.plan} plan)" if self.plan else ""
        left = "" if self.seconds_left is None else f", {self.seconds_left:,.0f} QPU seconds left"
        if self.usd_left is not None:
            left += f", ${self.usd_left:,.2f} left of its spending limit"
        return f"{self.name}{plan}{left}"


@dataclass(frozen=True)
class Finding:
    """One thing that `check` looked at."""

    subject: str
    """Such as "credentials", "quota", "device" or "results"."""
    ok: bool
    """Whether it is in order."""
    detail: str
    """What was found; for a failure, also its fix."""
