"""Outcome probabilities of a program's statements, for many rows of inputs at once.

The SDK's own entry point parses OpenQASM anew for every row. Here the gates that circuits start
with are run once, and gates are fused into two-qubit blocks. Without noise Braket's simulator takes
the blocks. With an emulator's noise, the state is its real weights on the Pauli strings.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from functools import cache, lru_cache, reduce
from math import pi
from typing import Any, NamedTuple

import numpy as np
from braket.circuits import Instruction, Measure
from braket.circuits.noise_model import MeasureCriteria, NoiseModel
from braket.circuits.translations import BRAKET_GATES
from braket.default_simulator import StateVectorSimulation
from braket.default_simulator.operation import GateOperation

from bvqpco_hw.backends.braket.qasm import Statement

_MOST_ROWS = 256
_MOST_AMPLITUDES = 1 << 18
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PULSES: dict[str, Callable[..., tuple[np.ndarray, np.ndarray]]] = {
    "prx": lambda turn, axis: (turn, axis),
    "rx": lambda turn: (turn, 0 * turn),
    "ry": lambda turn: (turn, pi / 2 + 0 * turn),
    "gpi": lambda axis: (pi + 0 * axis, axis),
    "gpi2": lambda axis: (pi / 2 + 0 * axis, axis),
}
"""The turn and the axis of each gate that is a rotation about the equator."""

Block = tuple[list[int], np.ndarray]
"""Axes of the state, and the matrix that acts on them in each row, or in all."""


class Bound(NamedTuple):
    """A statement with each angle's values, as bytes: one for each row, or one for all."""

    name: str
    qubits: tuple[int, ...]
    angles: tuple[bytes, ...]


class Run(NamedTuple):
    """A circuit on one chain."""

    statements: Sequence[Statement]
    inputs: Mapping[str, np.ndarray]
    wanted: Sequence[int]
    """The measured qubits whose outcomes count, the most significant first."""


