"""IBM's limits and prices, shared by its QPUs and by the simulators that stand for them."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bvqpco_hw._schema import Count, Number, Positive, Section
from bvqpco_hw.backends.contract import Piece
from bvqpco_hw.backends.packing import JobLimits, pack_equal_shots
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request

_CIRCUIT_SECONDS = 0.0001
"""What a shot takes beyond the delay between shots: reset, gates and readout."""


class IbmBilling(Section):
    """A profile's [billing] table. The defaults are the pay-as-you-go plan's."""

    as_of: str = "2026-12-20"
    """When the figures were copied from IBM's documentation."""
    seconds_per_job: Annotated[Number, Field(ge=0)] = 2.0
    seconds_per_shot: Positive = 0.00035
    usd_per_second: Annotated[Number, Field(ge=0)] = 1.6
    max_executions: Count = 10_000_000
    """Shots in one job, summed over its circuits."""
    max_circuits: Count = 10_000
    max_angles: Count = 1_000_000
    """Parameter rows and values in one job. IBM sets no such limits, but large uploads fail."""
    max_shots: Count = 100_000
    """Shots of one parameter row."""

    def with_rep_delay(self, rep_delay: float) -> "IbmBilling":
        """Time a shot from the delay that a device reports."""
        return self.model_copy(update={"seconds_per_shot": rep_delay + _CIRCUIT_SECONDS})

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        """Split requests into jobs that the Sampler accepts."""
        return pack_equal_shots(requests, self._limits(requests))

    def price(self, requests: Sequence[Request]) -> Usage:
        """Price one packed job, or requests that are not packed as the jobs that they need."""
        shots = sum(int(request.shots.sum()) for request in requests)
        circuits = sum(len(request.shots) for request in requests)
        limits = self._limits(requests)
        jobs = math.ceil(max(shots / limits.capacity, circuits / limits.rows))
        seconds = jobs * self.seconds_per_job + shots * self.seconds_per_shot
        return Usage(shots, circuits, jobs, seconds, seconds * self.usd_per_second)

    def _limits(self, requests: Sequence[Request]) -> JobLimits:
        angles = max([1, *(request.template.parameters for request in requests)])
        rows = min(self.max_circuits, max(self.max_angles // angles, 1))
        return JobLimits(executions=self.max_executions, rows=rows, max_shots=self.max_shots)
