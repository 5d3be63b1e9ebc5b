"""Profiles of PennyLane's noiseless simulator."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from bvqpco_hw.backends.profiles import Profile

if TYPE_CHECKING:
    from bvqpco_hw.backends.contract import Backend, FoldOrder


class LightningProfile(Profile):
    """lightning.qubit, returning probabilities or sampled counts."""

    provider: Literal["pennylane"]
    sampled: bool = False

    @property
    def exact(self) -> bool:
        return not self.sampled

    def open(
        self,
        *,
        width: int,
        state: Mapping[str, Any] | None = None,
        fold: "FoldOrder | None" = None,
        offline: bool = False,
    ) -> "Backend":
        from bvqpco_hw.backends.lightning.backend import LightningBackend

        return LightningBackend(self, width)
