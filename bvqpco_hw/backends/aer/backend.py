"""The noisy simulator as a backend."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bvqpco_hw.backends.aer import noise
from bvqpco_hw.backends.aer.density import NoisyCircuit, NoisySimulator
from bvqpco_hw.backends.aer.profile import AerProfile
from bvqpco_hw.backends.calibration import Snapshot
from bvqpco_hw.backends.contract import Compiled, FoldOrder, LocalBackend
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template


class AerBackend(LocalBackend):
    """Compiles as the IBM backend does, then simulates the qubits in use with their noise."""

    profile: AerProfile

    def __init__(
        self,
        profile: AerProfile,
        width: int,
        *,
        qubits: Sequence[int] | None = None,
        fold: FoldOrder | None = None,
    ) -> None:
        self.profile = profile
        if profile.fake_backend is not None:
            target = fake_backend(profile.fake_backend).target
            self.compiler = QiskitCompiler(target, width, qubits=qubits, fold=fold)
            errors = self.compiler.errors()
        else:
            if isinstance(profile.snapshot, Snapshot):
                errors = noise.snapshot_errors(profile.snapshot, width)
            else:
                errors = noise.uniform_errors(profile, width)
            target = noise.build_target(errors)
            self.compiler = QiskitCompiler(target, width, qubits=qubits, fold=fold)
        self._errors = errors.on(self.qubits).scaled(profile.noise_scale)
        self._simulator = NoisySimulator(self._errors)
        self._circuits: dict[tuple[Template, int], NoisyCircuit] = {}

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.compiler.qubits

    def state(self) -> dict[str, Any]:
        return {"qubits": list(self.qubits)}

    def gate_errors(self) -> dict[str, Any]:
        return self._errors.model_dump(mode="json")

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        facts, scale = self.compiler.compiled(template), self.profile.noise_scale
        return replace(
            facts, fidelity=facts.fidelity**scale, gate_fidelity=facts.gate_fidelity**scale
        )

    def price(self, requests: Sequence[Request]) -> Usage:
        billing = self.profile.billing
        return super().price(requests) if billing is None else billing.price(requests)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        return [self._prepared(r).probabilities(self.compiler.values(r)) for r in requests]

    def _prepared(self, request: Request) -> NoisyCircuit:
        key = request.template, request.fold
        if key not in self._circuits:
            self._circuits[key] = self._simulator.prepare(self.compiler.circuit(*key))
        return self._circuits[key]
