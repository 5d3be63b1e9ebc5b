"""Any local PennyLane device, which runs every circuit itself."""

import inspect
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from bvqpco_hw.backends.contract import Job, JobResult, LocalBackend
from bvqpco_hw.backends.lightning.backend import MAX_VECTOR_WIRES, LightningBackend
from bvqpco_hw.backends.lightning.guard import calling_plugin
from bvqpco_hw.backends.lightning.profile import PennyLaneProfile
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError

_MAX_MIXED_WIRES = 12
_SHOTS_AT_ONCE = 1_000_000
"""Devices keep every shot in memory."""
_MAX_JOB_SHOTS = 10**10
_TAPES_AT_ONCE = 200
_PROBE_SHOTS = 400


class NamedBackend(LightningBackend):
    """Each batch of circuits gets a new device, seeded from the job, so a job repeats itself."""

    profile: PennyLaneProfile

    def __init__(self, profile: PennyLaneProfile, width: int) -> None:
        self._device = str(profile.device)
        kind = f"{self._device} {profile.options.get('backend')} {profile.options.get('method')}"
        mixed = profile.noisy or any(word in kind for word in ("mixed", "_dm", "density"))
        if mixed and width > _MAX_MIXED_WIRES:
            raise InputError(
                f"These circuits have {width} wires, and '{profile.name}' keeps a density matrix, "
                f"which fits {_MAX_MIXED_WIRES} at most. Use a smaller problem, or default.qubit."
            )
        if width > MAX_VECTOR_WIRES:
            raise InputError(
                f"These circuits have {width} wires, and '{profile.name}' lists every outcome, "
                f"which fits {MAX_VECTOR_WIRES} at most. Use lightning or lightning-shots."
            )
        super().__init__(profile, width)
        self._probe()

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        return [self._execute(self._tapes(request), None, 0) for request in requests]

    def fetch(self, job_id: str, job: Job) -> JobResult:
        # Braket's sampler takes no seed, so the shots are drawn from its probabilities.
        if self.profile.exact or self._device.startswith("braket."):
            return LocalBackend.fetch(self, job_id, job)
        if (total := self.price(job.requests).shots) > _MAX_JOB_SHOTS:
            raise InputError(
                f"'{self._device}' draws each shot, and {total:.3g} would take hours. Ask for "
                "fewer, or use lightning-shots, whose time does not grow with shots."
            )
        rng = np.random.default_rng(job.seed)
        return JobResult([self._count(r, rng) for r in job.requests], self.price(job.requests))

    def _tapes(self, request: Request) -> list[QuantumScript]:
        """Without noise on the gates, folding would change nothing."""
        return [request.template.to_tape(row) for row in request.parameter_rows()]

    def _keywords(self, seed: int) -> dict[str, Any]:
        keywords: dict[str, Any] = dict(self.profile.options)
        if self._device.startswith("qiskit."):
            return keywords | {"seed_simulator": seed}
        return keywords | ({"seed": seed} if _takes_seed(self._device) else {})

    def _count(self, request: Request, rng: np.random.Generator) -> np.ndarray:
        tapes, batches = self._tapes(request), defaultdict(list)
        for row, shots in enumerate(request.shots.tolist()):
            whole, rest = divmod(shots, _SHOTS_AT_ONCE)
            for share in [_SHOTS_AT_ONCE] * whole + [rest] * bool(rest):
                batches[share].append(row)
        counts = np.zeros((len(tapes), request.template.outcomes), np.int64)
        # Some plugins give a whole batch the shots of its first circuit.
        for shots, rows in batches.items():
            size = min(_SHOTS_AT_ONCE // shots, _TAPES_AT_ONCE)
            for some in (rows[start : start + size] for start in range(0, len(rows), size)):
                table = self._execute([tapes[i] for i in some], shots, int(rng.integers(1, 2**31)))
                np.add.at(counts, some, np.rint(table * shots).astype(np.int64))
        return counts

    def _execute(self, tapes: Sequence[QuantumScript], shots: int | None, seed: int) -> np.ndarray:
        with calling_plugin(self._device, seed):
            device = qml.device(self._device, wires=self._width, **self._keywords(seed))
            tapes = [tape.copy(shots=shots) for tape in tapes]
            results = qml.execute(tapes, device, diff_method=None, cache=False)
            outcomes = 2 ** len(tapes[0].measurements[0].wires)
            return np.array(results, float).reshape(len(tapes), outcomes)

    def _probe(self) -> None:
        """Refuse, before any work, a device that cannot run a rotation or does not simulate it."""
        template = Template(self._width, (Gate("RY", (0,), 0, 1.0),), (0,))
        request = Request(template, np.array([[2.0]]), np.array([_PROBE_SHOTS]), "calibration")
        (table,) = self.fetch("probe", Job("probe", [request], 0, 0.0)).counts
        error = abs(table[0, 1] / max(table.sum(), 1) - np.sin(1.0) ** 2)
        if not self.profile.noisy and error > 0.15:
            raise InputError(
                f"'{self._device}' gives wrong results for a simple rotation, so it does not "
                "simulate qubits. Choose another device, such as default.qubit."
            )
        if self.profile.exact and error > 1e-6:
            raise InputError(
                f"'{self._device}' does not return exact probabilities. Set sampled = true."
            )


@cache
def _takes_seed(device: str) -> bool:
    entry, *_ = entry_points(group="pennylane.plugins", name=device)
    return "seed" in inspect.signature(entry.load().__init__).parameters
