"""A circuit as CZ gates, with one rotation RZ(c) RY(b) RZ(a) on each wire between them.

Once those angles are open, a twirl, a fold and a reference circuit are all rows of angles. They
compile to the same pulses, so they suffer the same noise.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.mitigation.folding import fold_order

_FIXED = {
    "Hadamard": np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2),
    "PauliX": np.array([[0.0, 1.0], [1.0, 0.0]]),
    "PauliZ": np.array([[1.0, 0.0], [0.0, -1.0]]),
}
_GENERATORS = {"RY": np.array([[0.0, -1.0], [1.0, 0.0]]), "RZ": np.diag([-1j, 1j])}
_NO_PARAMETERS = np.zeros((1, 0))


@dataclass(frozen=True)
class Skeleton:
    """Rotations and CZ gates in turn; every wire in use begins and ends with a rotation."""

    width: int
    steps: tuple[tuple[int, ...], ...]
    """Each step's wires: one for a rotation and two for a CZ."""
    real: tuple[bool, ...]
    """Whether each rotation is a real matrix, which needs no angle c."""
    measured: tuple[int, ...]

    @cached_property
    def template(self) -> Template:
        """The circuit with every angle open."""
        gates, real, slot = [], iter(self.real), 0
        for wires in self.steps:
            if len(wires) == 2:
                gates.append(Gate("CZ", wires))
                continue
            for name in ("RZ", "RY") if next(real) else ("RZ", "RY", "RZ"):
                gates.append(Gate(name, wires, slot, 1.0))
                slot += 1
        return Template(self.width, tuple(gates), self.measured)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """Shape (2, CZ gates, 2): the rotation before and after each CZ, on each of its wires."""
        table = np.zeros((2, len(self.steps) - len(self.real), 2), dtype=int)
        latest: dict[int, int] = {}
        waiting: dict[int, tuple[int, int, int]] = {}
        rotation = 0
        for position, wires in enumerate(self.steps):
            for side, wire in enumerate(wires):
                if len(wires) == 2:
                    table[0, position - rotation, side] = latest[wire]
                    waiting[wire] = 1, position - rotation, side
                    continue
                if wire in waiting:
                    table[waiting.pop(wire)] = rotation
                latest[wire], rotation = rotation, rotation + 1
        return table

    def rows(self, angles: np.ndarray) -> np.ndarray:
        """Turn angles (a, b, c) of shape (rows, rotations, 3) into the template's parameters."""
        a, b, c = np.moveaxis(angles, -1, 0)
        # A real rotation's c is 0 or pi, and RZ(pi) RY(b) = RY(-b) RZ(pi).
        flip = np.array(self.real) & (np.cos(c) < 0)
        merged = np.stack([(a + math.pi * flip) % math.tau, np.where(flip, -b, b), c], axis=-1)
        return merged[:, [(True, True, not real) for real in self.real]]


@dataclass(frozen=True, eq=False)
class Dressed:
    """A template with its one-qubit gates merged, as in randomized compiling's dressed cycles."""

    skeleton: Skeleton
    segments: Sequence[Sequence[Gate]]
    """The template's one-qubit gates that make up each rotation."""

    def angles(self, parameters: np.ndarray) -> np.ndarray:
        """Give (a, b, c) in shape (rows, rotations, 3), for rows of the template's parameters."""
        matrices = np.stack([_multiply(gates, parameters) for gates in self.segments], axis=1)
        top, bottom = matrices[..., 0, 0], matrices[..., 1, 0]
        upper, lower = np.angle(top), np.angle(bottom)
        a = np.angle(np.linalg.det(matrices)) - upper - lower
        return np.stack([a, 2 * np.arctan2(np.abs(bottom), np.abs(top)), lower - upper], axis=-1)


