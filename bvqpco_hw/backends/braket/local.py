"""Braket on the user's own machine: its simulator, and rehearsals of its QPUs."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from braket.emulation.local_emulator import LocalEmulator
from braket.emulation.pass_manager import EmulatorValidationError

from bvqpco_hw.backends.braket.backend import BraketBackend
from bvqpco_hw.backends.braket.compiler import Program
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.simulation import Simulator
from bvqpco_hw.backends.contract import Backend, FoldOrder, Job, JobRejected, LocalBackend, Piece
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
        self._simulator = Simulator()

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        return Backend.pack(self, requests)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        # Requests with the same angles begin with the same ansatz, which then runs once.
        groups: defaultdict[tuple[int, int, bytes], list[Request]] = defaultdict(list)
        for request in requests:
            groups[request.fold, len(request.angles), request.angles.tobytes()].append(request)
        tables = {}
        for group in groups.values():
            # Packing repeats a row to give it more shots.
            _, rows, copies = np.unique(
                group[0].angles, axis=0, return_index=True, return_inverse=True
            )
            runs = [(self.program(request), request.parameter_rows()[rows]) for request in group]
            for request, table in zip(group, self._simulator.probabilities(runs), strict=True):
                tables[request] = table[copies]
        return [tables[request] for request in requests]


class RehearsalBackend(LocalSimulatorBackend):
    """A QPU's circuits, tasks and prices, with the checks and the noise of Braket's emulator."""

    pack = BraketBackend.pack
    # The emulator adds noise even to Z rotations, for which a QPU plays no pulse.
    _exact_gates = ()

    def __init__(self, profile: BraketProfile, width: int, **options: Any) -> None:
        if width > _MAX_REHEARSED_QUBITS:
            raise InputError(
                f"A rehearsal simulates at most {_MAX_REHEARSED_QUBITS} noisy qubits, and the "
                f"circuits need {width}. Use a smaller problem."
            )
        try:
            self._emulator = LocalEmulator.from_json(json.dumps(profile.capabilities))
        except (ValueError, KeyError, TypeError, AttributeError, ImportError) as error:
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(
                f"Braket's emulator cannot load the capabilities of '{profile.name}': "
                f"{cause}. Use the whole document of a gate-based QPU."
            ) from None
        super().__init__(profile, width, **options)
        self._simulator = Simulator(self._emulator.noise_model)
        self._validated: set[Program] = set()

    @property
    def name(self) -> str:
        # Its calibrations must not pass for the QPU's own.
        return f"{self.profile.name}-rehearsal"

    def submit(self, job: Job) -> str:
        for program in set(map(self.program, job.requests)) - self._validated:
            try:
                self._emulator.validate(program.circuit)
            except EmulatorValidationError as error:
                raise JobRejected(f"Braket's emulator refused a circuit: {error}") from None
            self._validated.add(program)
        return super().submit(job)
