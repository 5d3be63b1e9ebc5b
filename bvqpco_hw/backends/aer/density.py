"""Density-matrix simulation of a native circuit for many parameter rows at once.

Aer itself builds a new experiment for every row, which costs far more than evolving a few qubits.
Here a state is its real vector of Pauli expectations, and all fixed gates are multiplied out once.
"""

from dataclasses import dataclass

import numpy as np
from qiskit.circuit import Gate, ParameterExpression, QuantumCircuit

from bvqpco_hw.backends.aer.noise import noisy_gate
from bvqpco_hw.backends.device_errors import DeviceErrors

_ZERO = np.array([1.0, 0, 0, 1])
_PROJECTORS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_TRACE = np.array([[1.0, 0, 0, 0]])
_IDENTITY = np.eye(4)
_CHUNK_FLOATS = 1 << 18


@dataclass(eq=False)
class _Step:
    """A fixed channel. On one qubit, it is followed by the next open RZ."""

    qubits: tuple[int, ...]
    matrix: np.ndarray


@dataclass(frozen=True, eq=False)
class NoisyCircuit:
    """A circuit with its noise, cut down to the qubits that it touches."""

    steps: list[_Step]
    turns: np.ndarray
    """The open RZ angles are [values, 1] @ turns."""
    effects: dict[int, np.ndarray]
    """What turns each qubit's Paulis into the chances of its readings, in outcome order."""

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """The (rows, outcomes) table, for rows in the order of the circuit's parameters."""
        angles = values @ self.turns[:-1] + self.turns[-1]
        size = max(_CHUNK_FLOATS // (4 ** len(self.effects) + 16 * angles.shape[1] + 256), 1)
        return np.vstack([self._evolve(angles[i : i + size]) for i in range(0, len(angles), size)])

    def _evolve(self, angles: np.ndarray) -> np.ndarray:
        rows, axes = len(angles), {qubit: 1 + i for i, qubit in enumerate(self.effects)}
        state: np.ndarray = np.ones(rows)
        for _ in axes:
            state = np.multiply.outer(state, _ZERO)
        rotations = iter(_rotations(angles.T))
        # One-qubit channels wait for the next two-qubit gate, so only those touch the state.
        waiting = dict.fromkeys(axes, _IDENTITY)
        for step in self.steps:
            if len(step.qubits) == 1:
                [qubit] = step.qubits
                waiting[qubit] = next(rotations) @ (step.matrix @ waiting[qubit])
            else:
                matrix = step.matrix @ _kron(*(waiting[qubit] for qubit in step.qubits))
                state = _apply(matrix, state, [axes[qubit] for qubit in step.qubits])
                waiting.update(dict.fromkeys(step.qubits, _IDENTITY))
        state = state.reshape(rows, 1, -1)
        for qubit, effect in self.effects.items():
            reading = (effect @ waiting[qubit])[..., None, :, :]
            state = reading @ state.reshape(rows, state.shape[1], 4, -1)
            state = state.reshape(rows, -1, state.shape[-1])
        return state[:, :, 0]


class NoisySimulator:
    """Gives native circuits the noise that `AerSimulator.from_backend` would."""

    def __init__(self, errors: DeviceErrors) -> None:
        self._errors = errors
        self._channels: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    def prepare(self, circuit: QuantumCircuit) -> NoisyCircuit:
        """Multiply out everything that does not depend on the parameters."""
        steps: list[_Step] = []
        latest: dict[int, _Step] = {}
        fixed: dict[int, np.ndarray] = {}
        turns, measured = [], {}
        columns = {parameter: i for i, parameter in enumerate(circuit.parameters)}
        for gate in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in gate.qubits)
            before = [fixed.setdefault(qubit, _IDENTITY) for qubit in qubits]
            if gate.name == "measure":
                measured[circuit.find_bit(gate.clbits[0]).index] = qubits[0]
            elif len(qubits) == 2:
                # Qiskit's matrices have the gate's first qubit as the least significant.
                matrix = self._channel(gate.operation, qubits) @ _kron(*before[::-1])
                step = latest.get(qubits[0])
                if step and step is latest.get(qubits[1]) and step.qubits == qubits[::-1]:
                    step.matrix = matrix @ step.matrix
                else:
                    steps.append(_Step(qubits[::-1], matrix))
                    latest.update(dict.fromkeys(qubits, steps[-1]))
                fixed.update(dict.fromkeys(qubits, _IDENTITY))
            elif gate.name != "rz":
                fixed[qubits[0]] = self._channel(gate.operation, qubits) @ before[0]
            elif gate.is_parameterized():
                turns.append(_linear_form(gate.params[0], columns))
                steps.append(_Step(qubits, before[0]))
                latest[qubits[0]], fixed[qubits[0]] = steps[-1], _IDENTITY
            else:
                fixed[qubits[0]] = _rotations(np.array(float(gate.params[0]))) @ before[0]
        effects = {
            measured[bit]: self._confusion(measured[bit]) @ _PROJECTORS @ fixed[measured[bit]]
            for bit in sorted(measured, reverse=True)
        }
        effects |= {qubit: _TRACE for qubit in fixed if qubit not in effects}
        return NoisyCircuit(steps, np.reshape(turns, (-1, len(columns) + 1)).T, effects)

    def _channel(self, gate: Gate, qubits: tuple[int, ...]) -> np.ndarray:
        if (gate.name, qubits) not in self._channels:
            self._channels[gate.name, qubits] = noisy_gate(gate, qubits, self._errors)
        return self._channels[gate.name, qubits]

    def _confusion(self, qubit: int) -> np.ndarray:
        misread_0, misread_1 = self._errors.qubit(qubit).readout_errors
        return np.array([[1 - misread_0, misread_1], [misread_0, 1 - misread_1]])


def _linear_form(angle: ParameterExpression, columns: dict[object, int]) -> np.ndarray:
    """The slopes and the offset of an angle, which compilation leaves linear in the parameters."""
    form = np.zeros(len(columns) + 1)
    for parameter in angle.parameters:
        form[columns[parameter]] = np.real(angle.gradient(parameter))
    form[-1] = np.real(angle.bind_all(dict.fromkeys(angle.parameters, 0.0)))
    return form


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
    """Apply a two-qubit channel to two axes of each row's state."""
    moved = np.moveaxis(state, axes, (1, 2))
    product = matrix @ moved.reshape(len(state), 16, -1)
    return np.moveaxis(product.reshape(moved.shape), (1, 2), axes)
