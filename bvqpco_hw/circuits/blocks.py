"""Building blocks of circuits. Their angles are plain numbers until `open_angles` runs."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bvqpco_hw.circuits.template import Gate, Template

_TURNS = {"Hadamard": math.pi / 2, "PauliX": math.pi}
"""The RY that makes each of these gates when it follows a Z."""


def ry(wire: int, angle: float) -> Gate:
    """A rotation about Y by a known angle."""
    return Gate("RY", (wire,), None, float(angle))


def cnot(control: int, target: int) -> Gate:
    """A controlled NOT."""
    return Gate("CNOT", (control, target))


def hadamard(wire: int) -> Gate:
    """A Hadamard gate."""
    return Gate("Hadamard", (wire,))


def invert(gates: Sequence[Gate]) -> list[Gate]:
    """Undo a circuit."""
    return [g if g.angle is None else g._replace(angle=-g.angle) for g in reversed(gates)]


def shift(gates: Iterable[Gate], offset: int) -> list[Gate]:
    """Move a circuit to later wires."""
    return [gate._replace(wires=tuple(wire + offset for wire in gate.wires)) for gate in gates]


def when_zero(control: int, gates: Sequence[Gate]) -> list[Gate]:
    """Turn gates that act when `control` is 1 into gates that act when it is 0."""
    flip = Gate("PauliX", (control,))
    return [flip, *gates, flip]


def prepare_under_control(gates: Iterable[Gate], control: int) -> list[Gate]:
    """Run a circuit on |0...0> only when `control` is 1, sign included.

    Z, CNOT and CZ leave |0...0> alone, so they need no control.
    """
    controlled = []
    for gate in gates:
        wire = gate.wires[0]
        if gate.angle is not None:
            half, link = gate._replace(angle=gate.angle / 2), cnot(control, wire)
            controlled += [half, link, *invert([half]), link]
        elif gate.name == "Hadamard":
            turn = math.pi / 4
            controlled += [ry(wire, -turn), Gate("CZ", (control, wire)), ry(wire, turn)]
        elif gate.name == "PauliX":
            controlled.append(cnot(control, wire))
        else:
            controlled.append(gate)
    return controlled


def leave_zeros_under_control(gates: Iterable[Gate], control: int) -> list[Gate]:
    """Run a circuit when `control` is 1, given that its wires hold |0...0> when that is 0.

    Only rotations then need a control, and each takes one CNOT where a general one takes two:

        Z RY(-a / 2) Z^c RY(a / 2) = RY(a) for c = 1, and leaves |0> alone for c = 0.

    Rotations that follow each other on a wire share that CNOT. H and X are Z, then an RY.
    """
    controlled: list[Gate] = []
    halves: dict[int, list[Gate]] = {}

    def flush(wire: int) -> None:
        if own := halves.pop(wire, []):
            link = [hadamard(wire), cnot(control, wire), hadamard(wire)]
            controlled.extend([*own, *link, *invert(own), Gate("PauliZ", (wire,))])

    for gate in gates:
        wire = gate.wires[0]
        if gate.name in ("PauliZ", *_TURNS):
            controlled.append(Gate("PauliZ", (wire,)))
            halves[wire] = invert(halves.get(wire, []))
            halves[wire] += [ry(wire, _TURNS[gate.name] / 2)] if gate.name in _TURNS else []
        elif gate.name == "RY" and gate.angle is not None:
            halves.setdefault(wire, []).append(gate._replace(angle=gate.angle / 2))
        else:
            for wire in gate.wires:
                flush(wire)
            controlled += prepare_under_control([gate], control)
    for wire in sorted(halves):
        flush(wire)
    return controlled


def walsh_transform(values: np.ndarray) -> np.ndarray:
    """Compute result[b] = sum over x of (-1)^(b.x) values[x]."""
    result = np.asarray(values, dtype=float)
    for level in range(result.size.bit_length() - 1):
        pairs = result.reshape(1 << level, 2, -1)
        result = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1)
    return result.reshape(-1)


def multiplexed_ry(controls: Sequence[int], target: int, angles: np.ndarray) -> list[Gate]:
    """Rotate the target by angles[x] when the controls read x (Mottonen's Gray-code circuit).

    With any controls, the last gate is a CNOT from the first of them.
    """
    turns = walsh_transform(angles) / len(angles)
    if not controls:
        return [ry(target, turns[0])]
    gates = []
    for step in range(len(angles)):
        changed = min((~step & (step + 1)).bit_length(), len(controls))
        gates += [ry(target, turns[step ^ (step >> 1)]), cnot(controls[-changed], target)]
    return gates


def controlled_swap(control: int, first: int, second: int) -> list[Gate]:
    """A Fredkin gate from one- and two-qubit gates, up to a global phase."""

    def phase(wire: int, sign: int) -> Gate:
        return Gate("RZ", (wire,), None, sign * math.pi / 4)

    toffoli = [hadamard(second)]
    for source, sign in ((first, -1), (control, 1), (first, -1), (control, 1)):
        toffoli += [cnot(source, second), phase(second, sign)]
    toffoli += [hadamard(second), phase(first, 1), cnot(control, first)]
    toffoli += [phase(control, 1), phase(first, -1), cnot(control, first)]
    return [cnot(second, first), *toffoli, cnot(second, first)]


def open_angles(
    gates: Sequence[Gate], *, width: int, measured: Iterable[int], first_slot: int
) -> tuple[Template, np.ndarray]:
    """Make parameters of the known RY angles, so that one template serves every design."""
    opened: list[Gate] = []
    constants: list[float | None] = []
    for gate in gates:
        if gate.name == "RY" and gate.slot is None:
            opened.append(Gate("RY", gate.wires, first_slot + len(constants), 1.0))
            constants.append(gate.angle)
        else:
            opened.append(gate)
    return Template(width, tuple(opened), tuple(measured)), np.array(constants, dtype=float)
