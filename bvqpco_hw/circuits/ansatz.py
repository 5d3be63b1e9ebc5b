"""Real-valued trial states."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.statevector import apply_gate, evolve, zero_states
from bvqpco_hw.circuits.template import Gate

_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Ansatz:
    """A circuit on a line of qubits, in which every RY has an angle of its own.

    "brick" is RY on every qubit, then layers of CZ on alternating neighbours, each followed by RY
    on its two qubits. A layer of "circuit9" is H on every qubit, a chain of CZ, and RY on all.
    """

    kind: str
    qubits: int
    layers: int

    @classmethod
    def covering(cls, qubits: int, surplus: float = 1.0) -> "Ansatz":
        """The shallowest brick circuit with `surplus` angles per degree of freedom."""
        if qubits == 1:
            return cls("brick", 1, 0)
        wanted = surplus * (2**qubits - 1)
        layers, angles = 0, qubits
        while angles < wanted:
            angles += 2 * len(_brick_pairs(qubits, layers))
            layers += 1
        return cls("brick", qubits, layers)

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """The circuit."""
        wires = range(self.qubits)
        turn_all = [Gate("RY", (wire,)) for wire in wires]
        gates = turn_all if self.kind == "brick" or not self.layers else []
        for layer in range(self.layers):
            if self.kind == "brick":
                for pair in _brick_pairs(self.qubits, layer):
                    gates += [Gate("CZ", pair), Gate("RY", pair[:1]), Gate("RY", pair[1:])]
            else:
                gates += [Gate("Hadamard", (wire,)) for wire in wires]
                gates += [Gate("CZ", (wire, wire + 1)) for wire in wires[:-1]] + turn_all
        slots = iter(range(len(gates)))
        return tuple(Gate("RY", g.wires, next(slots), 1.0) if g.name == "RY" else g for g in gates)

    @cached_property
    def parameters(self) -> int:
        """How many angles it takes."""
        return sum(gate.slot is not None for gate in self.gates)

    def states(self, rows: np.ndarray) -> np.ndarray:
        """Simulate the state of each row of angles, as a column."""
        by_slot = rows[0] if len(rows) == 1 else np.ascontiguousarray(rows.T)
        return evolve(zero_states(self.qubits, len(rows)), self.gates, by_slot)

    def linearise(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Simulate the state, and its derivative by each angle as a column.

        d RY(t) / dt = RY(pi) RY(t) / 2
        """
        columns = zero_states(self.qubits)
        for gate in self.gates:
            columns = apply_gate(columns, gate, angles)
            if gate.slot is None:
                continue
            if gate.slot + 1 == columns.shape[1]:
                more = min(_COLUMNS_AT_ONCE, self.parameters - gate.slot)
                columns = np.hstack([columns, np.zeros((len(columns), more))])
            pairs = columns.reshape(1 << gate.wires[0], 2, -1, columns.shape[1])
            pairs[:, 0, :, gate.slot + 1] = -0.5 * pairs[:, 1, :, 0]
            pairs[:, 1, :, gate.slot + 1] = 0.5 * pairs[:, 0, :, 0]
        return columns[:, 0], columns[:, 1:]

    def to_json(self, angles: np.ndarray) -> dict[str, Any]:
        """Describe the ansatz with its angles."""
        shape = {"kind": self.kind, "qubits": self.qubits, "layers": self.layers}
        return {**shape, "angles": angles.tolist()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> tuple["Ansatz", np.ndarray]:
        """Invert `to_json`."""
        return cls(data["kind"], data["qubits"], data["layers"]), np.array(data["angles"])


def _brick_pairs(qubits: int, layer: int) -> list[tuple[int, int]]:
    first = layer % 2 if qubits > 2 else 0
    return [(wire, wire + 1) for wire in range(first, qubits - 1, 2)]


def ansatz_state(data: Mapping[str, Any]) -> np.ndarray:
    """Simulate the state that a trial ended with."""
    ansatz, angles = Ansatz.from_json(data)
    return ansatz.states(angles[None])[:, 0]
