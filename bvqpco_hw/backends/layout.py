"""The choice of physical qubits, for any vendor."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from bvqpco_hw.errors import InputError

DEAD = 0.5
"""A qubit or coupler that errs this often is out of service."""
_GATES_PER_COUPLER = 6
_LINES_KEPT = 2000


def best_line(
    width: int, coupler_errors: Mapping[tuple[int, int], float], qubit_errors: Mapping[int, float]
) -> tuple[int, ...]:
    """Find the chain of coupled qubits on which a typical circuit errs least.

    A coupler's error is per gate, in either direction. A qubit's is per circuit: its readout,
    mostly. Qubits missing from `qubit_errors` are not used.
    """
    costs = {qubit: -math.log1p(-error) for qubit, error in qubit_errors.items() if error < DEAD}
    steps: defaultdict[int, dict[int, float]] = defaultdict(dict)
    for (first, second), error in coupler_errors.items():
        if error < DEAD and first in costs and second in costs:
            cost = -_GATES_PER_COUPLER * math.log1p(-error)
            steps[first][second] = cost + costs[second]
            steps[second][first] = cost + costs[first]

    # A beam search: exhaustive on sparse chips, and still quick where all qubits are coupled.
    lines: list[tuple[float, tuple[int, ...]]] = [(cost, (q,)) for q, cost in costs.items()]
    for _ in range(width - 1):
        longer = (
            (round(cost + step, 12), (*line, qubit))
            for cost, line in lines
            for qubit, step in steps[line[-1]].items()
            if qubit not in line
        )
        lines = heapq.nsmallest(_LINES_KEPT, longer)
    if not lines:
        raise InputError(
            f"The circuits need a chain of {width} working qubits, and none was found among the "
            f"device's {len(costs)}. Use a smaller problem or a larger device."
        )
    return min(lines)[1]


def line_cost(
    line: Sequence[int],
    coupler_errors: Mapping[tuple[int, int], float],
    qubit_errors: Mapping[int, float],
) -> float:
    """What `best_line` minimises: about the chance that a typical circuit errs on the line."""
    gates = (
        min(coupler_errors.get(pair, 1.0), coupler_errors.get((pair[1], pair[0]), 1.0))
        for pair in pairwise(line)
    )
    cost = _GATES_PER_COUPLER * sum(math.log1p(-error) for error in gates)
    return -cost - sum(math.log1p(-qubit_errors[qubit]) for qubit in line)
