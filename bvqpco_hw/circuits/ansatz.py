"""Trial states: circuits in which every open rotation has a slot of its own."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.derivatives import Run, linearise, split_into_runs
from bvqpco_hw.circuits.staged.circuit import Stages
from bvqpco_hw.circuits.staged.pair_gates import pair_circuit
from bvqpco_hw.circuits.statevector import evolve, zero_states
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.circuits.traced import Links, Traced


@dataclass(frozen=True)
class Ansatz:
    """A circuit on a line of qubits. Its angles are those of its open rotations, in order.

    "brick" is RY on every qubit, then layers of CZ on alternating neighbours, each followed by RY
    on its two qubits. A layer of "circuit9" is H on every qubit, a chain of CZ, and RY on all.
    A layer of "multigrid" is one of its stages. "own" is a user's function, and has no layers.
    """

    kind: str
    qubits: int
    layers: int
    _: KW_ONLY
    traced: Traced | None = None
    stages: Stages = ()

    @classmethod
    def of(cls, traced: Traced) -> "Ansatz":
        """A user's circuit."""
        return cls("own", traced.qubits, 0, traced=traced)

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
        if self.traced:
            return self.traced.gates()
        wires = range(self.qubits)
        turn_all = [Gate("RY", (wire,)) for wire in wires]
        gates = turn_all if self.kind == "brick" or not self.layers else []
        if self.stages:
            gates = pair_circuit(self.qubits, self.pairs)
        for layer in range(0 if self.stages else self.layers):
            if self.kind == "brick":
                for pair in _brick_pairs(self.qubits, layer):
                    gates += [Gate("CZ", pair), Gate("RY", pair[:1]), Gate("RY", pair[1:])]
            else:
                gates += [Gate("Hadamard", (wire,)) for wire in wires]
                gates += [Gate("CZ", (wire, wire + 1)) for wire in wires[:-1]] + turn_all
        slots = iter(range(len(gates)))
        return tuple(Gate("RY", g.wires, next(slots), 1.0) if g.name == "RY" else g for g in gates)

    @property
    def pairs(self) -> list[int]:
        """The first wire of each of the stages' gates."""
        return [wire for stage in self.stages for wire in stage]

    @cached_property
    def parameters(self) -> int:
        """How many angles it takes."""
        return sum(gate.slot is not None for gate in self.gates)

    @cached_property
    def real(self) -> bool:
        """Whether its states are real vectors."""
        return self.traced is None or self.traced.real

    @property
    def freedom(self) -> int:
        """In how many directions the angles can move the state, at most."""
        return self.traced.freedom if self.traced else min(self.parameters, 2**self.qubits - 1)

    @cached_property
    def links(self) -> Links | None:
        """How the angles follow from those of a user's function."""
        return Links(self.traced) if self.traced else None

    @property
    def tied(self) -> bool:
        """Whether some rotations share an angle of the user's, and so must move together."""
        return self.links is not None and self.links.moves is not None

    def confine(self, rows: np.ndarray) -> np.ndarray:
        """Project rows of moves, or of derivatives, onto the moves that keep angles tied."""
        moves = self.links.moves if self.links else None
        return rows if moves is None else rows @ moves @ moves.T

    def states(self, rows: np.ndarray) -> np.ndarray:
        """Simulate the state of each row of angles, as a column."""
        by_slot = rows[0] if len(rows) == 1 else np.ascontiguousarray(rows.T)
        return evolve(zero_states(self.qubits, len(rows)), self.gates, by_slot)

    def linearise(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Simulate the state, and its derivative by each angle as a column."""
        return linearise(self._runs, self.qubits, angles)

    @cached_property
    def _runs(self) -> list[Run]:
        return split_into_runs(self.gates, self.qubits)

    def to_json(self, angles: np.ndarray) -> dict[str, Any]:
        """Describe the ansatz with its angles."""
        data: dict[str, Any] = {"kind": self.kind, "qubits": self.qubits, "layers": self.layers}
        if self.traced and self.links:
            data["traced"] = self.traced.model_dump(mode="json")
            data["function_angles"] = self.links.to_angles(angles).tolist()
        if self.stages:
            data["stages"] = [list(stage) for stage in self.stages]
        return {**data, "angles": angles.tolist()}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> tuple["Ansatz", np.ndarray]:
        """Invert `to_json`."""
        traced = Traced.model_validate(data["traced"]) if "traced" in data else None
        stages = tuple(map(tuple, data.get("stages", ())))
        ansatz = cls(data["kind"], data["qubits"], data["layers"], traced=traced, stages=stages)
        return ansatz, np.array(data["angles"])


def _brick_pairs(qubits: int, layer: int) -> list[tuple[int, int]]:
    first = layer % 2 if qubits > 2 else 0
    return [(wire, wire + 1) for wire in range(first, qubits - 1, 2)]


def ansatz_state(data: Mapping[str, Any]) -> np.ndarray:
    """Simulate the state that a trial ended with."""
    ansatz, angles = Ansatz.from_json(data)
    return ansatz.states(angles[None])[:, 0]
