"""The noiseless backend."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bvqpco_hw.backends.contract import Compiled, Job, JobResult, LocalBackend
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.circuits.mps.simulation import simulate_chain
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.counts import Table, table_of_rows

MAX_VECTOR_WIRES = 25
"""The widest circuit whose whole state vector is simulated: 0.5 GB."""
_MAX_BATCHED_WIRES = 15
_NARROW_WIRES, _DEEP_WIRES = 13, 17
"""Up to the first a state vector is always quickest, and up to the second for a deep circuit."""
_ROWS_AT_ONCE = 256


class LightningBackend(LocalBackend):
    """Runs readouts on lightning.qubit, training batches in NumPy, and wide circuits as chains.

    lightning.qubit takes one circuit at a time, and at these sizes the calls cost far more than
    the arithmetic. Folding changes nothing without noise, so it is skipped.
    """

    def __init__(self, profile: Profile, width: int) -> None:
        self.profile = profile
        self._width = width

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(range(self._width))

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        depths = [0] * template.width
        for gate in template.gates:
            depth = 1 + max(depths[wire] for wire in gate.wires)
            for wire in gate.wires:
                depths[wire] = depth
        pairs = sum(len(gate.wires) == 2 for gate in template.gates)
        return Compiled(pairs, max(depths), template.measured)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        batched = iter(simulate([request for request in requests if _batchable(request)]))
        return [next(batched) if _batchable(r) else run_on_lightning(r) for r in requests]

    def fetch(self, job_id: str, job: Job) -> JobResult:
        wide = [request for request in job.requests if _suits_a_chain(request.template)]
        try:
            tables = dict(zip(wide, self._along_chain(wide, job.seed), strict=True))
        except InputError:
            if any(request.template.width > MAX_VECTOR_WIRES for request in wide):
                raise
            tables = {}
        rest = [request for request in job.requests if request not in tables]
        tables.update(
            zip(rest, super().fetch(job_id, replace(job, requests=rest)).counts, strict=True)
        )
        return JobResult([tables[request] for request in job.requests], self.price(job.requests))

    def _along_chain(self, requests: Sequence[Request], seed: int) -> list[Table]:
        """Give each request's matrix product states, or counts that are drawn from them."""
        if self.profile.exact:
            return list(simulate_chain(requests))
        rng = np.random.default_rng([seed, 1])
        samples: dict[Request, dict] = {request: {} for request in requests}
        for start in range(0, max((len(r.shots) for r in requests), default=0), _ROWS_AT_ONCE):
            rows = {r: np.arange(len(r.shots))[start : start + _ROWS_AT_ONCE] for r in requests}
            parts = {r: r.select(own, r.shots[own]) for r, own in rows.items() if own.size}
            for request, states in zip(parts, simulate_chain([*parts.values()]), strict=True):
                for row, shots in enumerate(parts[request].shots.tolist()):
                    samples[request][start + row, 0] = states.sample(row, shots, rng)
        return [table_of_rows(samples[r], (len(r.shots), 1, r.template.outcomes)) for r in requests]


@lru_cache(maxsize=1024)
def _suits_a_chain(template: Template) -> bool:
    """Say whether a matrix product state should beat a state vector.

    Each gate across the middle can double the Schmidt rank, until it is full.
    """
    half = template.width // 2
    across = sum(min(gate.wires) < half <= max(gate.wires) for gate in template.gates)
    return template.width > (_NARROW_WIRES if across < half else _DEEP_WIRES)


def _batchable(request: Request) -> bool:
    return request.purpose != "readout" and request.template.width <= _MAX_BATCHED_WIRES


def run_on_lightning(request: Request) -> np.ndarray:
    """Compute a request's probabilities on lightning.qubit, one row at a time."""
    import pennylane as qml

    device = qml.device("lightning.qubit", wires=request.template.width)
    return np.array(device.execute([request.template.to_tape(r) for r in request.parameter_rows()]))
