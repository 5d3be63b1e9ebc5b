"""Outcome probabilities from Braket's simulator, for many circuits and rows at once.

The SDK's own entry point parses OpenQASM anew for every row. Here the gates that circuits start
with are run once, and gates are fused into two-qubit blocks before the simulator sees them.
With noise, the density matrix evolves as a state vector in which each qubit has two bits.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache, lru_cache
from typing import Any

import numpy as np
from braket.circuits import Instruction, Measure, gates
from braket.circuits.noise_model import MeasureCriteria, NoiseModel
from braket.default_simulator import StateVectorSimulation
from braket.default_simulator.operation import GateOperation

from bvqpco_hw.backends.braket.compiler import Program
from bvqpco_hw.backends.braket.native import Step, evaluate

_MOST_ROWS = 64
_MOST_AMPLITUDES = 1 << 20


class _Block(GateOperation):
    """Any linear map: unlike Braket's `Unitary`, it may be a noise channel."""

    def __init__(self, targets: Sequence[int], matrix: np.ndarray) -> None:
        super().__init__(targets)
        self._matrix = matrix

    @property
    def _base_matrix(self) -> np.ndarray:
        return self._matrix

    @property
    def gate_type(self) -> str:
        return "unitary"


class Simulator:
    """Runs programs on the qubits that they touch, with an emulator's noise or with none."""

    def __init__(self, noise: NoiseModel | None = None) -> None:
        self._noisy = noise is not None
        self._bits = 2 if self._noisy else 1
        rules = (noise or NoiseModel()).get_instructions_by_type()
        readout = [r for r in rules.readout_noise if isinstance(r.criteria, MeasureCriteria)]
        self._rules = [*rules.gate_noise, *readout]
        self._noise_after = cache(self._find_noise)

    def probabilities(self, runs: Sequence[tuple[Program, np.ndarray]]) -> list[np.ndarray]:
        """Give a (rows, outcomes) table for each program and its equally many parameter rows."""
        qubits = sorted({qubit for run in runs for step in run[0].steps for qubit in step.wires})
        size = self._bits * len(qubits)
        chunk = min(max(_MOST_AMPLITUDES >> size, 1), _MOST_ROWS)
        circuits = [_bind(program, rows) for program, rows in runs]
        shared = _count_shared(circuits)
        every_row = range(len(runs[0][1]))
        tables: list[list[np.ndarray]] = [[] for _ in runs]
        for start in every_row[::chunk]:
            rows = every_row[start : start + chunk]
            states = [StateVectorSimulation(size, shots=0, batch_size=1) for _ in rows]
            self._evolve(states, circuits[0][:shared], qubits, rows)
            for (program, _), circuit, table in zip(runs, circuits, tables, strict=True):
                branches = [copy(state) for state in states]
                self._evolve(branches, circuit[shared:], qubits, rows)
                table.append(self._measure(branches, list(map(qubits.index, program.measured))))
        return [np.vstack(table) for table in tables]

    def _evolve(
        self, states: list[StateVectorSimulation], steps: list[Step], qubits: list[int], rows: range
    ) -> None:
        bits = range(self._bits)
        blocks = [
            ([self._bits * qubits.index(qubit) + bit for qubit in wires for bit in bits], matrices)
            for wires, matrices in self._fuse(steps, rows)
        ]
        for row, state in enumerate(states):
            state.evolve([_Block(targets, each[row % len(each)]) for targets, each in blocks])

    def _fuse(self, steps: list[Step], rows: range) -> Iterator[tuple[Sequence[int], np.ndarray]]:
        """Merge one-qubit gates into the next two-qubit gate, in every row."""
        identity = np.eye(1 << self._bits)[None]
        waiting: dict[int, np.ndarray] = {}
        for name, wires, angles in steps:
            arguments = list(zip(*(angle[rows].tolist() for angle in angles), strict=True)) or [()]
            matrices = np.array([_gate_matrix(name, row, self._noisy) for row in arguments])
            if self._noisy:
                matrices = self._noise_after(name, wires, len(angles)) @ matrices
            before = [waiting.pop(qubit, identity) for qubit in wires]
            if len(wires) == 1:
                waiting[wires[0]] = matrices @ before[0]
            else:
                pair = before[0][:, :, None, :, None] * before[1][:, None, :, None, :]
                yield wires, matrices @ pair.reshape(-1, *matrices.shape[1:])
        yield from (([qubit], matrices) for qubit, matrices in waiting.items())

    def _measure(self, states: list[StateVectorSimulation], wires: list[int]) -> np.ndarray:
        width = states[0].qubit_count // self._bits
        amplitudes = np.array([state.state_vector for state in states])
        amplitudes = amplitudes.reshape(-1, *[1 << self._bits] * width)
        diagonal: Any = (..., *[slice(None, None, 3)] * width)
        chances = amplitudes[diagonal].real if self._noisy else abs(amplitudes) ** 2
        chances = np.moveaxis(chances, np.add(wires, 1), range(1, len(wires) + 1))
        return chances.reshape(len(states), 1 << len(wires), -1).sum(axis=2)

    def _find_noise(self, name: str, qubits: tuple[int, ...], angles: int) -> np.ndarray:
        instruction = Instruction(_operator(name, (0.0,) * angles), qubits)
        channel = np.eye(4 ** len(qubits))
        for rule in self._rules:
            if rule.criteria.instruction_matches(instruction):
                channel = _superoperator(rule.noise.to_matrix()) @ channel
        return channel


def _bind(program: Program, rows: np.ndarray) -> list[Step]:
    """List a program's steps and measurements, with each angle's value in every row."""
    steps = [
        Step(name, wires, tuple(evaluate(angle, rows) for angle in angles))
        for name, wires, angles in program.steps
    ]
    return steps + [Step("Measure", (qubit,)) for qubit in program.measured]


def _count_shared(circuits: list[list[Step]]) -> int:
    """Count the steps with which all circuits begin."""
    for count, (first, *others) in enumerate(zip(*circuits, strict=False)):
        for step in others:
            if step[:2] != first[:2] or not all(map(np.array_equal, step.angles, first.angles)):
                return count
    return min(map(len, circuits))


def _operator(name: str, angles: tuple[float, ...]) -> Any:
    return Measure() if name == "Measure" else getattr(gates, name)(*angles)


@lru_cache(maxsize=10_000)
def _gate_matrix(name: str, angles: tuple[float, ...], noisy: bool) -> np.ndarray:
    """A gate's matrix, or its action on a density matrix. Gradients repeat most angles."""
    matrix = np.eye(2) if name == "Measure" else _operator(name, angles).to_matrix()
    return _superoperator([matrix]) if noisy else matrix


def _superoperator(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """The sum of K (x) conj(K) over Kraus matrices, with each qubit's two bits side by side."""
    kraus = np.array(matrices)
    if kraus.shape[-1] == 2:
        return np.einsum("kab,kcd->acbd", kraus, kraus.conj()).reshape(4, 4)
    kraus = kraus.reshape(-1, 2, 2, 2, 2)
    return np.einsum("kabcd,kefgh->aebfcgdh", kraus, kraus.conj()).reshape(16, 16)
