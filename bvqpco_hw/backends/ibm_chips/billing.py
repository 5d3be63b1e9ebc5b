"""IBM's limits and prices, shared by its QPUs and by the simulators that stand for them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from bvqpco_hw._schema import Count, Number, Positive, Section
from bvqpco_hw.backends.contract import Piece
from bvqpco_hw.backends.packing import JobLimits, pack_equal_shots
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template

_CIRCUIT_SECONDS = 0.0001
"""What a shot takes beyond the delay between shots: reset, gates and readout."""
_TRANSFER_BYTES = 10_000_000
"""The most that a job's circuits or its result may take. 33 MB is known to fail."""
_CIRCUIT_BYTES, _GATE_BYTES = 1000, 25
"""An uploaded circuit's compressed size, and what each gate of its template adds, generously."""
_MANY_JOBS = 50
"""Past this many full jobs, the few that uneven shots add do not show in a price."""


class IbmBilling(Section):
    """A profile's [billing] table. The defaults are the pay-as-you-go plan's."""

    as_of: str = "2026-12-20"
    """When the figures were copied from IBM's documentation. Check them against your plan."""
    seconds_per_job: Annotated[Number, Field(ge=0)] = 2.0
    """The overhead of a job, and of each further sub-job that it is split into."""
    rows_per_sub_job: Count | None = None
    """The rows at which IBM splits a job. It does not say, so by default no split is priced."""
    seconds_per_shot: Positive = 0.00035
    """The QPU time of one shot. A live device's own delay between shots replaces it."""
    usd_per_second: Annotated[Number, Field(ge=0)] = 1.6
    """The price of a QPU second."""
    seconds_per_unit: Positive = 60.0
    """The QPU time of a resource unit, used only where IBM gives no seconds."""
    max_executions: Count = 10_000_000
    """Shots in one job, summed over its circuits."""
    max_circuits: Count = 10_000
    """Parameter rows in one job. IBM sets no such limit, but large uploads fail."""
    max_angles: Count = 1_000_000
    """Parameter values in one job, for the same reason."""
    max_shots: Count = 100_000
    """Shots of one parameter row."""

    def with_rep_delay(self, rep_delay: float | None) -> "IbmBilling":
        """Time a shot from the delay that a device reports, if it does."""
        if not rep_delay:
            return self
        return self.model_copy(update={"seconds_per_shot": rep_delay + _CIRCUIT_SECONDS})

    def pack(self, requests: Sequence[Request], chains: int = 1) -> list[list[Piece]]:
        """Split requests, each to run on all chains at once, into jobs that the Sampler accepts."""
        jobs = []
        for members in _uploads(requests, chains):
            some = [requests[index] for index in members]
            for job in pack_equal_shots(some, self._limits(some, chains)):
                jobs.append([replace(piece, request=members[piece.request]) for piece in job])
        return jobs

    def price(self, requests: Sequence[Request], chains: int = 1) -> Usage:
        """Price one packed job, or requests that are not packed as the jobs that they need."""
        if not requests:
            return Usage()
        asked = np.concatenate([request.shots for request in requests])
        shots, circuits, limits = int(asked.sum()), len(asked), self._limits(requests, chains)
        jobs = math.ceil(max(shots / limits.capacity, circuits / limits.rows))
        even = asked.min() == asked.max() <= limits.max_shots
        is_packed = jobs == 1 and even and len(list(_uploads(requests, chains))) == 1
        rows = [math.ceil(circuits / jobs)] * jobs
        if jobs < _MANY_JOBS and not is_packed:
            rows = [sum(len(piece.rows) for piece in job) for job in self.pack(requests, chains)]
            jobs, circuits = len(rows), sum(rows)
        sub_jobs = sum(math.ceil(count / (self.rows_per_sub_job or count)) for count in rows)
        seconds = sub_jobs * self.seconds_per_job + shots * self.seconds_per_shot
        return Usage(shots, circuits, jobs, seconds, seconds * self.usd_per_second, shots * chains)

    def _limits(self, requests: Sequence[Request], chains: int) -> JobLimits:
        angles = max([1, *(request.template.parameters for request in requests)])
        rows = min(self.max_circuits, max(self.max_angles // angles, 1))
        # Each chain has a register of its own, which takes whole bytes in every shot.
        shot_bytes = chains * math.ceil(max(len(r.template.measured) for r in requests) / 8)
        executions = min(self.max_executions, _TRANSFER_BYTES // shot_bytes)
        return JobLimits(executions=executions, rows=rows, max_shots=self.max_shots)


def _uploads(requests: Sequence[Request], chains: int) -> Iterator[list[int]]:
    """Group the requests so that the distinct circuits of a group fit one upload."""
    circuits: dict[tuple[Template, int], list[int]] = {}
    for index, request in enumerate(requests):
        circuits.setdefault((request.template, request.fold), []).append(index)
    group: list[int] = []
    room = _TRANSFER_BYTES
    for (template, fold), members in circuits.items():
        size = _CIRCUIT_BYTES + _GATE_BYTES * len(template.gates) * fold * chains
        if group and size > room:
            yield sorted(group)
            group, room = [], _TRANSFER_BYTES
        group, room = group + members, room - size
    if group:
        yield sorted(group)
