"""Refinement's warm start: the host's interpolation of the solutions for earlier designs.

They are weighed by their designs and their accuracy alone. Fitting the weights to the new system
would solve it classically, given enough vectors of any kind.
"""

from collections.abc import Iterator, Mapping
from typing import Any, TypedDict

import numpy as np

from bvqpco_hw.estimators.target import settled_unknowns
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.refinement.residuals import relative_residual

_LENGTHS = (0.7, 2.0)
"""Distances in the unit cube over which solutions may vary: the kriging's length scales. Tuned on
`heat-on-qpu`, whose later trials' errors in `benchmarks.refinement four` would show wrong ones."""


class Neighbour(TypedDict):
    """An earlier design."""

    offset: list[float]
    """Its place in the unit cube, from the new design's."""
    solution: list[float]
    residual: float


class WarmStart(TypedDict):
    """What a trial after a campaign's first wave is given, nearest first."""

    neighbours: list[Neighbour]


def interpolate_start(
    system: LinearSystem, start: np.ndarray, earlier: Mapping[str, Any]
) -> np.ndarray:
    """Take the nearest solution or an interpolation, whichever leaves the least residual.

    Its change from `start` is scaled by one number, as a correction is, so it never does harm.

    Args:
        system: The new design's.
        start: Its reference, in shape (2^n,).
        earlier: A `WarmStart`.
    """
    usable = [other for other in earlier["neighbours"] if len(other["solution"]) == start.size]
    change = relative_residual(system, start)
    if not (usable and change):
        return start
    offsets, solutions, residuals = (
        np.array([other[key] for other in usable]) for key in ("offset", "solution", "residual")
    )
    # An unknown that the start has right by an equation of its own stays out of every solve.
    settled = settled_unknowns(system.matrix, system.rhs - system.matrix @ start)
    guesses = [solutions[0], *(w @ solutions for w in _weights(offsets, residuals / change))]
    options = [_move(system, start, (guess - start) * ~settled) for guess in guesses]
    return min(options, key=lambda option: relative_residual(system, option))


def _move(system: LinearSystem, start: np.ndarray, change: np.ndarray) -> np.ndarray:
    image = system.matrix @ change
    residual = system.rhs - system.matrix @ start
    return start + change * (image @ residual) / max(image @ image, 1e-300)


def _weights(offsets: np.ndarray, errors: np.ndarray) -> Iterator[np.ndarray]:
    """Ordinary kriging at the origin, with each solution's error as a share of the change."""
    count = len(offsets)
    apart = np.sum((offsets[:, None] - offsets) ** 2, axis=2)
    for length in _LENGTHS:
        bordered = np.ones((count + 1, count + 1))
        bordered[:-1, :-1] = np.exp(-apart / (2 * length**2)) + np.diag(errors**2 + 1e-10)
        bordered[-1, -1] = 0
        wanted = np.append(np.exp(-np.sum(offsets**2, axis=1) / (2 * length**2)), 1)
        yield np.linalg.solve(bordered, wanted)[:-1]
