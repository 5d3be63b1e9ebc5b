"""Trial states |psi(theta)> = V(theta)|0...0>: the interface, and its implementations."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from bvqpco_hw.circuits.blocks import shift
from bvqpco_hw.circuits.mps.staircase import Stages, pair_circuit
from bvqpco_hw.circuits.statevector import Run, evolve, linearise, split_into_runs, zero_states
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.circuits.user.traced import Links, Traced


class Ansatz(ABC):
    """A circuit V(theta) on a line of qubits, in which every open rotation has a slot of its own.

    An implementation gives `qubits`, `gates` and `describe`. The other members have defaults that
    suit real gates whose angles are free of each other.
    """

    qubits: int

    @property
    @abstractmethod
    def gates(self) -> tuple[Gate, ...]:
        """The circuit. Its open rotations take the slots 0, 1, ... in order."""

    @abstractmethod
    def describe(self, angles: np.ndarray) -> dict[str, Any]:
        """Give the stored fields: "kind", "qubits", "layers", and any that rebuild the circuit."""

    @cached_property
    def parameters(self) -> int:
        """How many slots it has, and so the length of theta."""
        return sum(gate.slot is not None for gate in self.gates)

    @property
    def real(self) -> bool:
        """Whether its states are real vectors."""
        return True

    @property
    def freedom(self) -> int:
        """In how many directions the angles can move the state, at most."""
        return min(self.parameters, 2**self.qubits - 1)

    @property
    def own_angles(self) -> int:
        """How many angles its author sees. Several slots may follow from one of them."""
        return self.parameters

    def to_slots(self, angles: np.ndarray) -> np.ndarray:
        """Turn the author's angles, in shape (own_angles,), into theta."""
        return angles

    @property
    def tied(self) -> bool:
        """Whether some rotations share an angle, and so must move together."""
        return False

    def confine(self, rows: np.ndarray) -> np.ndarray:
        """Project moves or derivatives, in shape (..., parameters), so that angles stay tied."""
        return rows

    def deeper(self) -> "Ansatz | None":
        """Give the next circuit to try if this one falls short, or None if there is none."""
        return None

    def states(self, rows: np.ndarray) -> np.ndarray:
        """Simulate rows of angles, in shape (rows, parameters), giving shape (2^n, rows)."""
        by_slot = rows[0] if len(rows) == 1 else np.ascontiguousarray(rows.T)
        return evolve(zero_states(self.qubits, len(rows)), self.gates, by_slot)

    def linearise(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Simulate psi and d psi / d theta, in shapes (2^n,) and (2^n, parameters)."""
        return linearise(self._runs, self.qubits, angles)

    @cached_property
    def _runs(self) -> list[Run]:
        return split_into_runs(self.gates, self.qubits)

    def to_json(self, angles: np.ndarray) -> dict[str, Any]:
        """Describe the ansatz with its angles theta, as a trial stores it."""
        return {**self.describe(angles), "angles": angles.tolist()}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> tuple["Ansatz", np.ndarray]:
        """Invert `to_json`."""
        ansatz: Ansatz
        if data["kind"] == "own":
            ansatz = UserAnsatz(Traced.model_validate(data["traced"]))
        elif data["kind"] == "axes":
            ansatz = AxesAnsatz(tuple(data["axes"]), data["layers"])
        elif data["kind"] == "multigrid":
            ansatz = MultigridAnsatz(data["qubits"], tuple(map(tuple, data.get("stages", ()))))
        else:
            ansatz = LayeredAnsatz(data["kind"], data["qubits"], data["layers"])
        return ansatz, np.array(data["angles"])


@dataclass(frozen=True)
class LayeredAnsatz(Ansatz):
    """A hardware-efficient circuit that repeats one pattern of RY and CZ gates.

    "brick" is RY on every qubit, then layers of CZ on alternating neighbours, each followed by RY
    on its two qubits (Bravo-Prieto et al., arXiv:1909.05820). A layer of "circuit9" is H on every
    qubit, a chain of CZ, and RY on all (after Sim et al., arXiv:1905.10876).
    """

    pattern: str
    qubits: int
    layers: int

    @classmethod
    def covering(cls, qubits: int, surplus: float = 1.0) -> "LayeredAnsatz":
        """The shallowest brick circuit with `surplus` angles for each of 2^n - 1 directions."""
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
        """The layers, one after another."""
        wires = range(self.qubits)
        turn_all = [Gate("RY", (wire,)) for wire in wires]
        gates = turn_all if self.pattern == "brick" or not self.layers else []
        for layer in range(self.layers):
            if self.pattern == "brick":
                for pair in _brick_pairs(self.qubits, layer):
                    gates += [Gate("CZ", pair), Gate("RY", pair[:1]), Gate("RY", pair[1:])]
            else:
                gates += [Gate("Hadamard", (wire,)) for wire in wires]
                gates += [Gate("CZ", (wire, wire + 1)) for wire in wires[:-1]] + turn_all
        return _number_slots(gates)

    def deeper(self) -> "LayeredAnsatz | None":
        """Add a layer, and a tenth more. One qubit has nothing to entangle."""
        more = 1 + self.layers // 10
        return replace(self, layers=self.layers + more) if self.qubits > 1 else None

    def describe(self, angles: np.ndarray) -> dict[str, Any]:
        """Store the pattern as the kind."""
        return {"kind": self.pattern, "qubits": self.qubits, "layers": self.layers}


@dataclass(frozen=True)
class AxesAnsatz(Ansatz):
    """A brick circuit on each axis of a grid, after one CZ between each axis and the next.

    Its states have Schmidt rank 2 between axes, which holds nearly all of a smooth field. With the
    links idle it prepares any product that the bricks can, so a start is fitted axis by axis.
    """

    axes: tuple[int, ...]
    """The qubits of each, the slowest first."""
    layers: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "qubits", sum(self.axes))

    @classmethod
    def on(cls, axes: Sequence[int], layers: int | None = None) -> "AxesAnsatz":
        """By default take 4 (m - 2) layers, and at least 2, for m qubits on the widest axis."""
        return cls(tuple(axes), max(4 * (max(axes) - 2), 2) if layers is None else layers)

    @cached_property
    def bricks(self) -> list[LayeredAnsatz]:
        """Each axis's own circuit. A short axis stops at twice the angles that it has entries."""
        most = (LayeredAnsatz.covering(min(qubits, 8), 2.2).layers for qubits in self.axes)
        return [
            LayeredAnsatz("brick", qubits, min(self.layers, limit))
            for qubits, limit in zip(self.axes, most, strict=True)
        ]

    @cached_property
    def _links(self) -> list[int]:
        """The first wire of each."""
        return [end - 1 for end in accumulate(self.axes[:-1])]

    @cached_property
    def _linked(self) -> list[int]:
        return sorted({wire + side for wire in self._links for side in (0, 1)})

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """RY on every qubit, the links, RY on their qubits, and the bricks' layers."""
        gates = [Gate("RY", (wire,)) for wire in range(self.qubits)]
        gates += [Gate("CZ", (wire, wire + 1)) for wire in self._links]
        gates += [Gate("RY", (wire,)) for wire in self._linked]
        for brick, first in zip(self.bricks, accumulate(self.axes, initial=0), strict=False):
            gates += shift(brick.gates[brick.qubits :], first)
        return _number_slots(gates)

    def product_angles(self, by_axis: Sequence[np.ndarray]) -> np.ndarray:
        """Give the angles that prepare the product of the bricks' states at these angles.

        Each link's first qubit stays in |0>, so the link does nothing. Its second is in |+>, where
        a small turn of the first entangles most.
        """
        pairs = list(zip(by_axis, self.axes, strict=True))
        wanted = np.concatenate([angles[:qubits] for angles, qubits in pairs])
        before = wanted.copy()
        before[self._linked], before[self._links] = np.pi / 2, 0
        rest = [angles[qubits:] for angles, qubits in pairs]
        return np.concatenate([before, (wanted - before)[self._linked], *rest])

    def describe(self, angles: np.ndarray) -> dict[str, Any]:
        """Store the axes."""
        axes = list(self.axes)
        return {"kind": "axes", "qubits": self.qubits, "layers": self.layers, "axes": axes}


@dataclass(frozen=True)
class MultigridAnsatz(Ansatz):
    """A staircase of general real gates on neighbours, which takes in one qubit at each stage.

    Training chooses the stages. Before that it has none, and is RY on every qubit.
    """

    qubits: int
    stages: Stages = ()

    @property
    def pairs(self) -> list[int]:
        """The first wire of each of the stages' gates."""
        return [wire for stage in self.stages for wire in stage]

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """Each gate of each stage, as two CZs and their RYs."""
        return _number_slots(pair_circuit(self.qubits, self.pairs))

    def describe(self, angles: np.ndarray) -> dict[str, Any]:
        """Store the stages, and count them as the layers."""
        data = {"kind": "multigrid", "qubits": self.qubits, "layers": len(self.stages)}
        return data | ({"stages": [list(stage) for stage in self.stages]} if self.stages else {})


@dataclass(frozen=True)
class UserAnsatz(Ansatz):
    """A user's circuit, traced into gates whose angles are linear in the user's own."""

    traced: Traced

    def __post_init__(self) -> None:
        object.__setattr__(self, "qubits", self.traced.qubits)

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """The traced gates."""
        return self.traced.gates()

    @cached_property
    def links(self) -> Links:
        """How the slots follow from the user's angles."""
        return Links(self.traced)

    @cached_property
    def real(self) -> bool:
        """Whether it has no RZ."""
        return self.traced.real

    @property
    def freedom(self) -> int:
        """The rank of the state's derivatives, as found by tracing."""
        return self.traced.freedom

    @property
    def own_angles(self) -> int:
        """How many angles the user's function takes."""
        return self.traced.angles

    def to_slots(self, angles: np.ndarray) -> np.ndarray:
        """Give each rotation's angle from the user's."""
        return self.links.to_slots(angles)

    @property
    def tied(self) -> bool:
        """Whether there are more slots than the user's angles can move independently."""
        return self.links.moves is not None

    def confine(self, rows: np.ndarray) -> np.ndarray:
        """Project onto the moves that the user's angles can make."""
        moves = self.links.moves
        return rows if moves is None else rows @ moves @ moves.T

    def describe(self, angles: np.ndarray) -> dict[str, Any]:
        """Store the gates, and the angles in the user's order."""
        return {
            "kind": "own",
            "qubits": self.qubits,
            "layers": 0,
            "traced": self.traced.model_dump(mode="json"),
            "function_angles": self.links.to_angles(angles).tolist(),
        }


def _number_slots(gates: Iterable[Gate]) -> tuple[Gate, ...]:
    """Open every RY, with slots in order."""
    gates = list(gates)
    slots = iter(range(len(gates)))
    return tuple(Gate("RY", g.wires, next(slots), 1.0) if g.name == "RY" else g for g in gates)


def _brick_pairs(qubits: int, layer: int) -> list[tuple[int, int]]:
    first = layer % 2 if qubits > 2 else 0
    return [(wire, wire + 1) for wire in range(first, qubits - 1, 2)]


def ansatz_state(data: Mapping[str, Any]) -> np.ndarray:
    """Simulate the state that a trial ended with, from its stored `ansatz`."""
    ansatz, angles = Ansatz.from_json(data)
    return ansatz.states(angles[None])[:, 0]
