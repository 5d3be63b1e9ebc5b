"""A Qiskit `QuantumCircuit` as a PennyLane function. It is read, so Qiskit is never imported."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError

_GATES = {
    **{"rx": "RX", "ry": "RY", "rz": "RZ", "p": "PhaseShift", "u": "U3", "id": "Identity"},
    **{"h": "Hadamard", "x": "PauliX", "y": "PauliY", "z": "PauliZ", "cx": "CNOT", "cz": "CZ"},
}
_WITHOUT_EFFECT = ("barrier", "delay")


def is_qiskit_circuit(value: Any) -> bool:
    """Tell whether an object is a `QuantumCircuit`."""
    return any(own.__name__ == "QuantumCircuit" for own in type(value).__mro__)


class QiskitFunction:
    """Applies a circuit's gates, less its final measurements.

    The angles are in the order of `circuit.parameters`. Qiskit's qubit 0 is the least significant,
    so it goes on the last wire: the circuit's `Statevector` is then the solution, entry by entry.
    """

    __name__ = "QuantumCircuit"

    def __init__(self, circuit: Any) -> None:
        self._circuit, self._parameters = circuit, list(circuit.parameters)
        if circuit.num_clbits:
            self._circuit = circuit.remove_final_measurements(inplace=False)

    @property
    def angles(self) -> int:
        """How many parameters the circuit has."""
        return len(self._parameters)

    def __call__(self, angles: np.ndarray, wires: Sequence[int]) -> None:
        """Apply the gates to as many wires as the circuit has qubits."""
        if (width := self._circuit.num_qubits) != len(wires):
            raise InputError(f"the circuit has {width} qubits. Build it on {len(wires)}.")
        values = dict(zip(self._parameters, angles.ravel().tolist(), strict=True))
        _apply_circuit(self._circuit, wires[::-1], values)


def _apply_circuit(circuit: Any, wires: Sequence[int], values: Mapping[Any, float]) -> None:
    import pennylane as qml

    if phase := _evaluate(circuit.global_phase, values):
        qml.GlobalPhase(-phase)  # It matters under a control.
    for instruction in circuit.data:
        own = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        _apply(instruction.operation, own, values)


def _apply(gate: Any, wires: Sequence[int], values: Mapping[Any, float]) -> None:
    import pennylane as qml

    if gate.name in _GATES:
        getattr(qml, _GATES[gate.name])(*(_evaluate(p, values) for p in gate.params), wires=wires)
    elif hasattr(gate, "modifiers"):
        _apply_modified(gate.base_op, gate.modifiers, wires, values)
    elif _is_plainly_controlled(gate):
        _apply_modified(gate.base_gate, [gate], wires, values)
    elif getattr(gate, "definition", None) is not None:
        _apply_circuit(gate.definition, wires, values)
    elif gate.name not in _WITHOUT_EFFECT:
        raise InputError(
            f"its '{gate.name}' is not made of gates. An ansatz must be unitary: no measurement "
            "before its end, reset or condition."
        )


def _is_plainly_controlled(gate: Any) -> bool:
    """Whether it is its base gate under controls, with no phase or ancilla of its own."""
    if (base := getattr(gate, "base_gate", None)) is None:
        return False
    same_wires = gate.num_qubits == gate.num_ctrl_qubits + base.num_qubits
    return same_wires and len(gate.params) == len(base.params)


def _apply_modified(
    gate: Any, modifiers: Sequence[Any], wires: Sequence[int], values: Mapping[Any, float]
) -> None:
    """Apply a gate under controls or inverted. The last modifier is the outermost."""
    import pennylane as qml

    if not modifiers:
        _apply(gate, wires, values)
        return
    outer, rest = modifiers[-1], partial(_apply_modified, gate, modifiers[:-1], values=values)
    if type(outer).__name__ == "PowerModifier":
        raise InputError(f"it raises '{gate.name}' to a power. Scale the gate's angle instead.")
    if count := getattr(outer, "num_ctrl_qubits", 0):
        states = [outer.ctrl_state >> place & 1 for place in range(count)]
        qml.ctrl(rest, wires[:count], states)(wires[count:])
    else:
        qml.adjoint(rest, lazy=False)(wires)


def _evaluate(expression: Any, values: Mapping[Any, float]) -> float:
    if parameters := getattr(expression, "parameters", None):
        expression = expression.bind({own: values[own] for own in parameters})
    return float(expression)
