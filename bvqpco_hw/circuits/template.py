"""Circuits as data: gate lists with open angles, which any backend can compile once."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pennylane.tape import QuantumScript


class Gate(NamedTuple):
    """A PennyLane gate by name: RY, RZ, Hadamard, PauliX, PauliZ, CNOT or CZ.

    A rotation turns by `angle` times parameter `slot`, or by `angle` itself if it has no slot.
    """

    name: str
    wires: tuple[int, ...]
    slot: int | None = None
    angle: float | None = None


@dataclass(frozen=True)
class Template:
    """Gates on wires 0 to width - 1, starting from |0...0>, then a measurement.

    An outcome is an integer whose most significant bit is the first measured wire. The solution
    register comes first, and ancillas follow it.
    """

    width: int
    gates: tuple[Gate, ...]
    measured: tuple[int, ...]

    @cached_property
    def parameters(self) -> int:
        """How many angles a row binds."""
        return 1 + max((gate.slot for gate in self.gates if gate.slot is not None), default=-1)

    @cached_property
    def key(self) -> str:
        """A name that depends on the content alone."""
        return hashlib.sha256(repr(self.to_json()).encode()).hexdigest()[:16]

    @property
    def outcomes(self) -> int:
        """How many results a shot can have."""
        return 1 << len(self.measured)

    def __hash__(self) -> int:
        return hash(self.key)

    def to_tape(self, angles: Sequence[Any]) -> "QuantumScript":
        """Bind numbers, or a vendor's symbolic parameters, into a PennyLane circuit."""
        import pennylane as qml

        operations = []
        with qml.QueuingManager.stop_recording():
            for name, wires, slot, angle in self.gates:
                if slot is not None:
                    arguments = [angles[slot] if angle == 1 else angle * angles[slot]]
                else:
                    arguments = [] if angle is None else [angle]
                operations.append(getattr(qml, name)(*arguments, wires=wires))
            return qml.tape.QuantumScript(operations, [qml.probs(wires=self.measured)])

    def to_json(self) -> dict[str, Any]:
        """Describe the template in plain lists and numbers."""
        gates = [[name, list(wires), slot, angle] for name, wires, slot, angle in self.gates]
        return {"width": self.width, "gates": gates, "measured": list(self.measured)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Template":
        """Invert `to_json`."""
        gates = (
            Gate(name, tuple(wires), slot, angle) for name, wires, slot, angle in data["gates"]
        )
        return cls(data["width"], tuple(gates), tuple(data["measured"]))
