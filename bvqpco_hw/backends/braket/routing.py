"""Swaps that bring distant wires together on a line of qubits."""

from collections.abc import Sequence

from bvqpco_hw.circuits.template import Gate, Template

_LOOKAHEAD = 12
_DISCOUNT = 0.8


def route_on_line(template: Template) -> Template:
    """Rewrite a template so that only neighbours interact.

    Swaps are not undone: later gates and the measurement follow each wire to its new place.
    """
    pairs = [gate.wires for gate in template.gates if len(gate.wires) == 2]
    order = list(range(template.width))
    gates, passed = [], 0
    for gate in template.gates:
        if len(gate.wires) == 2:
            passed += 1
            low, high = sorted(map(order.index, gate.wires))
            for place in _choose_swaps(order, low, high, pairs[passed : passed + _LOOKAHEAD]):
                ends = (place, place + 1)
                gates += [Gate("CNOT", ends), Gate("CNOT", ends[::-1]), Gate("CNOT", ends)]
                order = _swapped(order, [place])
        gates.append(gate._replace(wires=tuple(map(order.index, gate.wires))))
    return Template(template.width, tuple(gates), tuple(map(order.index, template.measured)))


def _choose_swaps(
    order: list[int], low: int, high: int, coming: Sequence[tuple[int, ...]]
) -> list[int]:
    """Let two wires meet where that leaves the coming gates' wires closest together."""

    def spread(swaps: list[int]) -> float:
        after = _swapped(order, swaps)
        distances = (abs(after.index(first) - after.index(second)) for first, second in coming)
        return sum(_DISCOUNT**delay * distance for delay, distance in enumerate(distances))

    options = ([*range(low, meet), *range(high - 1, meet, -1)] for meet in range(low, high))
    return min(options, key=spread)


def _swapped(order: list[int], places: list[int]) -> list[int]:
    """The wires along the line after each place, in turn, is exchanged with the next."""
    order = order.copy()
    for place in places:
        order[place], order[place + 1] = order[place + 1], order[place]
    return order