@lru_cache(maxsize=4096)
def dress(template: Template) -> Dressed:
    """Gather a template's one-qubit gates between its CZ gates, of which pairs may cancel."""
    used = sorted({*template.measured, *(wire for gate in template.gates for wire in gate.wires)})
    pending: dict[int, list[Gate]] = {wire: [] for wire in used}
    history: dict[int, list[int]] = {wire: [] for wire in used}
    blocks: dict[int, dict[int, list[Gate]]] = {}
    for position, gate in enumerate(template.gates):
        if len(gate.wires) == 1:
            pending[gate.wires[0]].append(gate)
            continue
        first, second = gate.wires
        turn = [Gate("Hadamard", (second,))] * (gate.name == "CNOT")
        pending[second] += turn
        repeated = history[first] and history[first][-1:] == history[second][-1:]
        if repeated and all(_is_diagonal(pending[wire]) for wire in gate.wires):
            for wire, gates in blocks.pop(history[first][-1]).items():
                pending[wire] = gates + pending[wire]
                history[wire].pop()
        else:
            blocks[position] = {wire: pending[wire] for wire in sorted(gate.wires)}
            for wire in gate.wires:
                pending[wire] = []
                history[wire].append(position)
        pending[second] += turn

    steps = [step for block in blocks.values() for step in (*zip(block), tuple(block))]
    segments = [gates for block in (*blocks.values(), pending) for gates in block.values()]
    real = tuple(all(gate.name != "RZ" for gate in gates) for gates in segments)
    return Dressed(
        Skeleton(template.width, (*steps, *zip(used)), real, template.measured), segments
    )


@dataclass(frozen=True, eq=False)
class Folded:
    """A skeleton whose CZ gates repeat, with idle rotations between them to carry the twirls."""

    skeleton: Skeleton
    original: np.ndarray
    """Whether each rotation is one of the unfolded skeleton's."""

    def angles(self, unfolded: np.ndarray) -> np.ndarray:
        """Extend the unfolded skeleton's angles to this one."""
        angles = np.zeros((len(unfolded), len(self.original), 3))
        angles[:, self.original] = unfolded
        return angles


@lru_cache(maxsize=4096)
def fold(skeleton: Skeleton, factor: int) -> Folded:
    """Multiply a skeleton's CZ gates and its rotations by an odd factor.

    Each error then recurs where it arose. Folding the whole circuit would reorder the errors,
    which leaves a bias that no fit removes.

    Args:
        skeleton: The unfolded circuit.
        factor: The noise scale. Each CZ recurs so often, with idle rotations between the repeats.
    """
    pairs = [wires for wires in skeleton.steps if len(wires) == 2]
    order = fold_order(pairs, factor) if factor > 1 else []
    repeats, number = Counter(index for index, _ in order), 0
    marked = []
    for wires in skeleton.steps:
        marked.append((wires, True))
        if len(wires) == 2:
            marked += [(step, False) for step in (*zip(wires), wires)] * (repeats[number] - 1)
            number += 1
    used = sorted({wires[0] for wires in skeleton.steps})
    marked += [((wire,), False) for wire in used] * (factor - 1)
    original = np.array([own for wires, own in marked if len(wires) == 1])
    real = np.ones(len(original), dtype=bool)
    real[original] = skeleton.real
    steps = tuple(wires for wires, _ in marked)
    return Folded(
        Skeleton(skeleton.width, steps, tuple(real.tolist()), skeleton.measured), original
    )


def _multiply(gates: Sequence[Gate], parameters: np.ndarray) -> np.ndarray:
    """The product of one wire's gates, in shape (rows, 2, 2)."""
    product = np.broadcast_to(np.eye(2), (len(parameters), 2, 2))
    for name, _, slot, angle in gates:
        if angle is None:
            product = _FIXED[name] @ product
        else:
            half = angle / 2 * (1.0 if slot is None else parameters[:, slot, None, None])
            product = np.cos(half) * product + np.sin(half) * (_GENERATORS[name] @ product)
    return product


def _is_diagonal(gates: Sequence[Gate]) -> bool:
    fixed = all(gate.slot is None for gate in gates)
    return fixed and bool(abs(_multiply(gates, _NO_PARAMETERS)[0, 1, 0]) < 1e-12)
