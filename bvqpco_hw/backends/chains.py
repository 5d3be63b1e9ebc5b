"""Disjoint chains of qubits on one chip, which run copies of a circuit side by side."""

from collections.abc import Mapping
from typing import Literal

from bvqpco_hw.backends.layout import best_line, line_cost
from bvqpco_hw.errors import InputError

_TOLERANCE = 2.0
"""How many times the best chain's error an automatically chosen one may have."""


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
    worst = _TOLERANCE * line_cost(chains[0], coupler_errors, qubit_errors)
    while len(chains) != copies:
        taken = set(chains[-1])
        near = taken.union(*(pair for pair in pairs if spaced and pair & taken))
        free = {qubit: error for qubit, error in free.items() if qubit not in near}
        try:
            chain = best_line(width, coupler_errors, free)
        except InputError:
            break
        if copies == "auto" and line_cost(chain, coupler_errors, qubit_errors) > worst:
            break
        chains.append(chain)
    if copies not in ("auto", len(chains)):
        raise InputError(
            f"copies is {copies}, but the device has room for {len(chains)} chains of {width} "
            'working qubits. Lower it, or set copies = "auto".'
        )
    return tuple(chains)
