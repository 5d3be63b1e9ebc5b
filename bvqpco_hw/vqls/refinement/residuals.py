"""The classical part of refinement: products with A, and what a residual says of the error."""

import numpy as np

from bvqpco_hw.problems.conditioning import singular_range
from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import ProductSum
from bvqpco_hw.vqls.baseline import descent_step
from bvqpco_hw.vqls.propagation import Objective

_ASCENTS = 8
_MOST_STARTS = 8


def residual_norm(system: LinearSystem, solution: np.ndarray) -> float:
    """|b - A u|"""
    return float(np.linalg.norm(system.rhs - system.matrix @ solution))


def relative_residual(system: LinearSystem, solution: np.ndarray) -> float:
    """|b - A u| / |b|, or over the reference's residual if b is zero."""
    scale = float(np.linalg.norm(system.rhs)) or residual_norm(system, system.reference) or 1.0
    return residual_norm(system, solution) / scale


def steepest_descent(system: LinearSystem, start: np.ndarray, steps: int) -> list[float]:
    """Give the relative residuals of the baseline's step, repeated, with the start's first."""
    system, solution = system.flattened(), start
    residuals = [relative_residual(system, start)]
    for _ in range(steps):
        solution = descent_step(system, ProductSum.of(solution)).dense()[0]
        residuals.append(relative_residual(system, solution))
    return residuals


def error_radius(system: LinearSystem, solution: np.ndarray) -> float:
    """Bound |u - solution| by |r| over A's smallest singular value, with r's own rounding."""
    terms = abs(system.matrix) @ np.abs(solution) + np.abs(system.rhs)
    rounding = np.finfo(float).eps * np.linalg.norm((np.diff(system.matrix.indptr) + 1) * terms)
    return float(residual_norm(system, solution) + rounding) / singular_range(system.matrix)[0]


def cost_bound(objective: Objective, outputs: np.ndarray, moves: np.ndarray) -> float | None:
    """Find the most that the cost changes over outputs + moves @ z, for |z| <= 1.

    That is exact for a linear cost. Otherwise it is the best of several ascents, and None if the
    cost is not defined all over.
    """
    left, lengths, _ = np.linalg.svd(moves, full_matrices=False)
    axes, units, centre = left * lengths, np.eye(lengths.size), objective(outputs)

    def change(point: np.ndarray) -> float:
        return objective(outputs + axes @ point) - centre

    def ascend(point: np.ndarray, sign: float) -> list[float]:
        seen = [change(point)]
        for step in range(_ASCENTS):
            slopes = np.array([change(point + h) - change(point - h) for h in 0.1 * units])
            if not np.linalg.norm(slopes) > 0:
                break
            # The longest step that gains, since a curved cost's extreme may lie inside.
            toward = sign * slopes / np.linalg.norm(slopes) - point
            tried = [point + toward * share for share in (1, 1 / (step + 2), 0)]
            point = max(tried, key=lambda candidate: sign * change(candidate))
            seen.append(change(point))
            if point is tried[-1]:
                break
        return seen

    starts = [0 * units[0], *units[: _MOST_STARTS // 2], *-units[: _MOST_STARTS // 2]]
    try:
        changes = np.abs([v for start in starts for sign in (1, -1) for v in ascend(start, sign)])
    except DesignFailed:
        return None
    rounding = 4 * np.finfo(float).eps * abs(centre)
    return float(changes.max() + rounding) if np.isfinite(changes).all() else None
