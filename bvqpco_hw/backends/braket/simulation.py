"""Outcome probabilities of a Braket circuit, noisy or not, for many rows of inputs.

The SDK's own entry point parses OpenQASM anew for every row. Here the gates are first fused into
two-qubit blocks, for all rows at once, and only the blocks go through Braket's simulator.
A noisy circuit evolves its density matrix as a state vector in which each qubit has two bits.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from braket.circuits import Circuit, FreeParameter, Gate, Noise
from braket.default_simulator import StateVectorSimulation
from braket.default_simulator.operation import GateOperation

_ROWS_AT_ONCE = 64

Block = tuple[tuple[int, ...], np.ndarray]
"""Wires, and a matrix on them for each row or one for all rows."""


class _Matrix(GateOperation):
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


class Simulation:
    """One circuit, cut down to the qubits that it touches."""

    def __init__(self, circuit: Circuit, measured: Sequence[int]) -> None:
        qubits = [*measured, *sorted(set(circuit.qubits) - set(measured))]
        self._width, self._outcomes = len(qubits), 1 << len(measured)
        self._noisy = any(isinstance(step.operator, Noise) for step in circuit.instructions)
        self._operators = [
            (tuple(map(qubits.index, step.target)), step.operator)
            for step in circuit.instructions
            if isinstance(step.operator, Gate | Noise)
        ]

    def probabilities(self, inputs: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Compute the (rows, outcomes) table."""
        table = np.empty((rows, self._outcomes))
        for start in range(0, rows, _ROWS_AT_ONCE):
            chunk = range(start, min(start + _ROWS_AT_ONCE, rows))
            values = {name: column[chunk].tolist() for name, column in inputs.items()}
            blocks = list(self._fuse(values))
            for offset, row in enumerate(chunk):
                table[row] = self._run([(w, m[offset % len(m)]) for w, m in blocks])
        return table

    def _run(self, blocks: list[Block]) -> np.ndarray:
        bits = 2 if self._noisy else 1
        simulation = StateVectorSimulation(bits * self._width, shots=0, batch_size=1)
        simulation.evolve(
            [
                _Matrix([bits * wire + bit for wire in wires for bit in range(bits)], matrix)
                for wires, matrix in blocks
            ]
        )
        if self._noisy:
            diagonal = (slice(None, None, 3),) * self._width
            weights = simulation.state_vector.reshape((4,) * self._width)[diagonal].real
        else:
            weights = simulation.probabilities
        return weights.reshape(self._outcomes, -1).sum(axis=1)

    def _fuse(self, values: Mapping[str, list[float]]) -> Iterator[Block]:
        """Fold one-qubit gates into the next two-qubit gate on their wire."""
        identity = np.eye(4 if self._noisy else 2)[None]
        waiting = dict.fromkeys(range(self._width), identity)
        for wires, operator in self._operators:
            matrices = self._matrices(operator, values)
            if len(wires) == 1:
                waiting[wires[0]] = matrices @ waiting[wires[0]]
                continue
            before = np.einsum("rab,rcd->racbd", *(waiting[wire] for wire in wires))
            waiting.update(dict.fromkeys(wires, identity))
            yield wires, matrices @ before.reshape(-1, *matrices.shape[1:])
        yield from (((wire,), matrices) for wire, matrices in waiting.items())

    def _matrices(self, operator: Any, values: Mapping[str, list[float]]) -> np.ndarray:
        parameters = getattr(operator, "parameters", [])
        columns = [values[p.name] if isinstance(p, FreeParameter) else [p] for p in parameters]
        rows = max(map(len, columns), default=1)
        arguments = (tuple(column[row % len(column)] for column in columns) for row in range(rows))
        return np.array([_matrix(type(operator), row, self._noisy) for row in arguments])


@lru_cache(maxsize=10_000)
def _matrix(kind: type, arguments: tuple[float, ...], noisy: bool) -> np.ndarray:
    """A gate's matrix, or its action on a density matrix. Gradients repeat most angles."""
    matrix = kind(*arguments).to_matrix()
    if not noisy:
        return matrix
    kraus = np.array(matrix if issubclass(kind, Noise) else [matrix])
    if kraus.shape[-1] == 2:
        return np.einsum("kab,kcd->acbd", kraus, kraus.conj()).reshape(4, 4)
    kraus = kraus.reshape(-1, 2, 2, 2, 2)
    return np.einsum("kabcd,kefgh->aebfcgdh", kraus, kraus.conj()).reshape(16, 16)
