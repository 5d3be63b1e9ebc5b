"""What the host has without a trial's circuits: its start, after one step of steepest descent.

A result that is no better than this owes nothing to the device. It is shown beside each result,
and feeds nothing. It takes two or three products with A, axis by axis, and no solve.
"""

import math

import numpy as np

from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import ProductSum
from bvqpco_hw.vqls.propagation import Objective


def descent_step(system: LinearSystem, start: ProductSum) -> ProductSum:
    """Step from one vector u with an exact line search. With r = b - A u, that gives

    u + r |r|^2 / <r|A|r>         if A is symmetric positive definite, for the least energy;
    u + g |g|^2 / |A g|^2         otherwise, with g = A^T r, for the least residual.
    """
    operator = system.operator
    direction = (system.source - operator.apply(start)).merged()
    if not (direction.terms and (length := direction.norms()[0])):
        return start
    if system.spectrum.positive_definite:
        unit = direction * (1 / length)
        return start + direction * (1 / unit.inner(operator.apply(unit))[0, 0])
    direction = operator.transposed().apply(direction).merged()
    return start + direction * (direction.norms()[0] / operator.apply(direction).norms()[0]) ** 2


def baseline_outputs(system: LinearSystem, inherited: np.ndarray | None = None) -> np.ndarray:
    """Give the baseline's outputs, in shape (k,) and in the problem's units.

    Args:
        system: The design's. Its reference is the start, unless there is an inherited one.
        inherited: A start that was interpolated from other designs' solutions, in shape (2^n,).
    """
    start = system.start
    if inherited is not None:
        system, start = system.flattened(), ProductSum.of(inherited)
    return system.functionals.inner(descent_step(system, start))[:, 0]


def baseline_cost(
    system: LinearSystem, objective: Objective, inherited: np.ndarray | None = None
) -> float | None:
    """Give the design's cost at those outputs, or None if the objective has no value there."""
    try:
        cost = float(objective(baseline_outputs(system, inherited)))
    except DesignFailed:
        return None
    return cost if math.isfinite(cost) else None
