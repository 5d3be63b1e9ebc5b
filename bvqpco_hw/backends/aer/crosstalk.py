"""Two ways to keep the ZZ waits of a scheduled circuit from making it deep.

**Gathering.** Every pulse interrupts the ZZ coupling of its qubit with both neighbours. A CZ that
is folded f times is therefore interleaved with f waits on each side, which keep its repeats from
merging. But between those CZs stand only the Pauli gates P of a twirl, and without noise

    P exp(-i a Z Z / 2) = exp(-i (+-a) Z Z / 2) P,

so the waits can move to the end of the fold and add up, each with its row's sign. The gates'
noise does not quite commute with them. Moving a wait of angle a past channels that lie within
d_1, d_2, ... of such ideal gates changes the outcomes by a total variation distance of at most
|a| (d_1 + d_2 + ...), with distances in the diamond norm.

**Separating.** Neighbours that share few gates, as at the ends of two axes, still wait beside each
other in every layer. To first order in its angle, such a wait adds two products of one-wire maps:

    rho -> rho + a (C x D + D x C) rho,   C rho = -i [Z, rho] / 2,   D rho = {Z, rho} / 2.

The outcomes are then a sum of 1 + 2 m terms for m waits, in each of which the two sides are apart.
With S the sum of all |a|, the distance is at most (e^S - 1 - S) / 2, or S / 2 for the first term
alone. A wait's one-qubit rotations always stay where they are.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bvqpco_hw.backends.aer.schedule import Operation

_DIAGONAL = ("rz", "turn", "zz")
_ROUNDING = 1e-9


class _Wait(NamedTuple):
    """A ZZ wait's angle, and the stretches of one-qubit gates that it has been moved past."""

    angle: float
    passed: list[int]


class Gathered(NamedTuple):
    """A circuit whose moved waits have open angles of their own, after the circuit's."""

    operations: list[Operation]
    passed: np.ndarray
    """Shape (stretches, moved waits): 1 where the wait was moved past the stretch."""
    sums: np.ndarray
    """Shape (moved waits, new columns): each wait's angle, in the column that it adds to."""
    bound: float
    """The total variation distance from the circuit as it was scheduled, at most."""

    def extend(self, angles: np.ndarray, flips: np.ndarray) -> np.ndarray:
        """Add the new columns to the rows' open angles, given which stretches flip Z in each."""
        return np.hstack([angles, (1 - 2 * (flips @ self.passed % 2)) @ self.sums])


class Separated(NamedTuple):
    """A circuit in which each weak wait is a "side" on either wire, of value (number, 0 or 1)."""

    operations: list[Operation]
    forms: np.ndarray
    """The weak waits' angles are [open angles, 1] @ forms."""


def separate(
    groups: Sequence[Sequence[Operation]], columns: int, rate: float, least: int, largest: float
) -> Separated:
    """Split the waits that fill a block alone, between neighbours that have `least` such blocks.

    Args:
        groups: The operations of each block, in order.
        columns: How many open angles the circuit has.
        rate: The phase that |11> loses while it waits, in radians a second.
        least: How many such blocks make a pair's waits weak.
        largest: The largest angle of a weak wait, in radians.
    """

    def short(wait: Operation) -> bool:
        return wait.name == "rzz" or (wait.name == "zz" and rate * wait.value / 2 <= largest)

    joints = [[o for o in group if len(o.wires) == 2] for group in groups]
    pairs = [own[0].wires if own and all(map(short, own)) else None for own in joints]
    operations = []
    forms: list[np.ndarray] = []
    for group, pair in zip(groups, pairs, strict=True):
        weak = pair is not None and pairs.count(pair) >= least
        for operation in group:
            if not weak or len(operation.wires) == 1:
                operations.append(operation)
                continue
            form = np.zeros(columns + 1)
            if operation.name == "rzz":
                form[operation.value] = 1
            else:
                form[-1] = rate * operation.value / 2
            for side, wire in enumerate(operation.wires):
                operations.append(Operation("side", (wire,), (len(forms), side)))
                operations.append(Operation("rz", (wire,), -form[-1]))
            forms.append(form)
    return Separated(operations, np.reshape(forms, (-1, columns + 1)).T)


