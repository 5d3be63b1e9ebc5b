"""What Braket's devices share: chains of qubits, compiling, and packing and pricing tasks."""

import math
import sys
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from bvqpco_hw.backends.braket.capabilities import Chip, Document, stated_figures
from bvqpco_hw.backends.braket.compiler import Compiler, NativeTemplate
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.qasm import Chain, Program
from bvqpco_hw.backends.contract import Backend, Compiled, Opening, Piece
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.packing import JobLimits, pack_equal_shots
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError

_MAX_TASK_BYTES = 4_999_000
_MIN_BILLED_SECONDS = 3.0
_GROWTH = 1.1
"""Other designs have slightly longer circuits than the one that is forecast."""


class BraketBackend(Backend):
    """A device on which one job is one task: a program set, or else a single circuit."""

    profile: BraketProfile

    def __init__(self, profile: BraketProfile, opening: Opening, document: Document) -> None:
        self.profile = profile
        state, width = opening.state, opening.width
        self._take_figures(stated_figures(profile, document) if document else state.get("figures"))
        if not state and width > self.figures.qubit_count:
            raise InputError(
                f"The circuits need {width} qubits, and '{profile.name}' has "
                f"{self.figures.qubit_count}. Use a smaller problem or a larger device."
            )
        self._chip = Chip(self.figures, document)
        if state:
            self._place(tuple(map(tuple, state.get("chains") or [state["qubits"]])))
        else:
            self._place(self._chip.choose_chains(width))
        self._compiler = Compiler(self.figures, opening.fold)
        self._program = cache(Program)

    @property
    def qubits(self) -> Chain:
        return self._chains[0]

    @property
    def chains(self) -> tuple[Chain, ...]:
        return self._chains

    def state(self) -> dict[str, Any]:
        return {"qubits": list(self.qubits), "chains": list(map(list, self._chains))}

    def gate_errors(self) -> dict[str, Any]:
        return self.errors.model_dump(mode="json") if self.profile.qpu else {}

    def native(self, request: Request) -> NativeTemplate:
        """What each chain runs for a request."""
        return self._compiler.compile(request.template, request.fold)

    def program(self, request: Request) -> Program:
        """What the device runs for a request: a copy on each chain that is in service.

        A circuit that has outgrown the limit on gates since `make_room` runs on fewer.
        """
        native = self.native(request)
        chains = self._running[: self._room_for(len(native.steps))]
        return self._program(native, chains, self.figures.fully_connected)

    def make_room(self, requests: Sequence[Request]) -> None:
        gates = max((len(self.native(request).steps) for request in requests), default=1)
        room, copies = self._room_for(gates), len(self._chains)
        if self.profile.copies == "auto":
            room = int((self.figures.gate_limit or sys.maxsize) / (gates * _GROWTH))
            self._place(self._chains[: max(room, 1)])
        elif room < copies:
            raise InputError(
                f"A circuit has {gates * copies:,} gates in its {copies} copies, and "
                f"'{self.profile.name}' takes at most {self.figures.gate_limit:,}. "
                f'Set copies to {room} or to "auto".'
            )

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        native, line = self._compiler.compile(template, 1), self._chains[chain]
        measured = tuple(line[wire] for wire in native.measured)
        gates = readout = 1.0
        if self.profile.qpu:
            errors = figures or self.errors
            gates = math.prod(
                (1 - errors.error([line[wire] for wire in wires])) ** count
                for wires, count in native.pulses.items()
            )
            readout = math.prod(1 - errors.error([qubit], measuring=True) for qubit in measured)
        return Compiled(
            two_qubit_gates=sum(n for wires, n in native.pulses.items() if len(wires) == 2),
            depth=native.depth,
            measured_qubits=measured,
            fidelity=gates * readout,
            gate_fidelity=gates,
            routed=self._compiler.route(template),
        )

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        figures, programs = self.figures, list(map(self.program, requests))
        limits = JobLimits(
            executions=figures.max_set_shots if figures.max_set_circuits else figures.max_shots,
            rows=max(figures.max_set_circuits, 1),
            min_shots=figures.min_shots,
            max_shots=figures.max_shots,
        )
        jobs = pack_equal_shots(requests, limits)
        return [task for pieces in jobs for task in _split_by_size(pieces, programs)]

    def price(self, requests: Sequence[Request]) -> Usage:
        shots = sum(int(request.shots.sum()) for request in requests)
        circuits = sum(len(request.shots) for request in requests)
        seconds = circuits * self.figures.seconds_per_circuit
        on_demand = self.charge(shots, seconds, self.figures.usd_per_shot)
        usd = 0.0 if self.profile.reservation else on_demand
        samples = shots
        if len(self._chains) > 1:
            samples = sum(int(r.shots.sum()) * len(self.program(r).chains) for r in requests)
        return Usage(shots, circuits, 1, usd=usd, samples=samples)

    def charge(self, shots: int, seconds: float, usd_per_shot: float | None) -> float:
        """The bill for a task on demand. A QPU charges per task and shot, a simulator by time."""
        if self.figures.qpu:
            return self.figures.usd_per_task + shots * (usd_per_shot or 0)
        return max(seconds, _MIN_BILLED_SECONDS) / 60 * (self.figures.usd_per_minute or 0)

    def _take_figures(self, stated: Document | None) -> None:
        self._stated = dict(stated or {})
        gates = tuple(self._stated.get("native_gates", self.profile.native_gates))
        self.figures = self.profile.model_copy(update=self._stated | {"native_gates": gates})
        self.min_shots = self.figures.min_shots

    def _place(self, chains: tuple[Chain, ...]) -> None:
        self._chains = chains
        self.errors = self._chip.errors(chains)
        self._working = tuple(chain for chain in chains if self.errors.on(chain).alive)
        # With no chain left nothing is submitted, but what is in flight is still priced and read.
        self._running = self._working or chains

    def _room_for(self, gates: int) -> int:
        """Count the copies of a circuit that the limit on gates allows."""
        limit = self.figures.gate_limit or sys.maxsize
        if gates > limit:
            raise InputError(
                f"A circuit has {gates:,} gates, and '{self.profile.name}' takes at most "
                f"{limit:,}. Use fewer layers, smaller folding factors or another device."
            )
        return limit // gates


def _split_by_size(pieces: Sequence[Piece], programs: Sequence[Program]) -> Iterator[list[Piece]]:
    """Cut a job into tasks that Braket's limit on bytes allows."""
    task: list[Piece] = []
    room = _MAX_TASK_BYTES
    for piece in pieces:
        size, rows, shots = programs[piece.request].size, piece.rows, piece.shots
        if size(1) > _MAX_TASK_BYTES:
            raise InputError(
                f"A circuit takes {size(1) / 1e6:.1f} MB of OpenQASM, and Braket takes at most 5. "
                "Use fewer copies, fewer layers or smaller folding factors."
            )
        while len(rows):
            if fit := bisect_right(range(1, len(rows) + 1), room, key=size):
                task.append(Piece(piece.request, rows[:fit], shots[:fit]))
                room, rows, shots = room - size(fit), rows[fit:], shots[fit:]
            if len(rows):
                yield task
                task, room = [], _MAX_TASK_BYTES
    yield task
