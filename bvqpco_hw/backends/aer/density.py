"""Density-matrix simulation of a noisy circuit, for many rows of angles and many chains at once.

A state is its real vector of Pauli expectations, r_P = Tr(P rho), and a channel is its Pauli
transfer matrix. Aer itself builds a new experiment for every row, which costs far more than
evolving a few qubits. Here the fixed gates are multiplied out once, and the rows are the state's
last axis, so that each step of the circuit is one long matrix product.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from bvqpco_hw.backends.aer.schedule import Operation
from bvqpco_hw.backends.aer.true_noise import transfer_matrix

Channels = Callable[[Operation], np.ndarray]
"""Gives a pulse's or a wait's transfer matrices, in shape (chains or 1, 1, d, d). Of two wires,
the lower is the more significant."""

ZERO = np.array([1.0, 0, 0, 1])
"""The state |0><0|."""
_PROJECTORS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_TRACE = np.array([[[[1.0, 0, 0, 0]]]])
_IDENTITY = np.eye(4)[None, None]
_CNOT = transfer_matrix(np.eye(4)[[0, 1, 3, 2]])
_SIGNS = np.array([-1.0, 1.0])[:, None, None]
_CACHED_FLOATS = 1 << 16
"""A batch of states that stays in the processor's cache, with its copy."""


@dataclass(eq=False)
class _Step:
    """A channel on `axis` and perhaps the next or, with no matrix, an RZ by an open angle."""

    axis: int
    matrix: np.ndarray | None = None
    column: int = 0


@dataclass(frozen=True, eq=False)
class NoisyCircuit:
    """A circuit with its noise, cut down to the wires that it touches."""

    wires: list[int]
    """In rising order. Each has one axis of the state."""
    steps: list[_Step]
    last: list[np.ndarray]
    """The channel that ends each axis."""
    measured: list[int]
    """Wires, from an outcome's most significant bit to its least."""

    def endings(self, confusions: np.ndarray, continuing: Iterable[int] = ()) -> list[np.ndarray]:
        """Each axis's last matrix: it is read, left open if `continuing`, or else traced out.

        `confusions` holds the chances [wire, chain, read, prepared].
        """
        endings = dict.fromkeys(self.wires, _TRACE)
        for wire, last in zip(self.wires, self.last, strict=True):
            if wire in self.measured:
                endings[wire] = confusions[wire, :, None] @ _PROJECTORS @ last
            elif wire in continuing:
                endings[wire] = last
        return list(endings.values())


def multiply_out(operations: Sequence[Operation], channels: Channels) -> NoisyCircuit:
    """Multiply all that does not depend on the open angles. Gates must join neighbouring wires."""
    wires = sorted({wire for operation in operations for wire in operation.wires})
    steps: list[_Step] = []
    latest: dict[int, _Step] = {}
    waiting, measured = [_IDENTITY] * len(wires), {}

    def add(axes: list[int], matrix: np.ndarray) -> None:
        step = latest.get(axes[0])
        if step and step.matrix is not None and step is latest.get(axes[-1]):
            if len(axes) == 1:
                sides = (matrix, _IDENTITY) if step.axis == axes[0] else (_IDENTITY, matrix)
                matrix = _kron(*sides)
            step.matrix = matrix @ step.matrix
        else:
            steps.append(_Step(axes[0], matrix))
            latest.update(dict.fromkeys(axes, steps[-1]))
        for axis in axes:
            waiting[axis] = _IDENTITY

    for operation in operations:
        axes = sorted(map(wires.index, operation.wires))
        axis = axes[0]
        if operation.name == "measure":
            measured[operation.value] = operation.wires[0]
        elif operation.name == "rzz":
            add(axes, _CNOT @ _kron(waiting[axis], waiting[axis + 1]))
            steps.append(_Step(axis + 1, column=operation.value))
            latest[axis + 1] = steps[-1]
            add(axes, _CNOT[None, None])
        elif len(axes) == 2:
            add(axes, channels(operation) @ _kron(waiting[axis], waiting[axis + 1]))
        elif operation.name == "turn":
            if waiting[axis] is not _IDENTITY:
                add(axes, waiting[axis])
            steps.append(_Step(axis, column=operation.value))
            latest[axis] = steps[-1]
        else:
            gate = _rz(operation.value) if operation.name == "rz" else channels(operation)
            waiting[axis] = gate @ waiting[axis]
    order = [measured[bit] for bit in sorted(measured, reverse=True)]
    return NoisyCircuit(wires, steps, waiting, order)


class Run(NamedTuple):
    """A circuit with its rows of angles, and how it ends."""

    circuit: NoisyCircuit
    turns: Mapping[int, np.ndarray] | np.ndarray
    """exp(i angle) in each row, by the open angle's column."""
    endings: list[np.ndarray]


