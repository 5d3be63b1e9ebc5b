"""Braket on the user's own machine: its simulator, and rehearsals of its QPUs."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from braket.circuits import Circuit
from braket.emulation.local_emulator import LocalEmulator

from bvqpco_hw.backends.braket.backend import BraketBackend
from bvqpco_hw.backends.braket.compiler import Program
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.simulation import Simulation
from bvqpco_hw.backends.contract import Backend, FoldOrder, JobRejected, LocalBackend, Piece
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.errors import InputError

_MAX_REHEARSED_QUBITS = 11


class LocalSimulatorBackend(BraketBackend, LocalBackend):
    """Braket's simulator, which has no limits to pack for and no price."""

    def __init__(
        self,
        profile: BraketProfile,
        width: int,
        *,
        state: Mapping[str, Any] | None,
        fold: FoldOrder | None,
    ) -> None:
        super().__init__(profile, width, profile.capabilities or {}, state=state, fold=fold)
        self._simulations: dict[Program, Simulation] = {}

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        return Backend.pack(self, requests)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        tables = []
        for request in requests:
            program = self.program(request)
            if program not in self._simulations:
                self._simulations[program] = Simulation(self._prepare(program), program.measured)
            # Packing repeats a row to give it more shots.
            _, rows, copies = np.unique(
                request.angles, axis=0, return_index=True, return_inverse=True
            )
            inputs = program.inputs(request.select(rows, request.shots[rows]))
            tables.append(self._simulations[program].probabilities(inputs, len(rows))[copies])
        return tables

    def _prepare(self, program: Program) -> Circuit:
        return program.circuit


class RehearsalBackend(LocalSimulatorBackend):
    """A QPU's circuits, tasks and prices, with the checks and the noise of Braket's emulator."""

    pack = BraketBackend.pack

    def __init__(self, profile: BraketProfile, width: int, **options: Any) -> None:
        if width > _MAX_REHEARSED_QUBITS:
            raise InputError(
                f"A rehearsal simulates at most {_MAX_REHEARSED_QUBITS} noisy qubits, and the "
                f"circuits need {width}. Use a smaller problem."
            )
        try:
            self._emulator = LocalEmulator.from_json(json.dumps(profile.capabilities))
        except (ValueError, KeyError, TypeError, AttributeError, ImportError) as error:
            raise InputError(
                f"Braket's emulator cannot load the capabilities of '{profile.name}': "
                f"{' '.join(str(error).split())[:200].rstrip('.')}. Use the whole document of a gate-based QPU."
            ) from None
        super().__init__(profile, width, **options)

    @property
    def name(self) -> str:
        # Its calibrations must not pass for the QPU's own.
        return f"{self.profile.name}-rehearsal"

    def _prepare(self, program: Program) -> Circuit:
        try:
            return self._emulator.transform(program.circuit)
        except ValueError as error:
            raise JobRejected(f"Braket's emulator refused a circuit: {error}") from None
