"""Routing for a line of qubits, on which one ancilla controls gates all over a register.

The register keeps its order, and the ancilla walks through it. A SWAP takes three CNOTs, but a CNOT
followed by a SWAP takes two, so passing a wire while controlling it costs only one CNOT more.
General-purpose routers do not know this, and also scatter the register.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from bvqpco_hw.circuits.blocks import cnot
from bvqpco_hw.circuits.template import Gate

_EFFORT, _LEAST_BEAM = 8000, 16
"""Partial routes that are kept, in all and for each control. Four brick layers on 9 qubits take 98
gates with a beam of 24, and 82 with 200; `tests/estimators/test_ancilla.py` holds a limit."""

Wires = tuple[int, ...]


class Routed(NamedTuple):
    """A circuit on wires 0 to n, in which every gate of the ancilla joins neighbours."""

    gates: list[Gate]
    places: Wires
    """Where each of the register's wires ends, and then the ancilla."""


class _Route(NamedTuple):
    """A beginning of a route. The ancilla stands before the register's wire `place`."""

    cost: int
    place: int
    done: Wires
    """How many of each wire's two-qubit gates have run."""
    steps: tuple[tuple[int | None, int], ...]
    """Each two-qubit gate's number, or None for a bare SWAP, with the ancilla's place after it."""


def walk_ancilla(gates: Sequence[Gate], n: int) -> Routed:
    """Put the ancilla in |+>, run gates that it controls, and turn it back for its measurement.

    Args:
        gates: A circuit on |0...0> of wires 0 to n - 1. Wire n is the ancilla, and appears only
            as the control of CNOTs.
        n: The register's width.
    """
    joints = [gate for gate in gates if len(gate.wires) == 2]
    start, steps = _find_route(tuple(gate.wires for gate in joints), n)
    before: list[list[Gate]] = []
    waiting: dict[int, list[Gate]] = {wire: [] for wire in range(n + 1)}
    for gate in gates:
        if len(gate.wires) == 1:
            waiting[gate.wires[0]].append(gate)
        else:
            before.append([own for wire in gate.wires for own in waiting[wire]])
            waiting.update({wire: [] for wire in gate.wires})

    def placed(own: Sequence[Gate], place: int) -> list[Gate]:
        places = _places(place, n)
        return [gate._replace(wires=tuple(places[wire] for wire in gate.wires)) for gate in own]

    turn = Gate("Hadamard", (n,))
    place, routed = start, placed([turn], start)
    for number, after in steps:
        crossing = [cnot(after, place), cnot(place, after)] if after != place else []
        if number is None:
            routed += [cnot(place, after), *crossing]
        else:
            routed += placed(before[number], place) + (crossing or placed([joints[number]], place))
        place = after
    rest = [gate for own in waiting.values() for gate in own]
    return Routed(routed + placed([*rest, turn], place), _places(place, n))


def _places(place: int, n: int) -> Wires:
    return (*(wire + (wire >= place) for wire in range(n)), place)


@lru_cache(maxsize=1024)
def _find_route(
    joints: tuple[Wires, ...], n: int
) -> tuple[int, tuple[tuple[int | None, int], ...]]:
    """Search for a cheap order of the gates, by a beam over the number of controls done."""
    lanes = [[k for k, wires in enumerate(joints) if wire in wires] for wire in range(n)]

    def next_on(wire: int, done: Sequence[int]) -> int | None:
        return lanes[wire][done[wire]] if done[wire] < len(lanes[wire]) else None

    def settle(route: _Route) -> _Route:
        """Run the register's own gates, but for those that the ancilla stands in the way of."""
        done, steps, due = list(route.done), list(route.steps), list(range(n))
        while due:
            number = next_on(due.pop(), done)
            if number is None or n in (wires := joints[number]):
                continue
            blocked = sorted(wires) == [route.place - 1, route.place]
            if not blocked and all(next_on(wire, done) == number for wire in wires):
                steps.append((number, route.place))
                for wire in wires:
                    done[wire] += 1
                due += wires
        return route._replace(done=tuple(done), steps=tuple(steps))

    def swap(route: _Route, way: int) -> _Route:
        place = route.place + way
        return settle(_Route(route.cost + 3, place, route.done, (*route.steps, (None, place))))

    def extend(route: _Route, way: int) -> Iterator[_Route]:
        """Go one way to the nearest wire that awaits its control, and stay or pass it."""
        while 0 <= (wire := route.place + min(way, 0)) < n:
            number = next_on(wire, route.done)
            if number is not None and n in joints[number]:
                done = tuple(own + (other == wire) for other, own in enumerate(route.done))
                for cost, place in ((1, route.place), (2, route.place + way)):
                    steps = (*route.steps, (number, place))
                    yield settle(_Route(route.cost + cost, place, done, steps))
                return
            route = swap(route, way)

    def finish(route: _Route) -> _Route:
        while route.done != tuple(map(len, lanes)):
            route = swap(route, 1)
        return route

    beam = [(start, settle(_Route(0, start, (0,) * n, ()))) for start in range(n, -1, -1)]
    controls = sum(n in wires for wires in joints)
    for _ in range(controls):
        found: dict[tuple[int, Wires], tuple[int, _Route]] = {}
        longer = [
            (start, own)
            for start, route in beam
            for way in (1, -1)
            for first in (route, *([swap(route, -way)] if 0 < route.place < n else []))
            for own in extend(first, way)
        ]
        for start, route in sorted(longer, key=lambda entry: entry[1].cost):
            found.setdefault((route.place, route.done), (start, route))
        beam = list(found.values())[: max(_EFFORT // controls, _LEAST_BEAM)]
    start, best = min(((s, finish(route)) for s, route in beam), key=lambda entry: entry[1].cost)
    return start, best.steps