class Simulator:
    """Runs circuits on the qubits that they touch, without noise."""

    _levels = 2

    def probabilities(self, runs: Sequence[Run], rows: int) -> list[np.ndarray]:
        """Give a (rows, outcomes) table for each circuit."""
        qubits = sorted({q for run in runs for each in run.statements for q in each.qubits})
        chunk = min(max(_MOST_AMPLITUDES // self._levels ** len(qubits), 1), _MOST_ROWS)
        tables: list[list[np.ndarray]] = [[] for _ in runs]
        for start in range(0, rows, chunk):
            part = range(rows)[start : start + chunk]
            circuits = [_bind(run, slice(part.start, part.stop)) for run in runs]
            shared = _count_shared(circuits)
            trunk = self._start(len(qubits), len(part))
            trunk = self._evolve(trunk, self._fuse(circuits[0][:shared], qubits))
            for run, circuit, table in zip(runs, circuits, tables, strict=True):
                chances = self._chances(self._evolve(trunk, self._fuse(circuit[shared:], qubits)))
                axes = [qubits.index(qubit) + 1 for qubit in run.wanted]
                chances = np.moveaxis(chances, axes, range(1, len(axes) + 1))
                table.append(chances.reshape(len(part), 1 << len(axes), -1).sum(axis=2))
        return [np.vstack(table) for table in tables]

    def _fuse(self, circuit: Sequence[Bound], qubits: list[int]) -> Iterator[Block]:
        """Merge one-qubit gates into the next two-qubit gate, in every row."""
        identity = np.eye(self._levels)[None]
        waiting: dict[int, np.ndarray] = {}
        for gate in circuit:
            matrices = self._matrices(gate)
            before = [waiting.pop(qubit, identity) for qubit in gate.qubits]
            if len(before) == 1:
                waiting[gate.qubits[0]] = matrices @ before[0]
            else:
                pair = before[0][:, :, None, :, None] * before[1][:, None, :, None, :]
                axes = list(map(qubits.index, gate.qubits))
                yield axes, matrices @ pair.reshape(-1, *matrices.shape[1:])
        yield from (([qubits.index(qubit)], matrices) for qubit, matrices in waiting.items())

    def _matrices(self, gate: Bound) -> np.ndarray:
        return _unitaries(gate.name, gate.angles)

    def _start(self, width: int, rows: int) -> Any:
        return [StateVectorSimulation(width, shots=0, batch_size=1) for _ in range(rows)]

    def _evolve(self, states: Any, blocks: Iterator[Block]) -> Any:
        states, listed = list(map(copy, states)), list(blocks)
        for row, state in enumerate(states):
            state.evolve([_Block(axes, each[row % len(each)]) for axes, each in listed])
        return states

    def _chances(self, states: Any) -> np.ndarray:
        shape = (-1, *[2] * states[0].qubit_count)
        return np.array([state.probabilities for state in states]).reshape(shape)


class NoisySimulator(Simulator):
    """Adds an emulator's noise, except to Z rotations, for which a QPU plays no pulse."""

    _levels = 4

    def __init__(self, noise: NoiseModel) -> None:
        rules = noise.get_instructions_by_type()
        readout = [r for r in rules.readout_noise if isinstance(r.criteria, MeasureCriteria)]
        self._rules = [*rules.gate_noise, *readout]
        self._noise_after = cache(self._find_noise)
        # The copies of a gate on the other chains are the same but for their noise.
        self._ideal = lru_cache(maxsize=2000)(lambda *gate: _transfer(_unitaries(*gate)))

    def _matrices(self, gate: Bound) -> np.ndarray:
        ideal = self._ideal(gate.name, gate.angles)
        if gate.name == "rz":
            return ideal
        return self._noise_after(gate.name, gate.qubits, len(gate.angles)) @ ideal

    def _start(self, width: int, rows: int) -> Any:
        zeros = reduce(np.multiply.outer, [np.array([1.0, 0, 0, 1])] * width)
        return np.broadcast_to(zeros, (rows, *zeros.shape))

    def _evolve(self, states: Any, blocks: Iterator[Block]) -> Any:
        for axes, matrices in blocks:
            order = [0, *(axis + 1 for axis in axes)]
            order += [axis for axis in range(states.ndim) if axis not in order]
            flat = states.transpose(order).reshape(len(states), matrices.shape[1], -1)
            states = (matrices @ flat).reshape(states.shape).transpose(np.argsort(order))
        return states

    def _chances(self, states: Any) -> np.ndarray:
        for _ in range(states.ndim - 1):
            states = np.tensordot(states[:, ::3], [[0.5, 0.5], [0.5, -0.5]], (1, 0))
        return states

    def _find_noise(self, name: str, qubits: tuple[int, ...], angles: int) -> np.ndarray:
        operator = Measure() if name == "measure" else BRAKET_GATES[name](*[0.0] * angles)
        instruction, channel = Instruction(operator, qubits), np.eye(4 ** len(qubits))
        for rule in self._rules:
            if rule.criteria.instruction_matches(instruction):
                channel = _transfer(np.array(rule.noise.to_matrix())).sum(axis=0) @ channel
        return channel


class _Block(GateOperation):
    """A product of gates, which unlike Braket's `Unitary` is not checked again in every row."""

    def __init__(self, targets: Sequence[int], matrix: np.ndarray) -> None:
        super().__init__(targets)
        self._matrix = matrix

    @property
    def _base_matrix(self) -> np.ndarray:
        return self._matrix

    @property
    def gate_type(self) -> str:
        return "unitary"


def _bind(run: Run, rows: slice) -> list[Bound]:
    def values(argument: str) -> bytes:
        column = run.inputs.get(argument)
        return (np.array([float(argument)]) if column is None else column[rows]).tobytes()

    return [Bound(s.name, s.qubits, tuple(map(values, s.arguments))) for s in run.statements]


def _count_shared(circuits: list[list[Bound]]) -> int:
    """Count the gates with which all circuits begin."""
    for count, (first, *others) in enumerate(zip(*circuits, strict=False)):
        if any(gate != first for gate in others):
            return count
    return min(map(len, circuits))


def _unitaries(name: str, angles: tuple[bytes, ...]) -> np.ndarray:
    """A gate's matrix in each row, up to a phase."""
    values = np.broadcast_arrays(*map(np.frombuffer, angles))
    if name == "rz":
        return np.exp(0.5j * np.outer(values[0], [-1, 1]))[:, None] * np.eye(2)
    if name not in _PULSES:
        return _fixed_unitary(name, *(float(value.item()) for value in values))
    turn, axis = (value[:, None, None] for value in _PULSES[name](*values))
    direction = np.cos(axis) * _PAULIS[1] + np.sin(axis) * _PAULIS[2]
    return np.cos(turn / 2) * _PAULIS[0] - 1j * np.sin(turn / 2) * direction


@cache
def _fixed_unitary(name: str, *angles: float) -> np.ndarray:
    return BRAKET_GATES["i" if name == "measure" else name](*angles).to_matrix()[None]


@cache
def _pauli_basis(size: int) -> np.ndarray:
    strings = _PAULIS if size == 2 else [np.kron(a, b) for a in _PAULIS for b in _PAULIS]
    return np.reshape(strings, (size**2, -1)) / np.sqrt(size)


def _transfer(matrices: np.ndarray) -> np.ndarray:
    """What rho -> K rho K† does to the weights of the Pauli strings, for each K."""
    count, size, _ = matrices.shape
    both = matrices[:, :, None, :, None] * matrices.conj()[:, None, :, None, :]
    basis = _pauli_basis(size)
    return (basis.conj() @ both.reshape(count, size**2, -1) @ basis.T).real.copy()
