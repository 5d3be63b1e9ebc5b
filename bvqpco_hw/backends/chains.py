"""Disjoint chains of qubits on one chip, which run copies of a circuit side by side."""

from collections.abc import Mapping
from statistics import median_low
from typing import Literal

from bvqpco_hw.backends.layout import best_line, line_cost
from bvqpco_hw.errors import InputError

_TIMES_BEST, _TIMES_MEDIAN = 2.0, 1.4
"""An automatically chosen chain errs at most so many times as often as the chip's best chain, or
as its median one. The second keeps one very good chain from ruling out the rest. On the snapshots
of Fez and Marrakesh it falls in the gap before the poor chains; `benchmarks/mitigation.py` would
show if it let in chains that do harm."""


def choose_chains(
    width: int,
    copies: int | Literal["auto"],
    coupler_errors: Mapping[tuple[int, int], float],
    qubit_errors: Mapping[int, float],
) -> tuple[tuple[int, ...], ...]:
    """Take the best chain, then the best of what is left, and so on. The errors are `best_line`'s.

    An idle qubit parts any two chains, against crosstalk, unless every pair is coupled anyway.
    """
    pairs = {frozenset(pair) for pair in coupler_errors}
    spaced = len(pairs) < len(qubit_errors) * (len(qubit_errors) - 1) // 2
    chains, free = [best_line(width, coupler_errors, qubit_errors)], dict(qubit_errors)
    while len(chains) != copies:
        taken = set(chains[-1])
        near = taken.union(*(pair for pair in pairs if spaced and pair & taken))
        free = {qubit: error for qubit, error in free.items() if qubit not in near}
        try:
            chains.append(best_line(width, coupler_errors, free))
        except InputError:
            break
    if copies == "auto":
        costs = [line_cost(chain, coupler_errors, qubit_errors) for chain in chains]
        worst = max(_TIMES_BEST * costs[0], _TIMES_MEDIAN * median_low(costs))
        return tuple(chain for chain, cost in zip(chains, costs, strict=True) if cost <= worst)
    if copies != len(chains):
        raise InputError(
            f"copies is {copies}, but the device has room for {len(chains)} chains of {width} "
            'working qubits. Lower it, or set copies = "auto".'
        )
    return tuple(chains)
