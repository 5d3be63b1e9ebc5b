"""What IBM's QPUs and their snapshots share: chains, compilation, packing and prices."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from bvqpco_hw.backends.contract import Backend, Compiled, FoldOrder, Job, Piece, Usage
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm.chip import Chains
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.ibm.side_by_side import SideBySide
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template

_LONGEST_JOB_SECONDS = 3 * 3600
_SPARE_SECONDS = 10
"""Published bills carry up to 5 seconds of overhead for a job, where IBM's formula has 2."""
_ROW_SECONDS = 2 / 300
"""IBM splits a large job at a size that it does not state, and bills about 2 seconds for each
sub-job. A job's time limit allows for a split every 300 rows."""
_TURNAROUND_SECONDS = 2.5
"""How long a Session is taken to idle after each job: half of the time between polls, and the
host's work on the counts. This is assumed, and a run's bills correct it."""


class RuntimeDevice(Backend):
    """Chains of qubits on one of IBM's chips, real or stored."""

    profile: IbmProfile

    def __init__(
        self,
        profile: IbmProfile,
        chip: str,
        chains: Chains,
        wiring: Mapping[str, Any],
        figures: DeviceErrors,
        fold: FoldOrder | None,
    ) -> None:
        self.profile, self._billing = profile, profile.billing
        self._chip, self._chains = chip, tuple(map(tuple, chains))
        self._compiler = SideBySide(self._chains, wiring, fold)
        self._figures = figures
        self.estimates_price = profile.paid

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._chains[0]

    @property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        return self._chains

    def state(self) -> dict[str, Any]:
        chains = [list(chain) for chain in self._chains]
        return {"backend": self._chip, "qubits": list(self.qubits), "chains": chains}

    def gate_errors(self) -> dict[str, Any]:
        return self._figures.model_dump(mode="json")

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        return self._compiler.compiled(template, chain, figures or self._figures)

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        jobs = self._billing.pack(requests, len(self._chains))
        if self.profile.twirling:
            return [[_fill_twirls(piece) for piece in job] for job in jobs]
        return jobs

    def price(self, requests: Sequence[Request]) -> Usage:
        """A Session is also billed from a job's end until the next may be sent."""
        price = self._billing.price(requests, len(self._chains))
        if self.profile.mode != "session":
            return price
        return price + self._billed(price.jobs * _TURNAROUND_SECONDS + self._pacing(price))

    def price_run(self, jobs: Usage) -> Usage:
        """The first job's wait in the queue paces the second, and no job follows the last."""
        if self.profile.mode != "session" or not jobs.jobs:
            return jobs
        billing = self._billing
        work = jobs.jobs * billing.seconds_per_job + jobs.shots * billing.seconds_per_shot
        pacing = self._pacing(replace(jobs, qpu_seconds=work))
        return jobs + self._billed(-pacing * min(2 / jobs.jobs, 1))

    def cap(self, job: Job) -> Usage:
        price = self.price(job.requests)
        most = self._billed(max(self._time_limit(job), price.qpu_seconds))
        return replace(price, qpu_seconds=most.qpu_seconds, usd=most.usd)

    def _pacing(self, work: Usage) -> float:
        """The seconds that jobs too short for `jobs_per_minute` leave a Session idle."""
        spare = 60 / self.profile.jobs_per_minute - _TURNAROUND_SECONDS
        return max(work.jobs * spare - work.qpu_seconds, 0)

    def _job_seconds(self, job: Job) -> float:
        """A job's own time on the QPU, by IBM's formula."""
        return self._billing.price(job.requests, len(self._chains)).qpu_seconds

    def _time_limit(self, job: Job) -> int:
        """The seconds after which IBM is to stop a job: generous, since it then returns nothing.

        A price takes every circuit for a short one, so their own lengths are added here.
        """
        layer = max((coupler.gate_seconds for coupler in self._figures.couplers), default=0.0)
        priced, extra = self._job_seconds(job), 0.0
        for request in job.requests:
            length = layer * request.fold * self.compiled(request.template).depth
            extra += length * request.shots.sum() + _ROW_SECONDS * len(request.shots)
        limit = self.profile.time_margin * job.markup * priced + extra + _SPARE_SECONDS
        if job.max_qpu_seconds is not None:
            limit = min(limit, job.max_qpu_seconds)
        return min(max(math.floor(limit), math.ceil(priced), 1), _LONGEST_JOB_SECONDS)

    def _billed(self, seconds: float) -> Usage:
        return Usage(qpu_seconds=seconds, usd=seconds * self._billing.usd_per_second)


def stored_chains(state: Mapping[str, Any]) -> Chains:
    """The chains that a state is fixed to, if any. Format 1 has the one in `qubits`."""
    return state.get("chains") or ([state["qubits"]] if state.get("qubits") else [])


def count_twirls(shots: int) -> int:
    """How many random copies share a circuit's shots: up to 32, of at least 64 shots each."""
    return min(max(shots // 64, 1), 32)


def _fill_twirls(piece: Piece) -> Piece:
    """Drop the shots that do not fill the copies, or IBM would round up and bill more."""
    return replace(piece, shots=piece.shots - piece.shots % count_twirls(int(piece.shots[0])))