def simulate(
    circuits: Sequence[NoisyCircuit], angles: Sequence[np.ndarray], confusions: np.ndarray
) -> list[np.ndarray]:
    """Compute the probabilities of circuits that have the same wires and number of rows.

    Args:
        circuits: What to run on |0...0>.
        angles: Each circuit's open angles in radians, shape (rows, columns).
        confusions: The chances [wire, chain, read, prepared].

    Returns:
        Each circuit's table, shape (rows, chains, outcomes).
    """
    runs = [
        Run(circuit, np.exp(1j * np.ascontiguousarray(own.T)), circuit.endings(confusions))
        for circuit, own in zip(circuits, angles, strict=True)
    ]
    rows, chains = len(angles[0]), confusions.shape[1]
    start = reduce(np.kron, [ZERO] * len(circuits[0].wires))
    tables = []
    for circuit, table in zip(circuits, evolve(start, runs, rows, chains), strict=True):
        bits = [1 + sorted(circuit.measured).index(wire) for wire in circuit.measured]
        by_bit = table.reshape(chains, *[2] * len(bits), rows)
        tables.append(by_bit.transpose(-1, 0, *bits).reshape(rows, chains, -1))
    return tables


def evolve(start: np.ndarray, runs: Sequence[Run], rows: int, chains: int) -> list[np.ndarray]:
    """Apply each run to `start`, shape (4^wires * m,), giving shape (chains, results * m, rows).

    Circuits that measure one state in different bases begin alike, and that part is evolved once.
    """
    trunk, branches = _split(runs) if len(runs) > 1 else ([], [runs[0].circuit.steps])
    most = max(_CACHED_FLOATS // start.size, min(64, 256 * _CACHED_FLOATS // start.size), 1)
    width = -(-rows // -(-rows // most))
    group = max(_CACHED_FLOATS // (start.size * width), 1)
    tables: dict[int, np.ndarray] = {}
    for row, chain in product(range(0, rows, width), range(0, chains, group)):
        batch, part = slice(row, row + width), slice(chain, chain + group)
        state = np.empty((min(group, chains - chain), start.size, min(width, rows - row)))
        state[:] = start[:, None]
        state = _advance(state, trunk, runs[0], batch, part)
        for place, (run, branch) in enumerate(zip(runs, branches, strict=True)):
            final = _advance(state.copy() if trunk or runs[1:] else state, branch, run, batch, part)
            results = 1
            for ending in run.endings:
                final = _of_chains(ending, part) @ final.reshape(len(final), results, 4, -1)
                results *= ending.shape[-2]
            final = final.reshape(len(final), -1, state.shape[-1])
            if place not in tables:
                tables[place] = np.empty((chains, final.shape[1], rows))
            tables[place][part, :, batch] = final
    return list(tables.values())


def _split(runs: Sequence[Run]) -> tuple[list[_Step], list[list[_Step]]]:
    """Find the steps that every run has after the same history, and the rest of each."""
    known: dict[object, int] = {}
    histories = []
    for run in runs:
        latest: dict[int, int] = {}
        history = {}
        for step in run.circuit.steps:
            figures = run.turns[step.column] if step.matrix is None else step.matrix
            axes = range(step.axis, step.axis + 1 + (figures.shape[-2:] == (16, 16)))
            # Adding zero turns a negative zero into the usual one.
            key = (figures.round(13) + 0.0).tobytes(), axes, *map(latest.get, axes)
            number = known.setdefault(key, len(known))
            latest.update(dict.fromkeys(axes, number))
            history[number] = step
        histories.append(history)
    shared = set(known.values()).intersection(*histories)
    trunk = [step for number, step in histories[0].items() if number in shared]
    return trunk, [[step for n, step in own.items() if n not in shared] for own in histories]


def _advance(
    state: np.ndarray, steps: Iterable[_Step], run: Run, batch: slice, part: slice
) -> np.ndarray:
    """Apply steps to the (chains, Pauli terms, rows) state of some rows and chains, in place."""
    (chains, _, rows), spare = state.shape, np.empty_like(state)
    for step in steps:
        if step.matrix is None:
            turns = run.turns[step.column][batch]
            plane = state.reshape(chains * 4**step.axis, 4, -1, rows)[:, 1:3]
            crossed = spare.reshape(2, *plane.shape)[0]
            np.multiply(plane[:, ::-1], _SIGNS * turns.imag, out=crossed)
            plane *= turns.real.copy()
            plane += crossed
        else:
            shape = (chains, 4**step.axis, step.matrix.shape[-1], -1)
            np.matmul(_of_chains(step.matrix, part), state.reshape(shape), out=spare.reshape(shape))
            state, spare = spare, state
    return state


def _of_chains(matrix: np.ndarray, part: slice) -> np.ndarray:
    return matrix if len(matrix) == 1 else matrix[part]


def _rz(angle: float) -> np.ndarray:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])


def _kron(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    """The Kronecker product of two one-qubit channels, chain by chain."""
    both = major[..., :, None, :, None] * minor[..., None, :, None, :]
    return both.reshape(*both.shape[:-4], 16, 16)
