"""The noisy simulator as a backend."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from bvqpco_hw.backends.aer import noise
from bvqpco_hw.backends.aer.chip import SimulatedChip
from bvqpco_hw.backends.aer.profile import AerProfile
from bvqpco_hw.backends.aer.true_noise import TrueNoise
from bvqpco_hw.backends.aer.unreported import Unreported
from bvqpco_hw.backends.calibration import Snapshot
from bvqpco_hw.backends.chains import choose_chains
from bvqpco_hw.backends.contract import Compiled, FoldOrder, Job, JobResult, LocalBackend
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template

_UNIFORM_QUBITS = 156
"""The length of the line that copies share under uniform rates: as many qubits as a Heron chip."""


class AerBackend(LocalBackend):
    """Compiles as the IBM backend does, then simulates the qubits in use with their noise.

    Everything here comes from the reported figures. The unreported noise goes to the chip alone.
    """

    profile: AerProfile

    def __init__(
        self,
        profile: AerProfile,
        width: int,
        *,
        chains: Sequence[Sequence[int]] = (),
        fold: FoldOrder | None = None,
    ) -> None:
        self.profile = profile
        target, errors = _reported_chip(profile, width)
        if not chains:
            chip_errors = QiskitCompiler(target, width).chip_errors()
            chains = choose_chains(width, profile.copies, *chip_errors)
        self._compilers = [QiskitCompiler(target, width, qubits=c, fold=fold) for c in chains]
        self.compiler = self._compilers[0]
        parts = [errors.on(c.qubits) if errors else c.errors() for c in self._compilers]
        self._errors = DeviceErrors(
            qubits=tuple(entry for part in parts for entry in part.qubits),
            couplers=tuple(entry for part in parts for entry in part.couplers),
        ).scaled(profile.noise_scale)
        table = profile.unreported or Unreported()
        self._true_chip = SimulatedChip(
            self._compilers,
            [_shape(target, chain) for chain in chains],
            TrueNoise(self._errors, table, profile.noise_scale),
            table,
        )

    @property
    def qubits(self) -> tuple[int, ...]:
        return self.compiler.qubits

    @property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        return tuple(compiler.qubits for compiler in self._compilers)

    def state(self) -> dict[str, Any]:
        return {"qubits": list(self.qubits), "chains": [list(chain) for chain in self.chains]}

    def gate_errors(self) -> dict[str, Any]:
        return self._errors.model_dump(mode="json")

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        facts = self._compilers[chain].compiled(template, figures)
        scale = 1.0 if figures else self.profile.noise_scale
        return replace(
            facts, fidelity=facts.fidelity**scale, gate_fidelity=facts.gate_fidelity**scale
        )

    def price(self, requests: Sequence[Request]) -> Usage:
        billing = self.profile.billing
        return billing.price(requests, len(self.chains)) if billing else super().price(requests)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """Compute each request's (rows, chains * outcomes) table, without any job's drift."""
        return [t.reshape(len(t), -1) for t in self._true_chip.probabilities(requests)]

    def fetch(self, job_id: str, job: Job) -> JobResult:
        counts, bound = self._true_chip.run(job.requests, job.seed)
        return JobResult(counts, self.price(job.requests), truncation=bound)


def _reported_chip(profile: AerProfile, width: int) -> tuple[Target, DeviceErrors | None]:
    """The chip to compile for, with its figures unless the target holds them all."""
    if profile.fake_backend is not None:
        return _stored_target(profile.fake_backend), None
    if isinstance(profile.snapshot, Snapshot):
        errors = noise.snapshot_errors(profile.snapshot, width)
    else:
        errors = noise.uniform_errors(profile, width if profile.copies == 1 else _UNIFORM_QUBITS)
    return noise.build_target(errors), errors


@lru_cache(maxsize=6)
def _stored_target(name: str) -> Target:
    """A study opens the same chip for every cell."""
    return fake_backend(name).target


def _shape(target: Target, chain: Sequence[int]) -> tuple[bool, ...]:
    """Which gates a chain has, and in which directions. Compilation depends on nothing else."""
    places = [*zip(chain), *pairwise(chain), *pairwise(chain[::-1])]
    return tuple(place in target[name] for name in sorted(target) for place in places)
