"""Profiles of PennyLane's noiseless simulator."""

from typing import Literal

from bvqpco_hw.backends.profile import Profile


class LightningProfile(Profile):
    """lightning.qubit, returning probabilities or sampled counts."""

    provider: Literal["pennylane"]
    sampled: bool = False

    @property
    def exact(self) -> bool:
        return not self.sampled
