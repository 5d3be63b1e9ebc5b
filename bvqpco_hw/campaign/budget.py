"""Hard limits on what a run may take."""

from typing import Annotated

from pydantic import Field

from bvqpco_hw._schema import Number, Section, Whole
from bvqpco_hw.backends.usage import Usage

_ROUNDING = 1e-9


class Budget(Section):
    """Hard limits on what a run or a study may take."""

    max_shots: Annotated[Whole, Field(ge=0)] | None = None
    """The most shots, on any device that samples."""
    max_qpu_seconds: Annotated[Number, Field(ge=0)] | None = None
    """The most QPU time, on IBM's devices. Braket bills none, so it limits nothing there."""
    max_usd: Annotated[Number, Field(ge=0)] | None = None
    """The most dollars, on any device that has a price."""

    @property
    def limited(self) -> bool:
        """Whether any limit is set."""
        return any(limit is not None for _, limit in self)

    def excess(self, usage: Usage) -> str | None:
        """Describe the first limit that this usage would pass, if any."""
        for key, limit in self:
            amount = getattr(usage, key.removeprefix("max_"))
            if limit is not None and amount > limit + _ROUNDING:
                return f"{amount:,.10g} against budget.{key} = {limit:,.10g}"
        return None

    def idle_limits(self, usage: Usage, device: str) -> str | None:
        """Say so if there are limits, but none on a quantity of which this usage has any."""
        counted = [key for key, _ in self if getattr(usage, key.removeprefix("max_")) > 0]
        if not self.limited or any(getattr(self, key) is not None for key in counted):
            return None
        given = " or ".join(f"budget.{key}" for key, limit in self if limit is not None)
        fix = " or ".join(f"budget.{key}" for key in reversed(counted))
        return f"The budget limits nothing, since nothing on '{device}' counts towards {given}." + (
            f" Set {fix}." if fix else ""
        )

    def refusal(self, usage: Usage, device: str) -> str | None:
        """Say why a paid device may not be billed for this: the budget could never stop it."""
        return self.idle_limits(usage, device) if usage.usd or usage.qpu_seconds else None

    def seconds_allowed(self, price: Usage, total: Usage) -> float | None:
        """Find how long a job may run, given a `total` that counts it at its `price`."""
        spare = []
        if self.max_qpu_seconds is not None:
            spare.append(self.max_qpu_seconds - total.qpu_seconds)
        if self.max_usd is not None and price.usd > 0:
            spare.append((self.max_usd - total.usd) * price.qpu_seconds / price.usd)
        return price.qpu_seconds + min(spare) if spare else None
