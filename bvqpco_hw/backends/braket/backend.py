"""What Braket's devices share: compiling, and packing and pricing tasks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from bvqpco_hw.backends.braket.capabilities import Chip, Document, with_document
from bvqpco_hw.backends.braket.compiler import Compiler, Program
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.contract import Backend, Compiled, FoldOrder, Piece
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.packing import JobLimits, pack_equal_shots
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError

_MAX_TASK_BYTES = 5_000_000
# Generous sizes of a gate's line of OpenQASM, and of an angle with its declaration and value.
_GATE_BYTES = 24
_ANGLE_BYTES = 72
_MIN_BILLED_SECONDS = 3.0


class BraketBackend(Backend):
    """A device on which one job is one task: a program set, or else a single circuit."""

    profile: BraketProfile
    _exact_gates: tuple[str, ...] = ("Rz",)

    def __init__(
        self,
        profile: BraketProfile,
        width: int,
        document: Document,
        *,
        state: Mapping[str, Any] | None,
        fold: FoldOrder | None,
    ) -> None:
        self.profile = profile
        self.figures = with_document(profile, document) if document else profile
        self.min_shots = self.figures.min_shots
        if width > self.figures.qubit_count:
            raise InputError(
                f"The circuits need {width} qubits, and '{profile.name}' has "
                f"{self.figures.qubit_count}. Use a smaller problem or a larger device."
            )
        chip = Chip(self.figures, document)
        self._line = tuple(state["qubits"]) if state else chip.choose_line(width)
        self.errors = chip.errors(self._line)
        self._compiler = Compiler(self.figures, self._line, fold)

    @property
    def qubits(self) -> tuple[int, ...]:
        return self._line

    def state(self) -> dict[str, Any]:
        return {"qubits": list(self._line)}

    def gate_errors(self) -> dict[str, Any]:
        return self.errors.model_dump(mode="json") if self.profile.qpu else {}

    def program(self, request: Request) -> Program:
        """What the device runs for a request."""
        return self._compiler.program(request.template, request.fold)

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        program = self._compiler.program(template)
        qubits = {errors.qubit: errors for errors in self.errors.qubits}
        places = {frozenset(errors.qubits): errors.gate_error for errors in self.errors.couplers}
        places |= {frozenset([qubit]): errors.gate_error for qubit, errors in qubits.items()}
        erring = (step for step in program.steps if step.name not in self._exact_gates)
        gates = math.prod(1 - places.get(frozenset(step.wires), 0) for step in erring)
        readout = math.prod(1 - sum(qubits[qubit].readout_errors) / 2 for qubit in program.measured)
        return Compiled(
            two_qubit_gates=sum(len(step.wires) == 2 for step in program.steps),
            depth=program.depth(),
            measured_qubits=program.measured,
            fidelity=gates * readout,
            gate_fidelity=gates,
        )

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        figures = self.figures
        largest = max((_size(self.program(request)) for request in requests), default=1)
        rows = max(min(figures.max_set_circuits, _MAX_TASK_BYTES // largest), 1)
        limits = JobLimits(
            executions=figures.max_set_shots if figures.max_set_circuits else figures.max_shots,
            rows=rows,
            min_shots=figures.min_shots,
            max_shots=figures.max_shots,
        )
        return pack_equal_shots(requests, limits)

    def price(self, requests: Sequence[Request]) -> Usage:
        shots = sum(int(request.shots.sum()) for request in requests)
        circuits = sum(len(request.shots) for request in requests)
        return self.charge(shots, circuits, circuits * self.figures.seconds_per_circuit)

    def charge(self, shots: int, circuits: int, seconds: float) -> Usage:
        """The bill for a task that ran. A QPU charges per task and shot, a simulator by time."""
        figures = self.figures
        if figures.qpu:
            usd = figures.usd_per_task + shots * (figures.usd_per_shot or 0)
        else:
            usd = max(seconds, _MIN_BILLED_SECONDS) / 60 * (figures.usd_per_minute or 0)
        return Usage(shots, circuits, 1, usd=usd)


def _size(program: Program) -> int:
    """An upper bound on the bytes that one row adds to a task."""
    return 1000 + sum(_GATE_BYTES + _ANGLE_BYTES * len(step.angles) for step in program.steps)
