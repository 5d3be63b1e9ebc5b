"""Density-matrix simulation of a native circuit for many parameter rows and chains at once.

Aer itself builds a new experiment for every row, which costs far more than evolving a few qubits.
Here a state is its real vector of Pauli expectations, and all fixed gates are multiplied out once.
Every matrix has a leading axis of chains.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bvqpco_hw.backends.aer.schedule import Operation
from bvqpco_hw.backends.aer.sweep import Sweep, evolve, swap_qubits, sweep_pays

_ZERO = np.array([1.0, 0, 0, 1])
_PROJECTORS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_TRACE = np.array([[1.0, 0, 0, 0]])
_IDENTITY = np.eye(4)
_CHUNK_FLOATS = 1 << 18


@dataclass(eq=False)
class _Step:
    """A fixed channel. On one wire, it is followed by the next open RZ."""

    wires: tuple[int, ...]
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class NoisyCircuit:
    """A circuit with its noise, cut down to the wires that it touches."""

    steps: list[_Step]
    turns: np.ndarray
    """The open RZ angles are [values, 1] @ turns."""
    last: dict[int, np.ndarray]
    """The channel that ends each wire."""
    measured: list[int]
    """Wires, from an outcome's most significant bit to its least."""

    def bind(
        self, values: np.ndarray, confusions: np.ndarray
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Give the rows' open RZ angles, and how each wire is read."""
        effects = {wire: confusions[wire] @ _PROJECTORS @ self.last[wire] for wire in self.measured}
        effects |= {wire: _TRACE for wire in self.last if wire not in effects}
        return values @ self.turns[:-1] + self.turns[-1], effects

    def evolve(
        self, angles: np.ndarray, effects: dict[int, np.ndarray], chains: int, *, join: bool
    ) -> np.ndarray:
        """The (rows, chains, outcomes) table, with each row's own small matrices."""
        floats = chains * (4 ** len(effects) + 256) + 16 * angles.shape[1]
        size = max(_CHUNK_FLOATS // floats, 1)
        chunks = (angles[i : i + size] for i in range(0, len(angles), size))
        return np.vstack([self._evolve(chunk, effects, chains, join=join) for chunk in chunks])

    @cached_property
    def sweep(self) -> Sweep:
        """The same circuit, laid out for many rows."""
        return Sweep(((step.wires, step.matrix) for step in self.steps), list(self.last))

    def _evolve(
        self, angles: np.ndarray, effects: dict[int, np.ndarray], chains: int, *, join: bool
    ) -> np.ndarray:
        batch, axes = (len(angles), chains), {wire: 2 + i for i, wire in enumerate(effects)}
        state: np.ndarray = np.ones(batch)
        for _ in axes:
            state = np.multiply.outer(state, _ZERO)
        rotations = iter(_rotations(angles.T[:, :, None]))
        # One-qubit channels wait for the next two-qubit gate, so only those touch the state.
        waiting = dict.fromkeys(axes, _IDENTITY)
        # With `join`, a pair's channel waits too, until a wire of it meets another partner.
        held: dict[tuple[int, ...], np.ndarray] = {}
        for step in self.steps:
            if len(step.wires) == 1:
                [wire] = step.wires
                waiting[wire] = next(rotations) @ (step.matrix @ waiting[wire])
            else:
                matrix = step.matrix @ _kron(*(waiting[wire] for wire in step.wires))
                waiting.update(dict.fromkeys(step.wires, _IDENTITY))
                if step.wires[::-1] in held:
                    held[step.wires] = swap_qubits(held.pop(step.wires[::-1]))
                if step.wires in held:
                    matrix = matrix @ held.pop(step.wires)
                due = [pair for pair in held if set(pair) & set(step.wires)]
                held[step.wires] = matrix
                for pair in due if join else [step.wires]:
                    state = _apply(held.pop(pair), state, [axes[wire] for wire in pair])
        for pair, matrix in held.items():
            state = _apply(matrix, state, [axes[wire] for wire in pair])
        state = state.reshape(*batch, 1, -1)
        for wire, effect in effects.items():
            reading = (effect @ waiting[wire])[..., None, :, :]
            state = reading @ state.reshape(*batch, state.shape[2], 4, -1)
            state = state.reshape(*batch, -1, state.shape[-1])
        return state[..., 0]


def simulate(
    circuits: Sequence[NoisyCircuit], values: np.ndarray, confusions: np.ndarray, *, quick: bool
) -> list[np.ndarray]:
    """The (rows, chains, outcomes) tables of circuits with the same wires and parameter rows.

    `confusions` holds the chances [wire, chain, read, prepared]. `quick` allows quicker ways,
    which round differently.
    """
    bound = [(circuit, circuit.bind(values, confusions)) for circuit in circuits]
    chains = confusions.shape[1]
    if quick and sweep_pays(len(circuits[0].last), len(values)):
        return evolve([circuit.sweep.bind(*own) for circuit, own in bound], len(values), chains)
    return [circuit.evolve(*own, chains, join=quick) for circuit, own in bound]


def multiply_out(
    operations: Sequence[Operation], parameters: int, channel: Callable[[Operation], np.ndarray]
) -> NoisyCircuit:
    """Multiply everything that does not depend on the parameters, given the pulses and waits."""
    steps: list[_Step] = []
    latest: dict[int, _Step] = {}
    fixed: dict[int, np.ndarray] = {}
    turns, measured = [], {}
    for operation in operations:
        name, wires, value = operation
        if name == "barrier":
            continue
        before = [fixed.setdefault(wire, _IDENTITY) for wire in wires]
        if name == "measure":
            measured[value] = wires[0]
        elif len(wires) == 2:
            # Qiskit's matrices have the gate's first qubit as the least significant.
            matrix = channel(operation) @ _kron(*before[::-1])
            step = latest.get(wires[0])
            if step and step is latest.get(wires[1]) and step.wires == wires[::-1]:
                step.matrix = matrix @ step.matrix
            else:
                steps.append(_Step(wires[::-1], matrix))
                latest.update(dict.fromkeys(wires, steps[-1]))
            fixed.update(dict.fromkeys(wires, _IDENTITY))
        elif name == "turn":
            turns.append(value)
            steps.append(_Step(wires, before[0]))
            latest[wires[0]], fixed[wires[0]] = steps[-1], _IDENTITY
        elif name == "rz":
            fixed[wires[0]] = _rotations(np.array(value)) @ before[0]
        else:
            fixed[wires[0]] = channel(operation) @ before[0]
    order = [measured[bit] for bit in sorted(measured, reverse=True)]
    return NoisyCircuit(steps, np.reshape(turns, (-1, parameters + 1)).T, fixed, order)


def _rotations(angles: np.ndarray) -> np.ndarray:
    """The transfer matrix of RZ for each angle."""
    matrices = np.zeros((*angles.shape, 4, 4))
    matrices[..., 0, 0] = matrices[..., 3, 3] = 1
    matrices[..., 1, 1] = matrices[..., 2, 2] = np.cos(angles)
    matrices[..., 2, 1] = np.sin(angles)
    matrices[..., 1, 2] = -matrices[..., 2, 1]
    return matrices


def _kron(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    """The Kronecker product of two one-qubit channels, row by row."""
    product = major[..., :, None, :, None] * minor[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], 16, 16)


def _apply(matrix: np.ndarray, state: np.ndarray, axes: list[int]) -> np.ndarray:
    """Apply a two-qubit channel to two axes of each row's and chain's state."""
    moved = np.moveaxis(state, axes, (2, 3))
    product = matrix @ moved.reshape(*state.shape[:2], 16, -1)
    return np.moveaxis(product.reshape(moved.shape), (2, 3), axes)
