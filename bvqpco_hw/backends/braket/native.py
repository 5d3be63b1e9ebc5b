"""Native gates for verbatim boxes, with their angles left open.

Every circuit is first reduced to CZ gates and pulses PRx(turn, axis) = Rz(axis) Rx(turn) Rz(-axis).
Z rotations cost nothing: they shift the axes of later pulses, and a measurement cannot see them.
"""

from collections.abc import Collection, Iterable
from math import pi, remainder
from typing import NamedTuple

import numpy as np

from bvqpco_hw.errors import InputError

Angle = np.ndarray
"""An affine function of a template's parameters: a weight for each, then a constant."""


class Step(NamedTuple):
    """A Braket gate, by the name of its class."""

    name: str
    wires: tuple[int, ...]
    angles: tuple[Angle, ...] = ()

    def inverse(self) -> "Step":
        """Undo a rotation, a pulse, or a gate that is its own inverse."""
        return self._replace(angles=(-self.angles[0], *self.angles[1:])) if self.angles else self


def merge_pulses(steps: Iterable[Step], width: int, one: Angle) -> list[Step]:
    """Reduce gates to CZ and as few pulses as their axes allow; `one` is the constant angle 1."""
    frames = [0 * one] * width
    merged: dict[int, Step] = {}
    history: list[list[int]] = [[] for _ in range(width)]

    def add(step: Step) -> None:
        position = next(reversed(merged), 0) + 1
        merged[position] = step
        for wire in step.wires:
            history[wire].append(position)

    def rotate(wire: int, turn: Angle) -> None:
        axis = pi / 2 * one - frames[wire]
        if history[wire] and (last := merged[history[wire][-1]]).name == "PRx":
            for sign, gap in ((1, 0), (-1, pi)):
                if _equals(axis - last.angles[1], gap):
                    del merged[history[wire].pop()]
                    turn, axis = last.angles[0] + sign * turn, last.angles[1]
                    break
        if not _equals(turn, 0):
            add(Step("PRx", (wire,), (turn, axis)))

    def apply(name: str, wires: tuple[int, ...], angles: tuple[Angle, ...] = ()) -> None:
        wire = wires[-1]
        if name == "CZ":
            add(Step(name, wires))
        elif name == "CNot":
            rotate(wire, -pi / 2 * one)
            add(Step("CZ", wires))
            rotate(wire, pi / 2 * one)
        elif name == "Ry":
            rotate(wire, angles[0])
        elif name == "Rz":
            frames[wire] = frames[wire] + angles[0]
        else:
            # Z, H and X are each a Z followed by a turn about Y.
            frames[wire] = frames[wire] + pi * one
            rotate(wire, {"Z": 0, "H": pi / 2, "X": pi}[name] * one)

    for step in steps:
        apply(*step)
    # A qubit can be measured only if the verbatim box touches it.
    idle = [Step("PRx", (wire,), (0 * one, 0 * one)) for wire in range(width) if not history[wire]]
    return [*merged.values(), *idle]


class NativeCircuit:
    """Native gates that equal the pulses and CZ gates added so far, up to final Z rotations.

    A step and its inverse become equally many gates, so folding multiplies the count exactly.
    """

    def __init__(self, names: Collection[str], width: int, one: Angle) -> None:
        pulse = next((name for name in ("prx", "gpi2", "rx") if name in names), None)
        entangler = next((name for name in ("cz", "zz", "xx", "iswap") if name in names), None)
        companion = {"gpi2": "gpi", "rx": "rz"}.get(pulse or "", pulse)
        if entangler is None or companion not in names:
            raise InputError(
                f"Circuits cannot be compiled to the native gates {', '.join(names)}. Choose a "
                "device with prx, gpi and gpi2, or rx and rz; and with cz, zz, xx or iswap."
            )
        self._pulse, self._entangler = pulse, entangler
        self._one = one
        self._frames = [0 * one] * width
        self.gates: list[Step] = []

    def extend(self, steps: Iterable[Step]) -> None:
        """Add pulses and CZ gates."""
        for step in steps:
            if step.name == "CZ":
                self._entangle(*step.wires)
            else:
                self._rotate(step.wires[0], *step.angles)

    def _rotate(self, wire: int, turn: Angle, axis: Angle) -> None:
        quarter = pi / 2 * self._one
        if self._pulse == "prx":
            self.gates.append(Step("PRx", (wire,), (turn, axis - self._frames[wire])))
        elif _equals(turn, pi):
            self._fixed_pulse(wire, pi, axis)
        elif _equals(turn, pi / 2):
            self._fixed_pulse(wire, pi / 2, axis)
        elif _equals(turn, -pi / 2):
            self._fixed_pulse(wire, pi / 2, axis + 2 * quarter)
        else:
            # These devices have only quarter and half turns: Rx(t) = Ry(pi/2) Rz(t) Ry(-pi/2).
            self._fixed_pulse(wire, pi / 2, axis - quarter)
            self._shift(wire, turn)
            self._fixed_pulse(wire, pi / 2, axis + quarter)

    def _fixed_pulse(self, wire: int, turn: float, axis: Angle) -> None:
        axis = axis - self._frames[wire]
        if self._pulse == "gpi2":
            self.gates.append(Step("GPi" if turn == pi else "GPi2", (wire,), (axis,)))
        else:
            self.gates += [Step("Rz", (wire,), (-axis,)), Step("Rx", (wire,), (turn * self._one,))]
            self._shift(wire, axis)

    def _shift(self, wire: int, angle: Angle) -> None:
        self._frames[wire] = self._frames[wire] + angle

    def _entangle(self, first: int, second: int) -> None:
        quarter = pi / 2 * self._one
        if self._entangler == "cz":
            self.gates.append(Step("CZ", (first, second)))
            return
        if self._entangler == "zz":
            self.gates.append(Step("ZZ", (first, second), (quarter,)))
        elif self._entangler == "xx":
            # Quarter turns about the device's own Y axis, before and after, make XX into ZZ.
            for wire in (first, second):
                self._rotate(wire, quarter, quarter + self._frames[wire])
            self.gates.append(Step("XX", (first, second), (quarter,)))
            for wire in (first, second):
                self._rotate(wire, -quarter, quarter + self._frames[wire])
        else:
            # Between two iSWAPs, X on one qubit becomes ZY; the outer pulses turn that into ZZ.
            frames = self._frames
            for wire in (second, first):
                self._rotate(wire, quarter, 0 * quarter)
                self.gates.append(Step("ISwap", (first, second)))
                frames[first], frames[second] = frames[second], frames[first]
            self._rotate(second, quarter, 0 * quarter)
            self._shift(first, 2 * quarter)
            self._shift(second, 2 * quarter)
        self._shift(first, -quarter)
        self._shift(second, -quarter)


def _equals(angle: Angle, value: float) -> bool:
    """Whether an angle is the given constant, up to whole turns."""
    return not angle[:-1].any() and abs(remainder(angle[-1] - value, 2 * pi)) < 1e-12
