"""The choice of physical qubits, for any vendor."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from bvqpco_hw.errors import InputError

DEAD = 0.5
"""A qubit or coupler that errs this often is out of service."""
_GATES_PER_COUPLER = 6
_LINES_KEPT = 2000
_SOUND_T2_SECONDS = 25e-6
_IDLE_SECONDS = 5e-6
_WORST_DEPHASING = 0.3


def dephasing_errors(t2_seconds: Mapping[int, float | None]) -> dict[int, float]:
    """What a short T2 adds to each qubit's error per circuit, while the qubit waits.

    Gate errors already rank the qubits whose T2 is sound: 25 microseconds, or half the median.
    """
    known = [seconds for seconds in t2_seconds.values() if seconds]
    sound = min(_SOUND_T2_SECONDS, median(known) / 2) if known else _SOUND_T2_SECONDS
    return {
        qubit: min(_IDLE_SECONDS * max(1 / (seconds or sound) - 1 / sound, 0), _WORST_DEPHASING)
        for qubit, seconds in t2_seconds.items()
    }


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