class Stretches:
    """The one-qubit gates between each two-qubit operation on a wire and the next."""

    def __init__(self, operations: Sequence[Operation], columns: int) -> None:
        self._operations, self._columns = operations, columns
        self._lanes: dict[int, list[int]] = defaultdict(list)
        for place, operation in enumerate(operations):
            for wire in operation.wires:
                self._lanes[wire].append(place)
        self._numbers: dict[tuple[int, int], int] = {}
        polar: list[np.ndarray] = []
        for wire, lane in self._lanes.items():
            joints = [at for at, place in enumerate(lane) if len(operations[place].wires) == 2]
            for first, second in pairwise(joints):
                self._numbers[wire, second] = len(polar)
                polar.append(self._polar([operations[place] for place in lane[first + 1 : second]]))
        self._polar_forms = np.reshape(polar, (-1, columns + 1)).T

    def __len__(self) -> int:
        return len(self._numbers)

    def classify(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Say which stretches take Z to +-Z in all rows, and in which rows the sign is minus."""
        polar = angles @ self._polar_forms[:-1] + self._polar_forms[-1]
        half_turns = np.rint(polar / math.pi)
        return np.all(abs(polar - math.pi * half_turns) < _ROUNDING, axis=0), half_turns % 2

    def gather(
        self, passable: np.ndarray, rate: float, deviation: Callable[[Operation], float]
    ) -> Gathered:
        """Move waits past repeated CZs and `passable` stretches, and join those that then meet.

        Args:
            passable: Shape (stretches,). With none, the result is exact.
            rate: The phase that |11> loses while it waits, in radians a second.
            deviation: A noisy operation's distance from an ideal one that takes Z to +-Z.
        """
        operations, bound = list(self._operations), 0.0
        waits: dict[int, _Wait] = {}
        anchors: dict[int, dict[int, int]] = defaultdict(dict)
        for wire, lane in self._lanes.items():
            previous, anchor = None, -1
            for at, place in enumerate(lane):
                name, wires, seconds = operation = operations[place]
                if name == "zz":
                    wait = waits.setdefault(place, _Wait(rate * seconds / 2, []))
                    end, passed = self._reach(wire, at, previous, passable)
                    anchors[place][wire] = end if passed else anchor
                    wait.passed.extend(passed)
                    between = (operations[other] for other in lane[at : end + 1])
                    noise = sum(deviation(o) for o in between if o.name not in _DIAGONAL)
                    bound += abs(wait.angle) * noise
                elif name not in _DIAGONAL:
                    anchor = at
                    previous = operation if len(wires) == 2 else previous

        groups = defaultdict(list)
        for place in sorted(waits):
            groups[tuple(sorted(anchors[place].items()))].append(place)
        # Each wire's operations by their rank on it, where a group counts as one.
        ranked = {
            wire: {(at, 0, 0): place for at, place in enumerate(lane) if place not in waits}
            for wire, lane in self._lanes.items()
        }
        expanded = {place: [operation] for place, operation in enumerate(operations)}
        moved: list[tuple[_Wait, int]] = []
        columns = 0
        for ends, places in groups.items():
            pair = operations[places[0]].wires
            for wire, anchor in ends:
                ranked[wire][anchor, self._precedence(wire, anchor, pair), places[0]] = places[0]
            if not any(waits[place].passed for place in places):
                seconds = sum(operations[place].value for place in places)
                expanded[places[0]] = [Operation("zz", pair, seconds)]
                continue
            expanded[places[0]] = [Operation("rzz", pair, self._columns + columns)]
            moved += [(waits[place], columns) for place in places]
            columns += 1
            # A wait is exp(-i a Z Z / 2) times RZ(-a) on each wire, and those stay where they are.
            for place in places:
                for wire in pair:
                    expanded[len(expanded)] = [Operation("rz", (wire,), -waits[place].angle)]
                    ranked[wire][self._lanes[wire].index(place), 0, 0] = len(expanded) - 1

        graph: TopologicalSorter[int] = TopologicalSorter()
        for own in ranked.values():
            lane = [own[rank] for rank in sorted(own)]
            graph.add(lane[0])
            for earlier, later in pairwise(lane):
                graph.add(later, earlier)
        passed_by, sums = np.zeros((len(self), len(moved))), np.zeros((len(moved), columns))
        for number, (wait, column) in enumerate(moved):
            passed_by[wait.passed, number], sums[number, column] = 1, wait.angle
        ordered = [operation for place in graph.static_order() for operation in expanded[place]]
        return Gathered(ordered, passed_by, sums, bound)

    def _reach(
        self, wire: int, at: int, previous: Operation | None, passable: np.ndarray
    ) -> tuple[int, list[int]]:
        """Find the last repeat of the `previous` CZ that a wait can pass, and the stretches."""
        lane, passed = self._lanes[wire], []
        reach: tuple[int, list[int]] = at, []
        if not previous or previous.name != "cz":
            return reach
        if {*previous.wires} == {*self._operations[lane[at]].wires}:
            return reach
        for later in range(at + 1, len(lane)):
            name, wires, _ = self._operations[lane[later]]
            if len(wires) == 1:
                continue
            passed.append(self._numbers[wire, later])
            if not passable[passed[-1]] or (name != "zz" and {*wires} != {*previous.wires}):
                break
            if name == "cz":
                reach = later, passed.copy()
        return reach

    def _precedence(self, wire: int, anchor: int, pair: tuple[int, ...]) -> int:
        """Waits commute, so the one that shares its pair with the next gate can come last."""
        later = (self._operations[place] for place in self._lanes[wire][anchor + 1 :])
        gate = next((o for o in later if len(o.wires) == 2 and o.name != "zz"), None)
        return 2 if gate and {*gate.wires} == {*pair} else 1

    def _polar(self, gates: Sequence[Operation]) -> np.ndarray:
        """The angle by which ideal gates tilt Z, as slopes and an offset; pi / 2 if unknown."""
        form = np.zeros(self._columns + 1)
        pulses = [at for at, gate in enumerate(gates) if gate.name in ("sx", "x")]
        names = [gates[at].name for at in pulses]
        if "sx" not in names:
            form[-1] = math.pi * len(pulses)
        elif names == ["sx", "sx"]:
            form[-1] = math.pi
            for name, _, value in gates[pulses[0] : pulses[1]]:
                if name == "turn":
                    form[value] += 1
                elif name == "rz":
                    form[-1] += value
        else:
            form[-1] = math.pi / 2
        return form
