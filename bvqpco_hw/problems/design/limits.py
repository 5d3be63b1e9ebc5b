"""Limits on outputs and on the cost: the constraints that only a measurement can decide."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bvqpco_hw.problems.design.expressions import parse_inequality
from bvqpco_hw.problems.design.quantities import COST, CostFunction, Quantities, refuse_clash
from bvqpco_hw.problems.design.space import Design, DesignSpace

_DRAWS = 4096


class Limits(Quantities):
    """A space's limits. Each one's value is its excess, which is at most zero where it holds."""

    def __init__(
        self, space: DesignSpace, output_names: Sequence[str], cost: CostFunction | None = None
    ) -> None:
        for constraint in (*space.constraints, *space.limits):
            refuse_clash(constraint.text, space, output_names, "[design] constraints")
        for limit in space.limits:
            # Refuses an unknown name.
            parse_inequality(limit.text, space.variables, [*output_names, COST])
        super().__init__([(g.text, g) for g in space.limits], space, output_names, cost)

    def chance(
        self,
        design: Design,
        outputs: Any,
        *covariances: Any,
        cost: tuple[float, float] = (math.nan, 0.0),
    ) -> float | None:
        """Give the probability that a measurement keeps every limit; None if there are none.

        The covariances are independent errors of the outputs, each of which may be None. `cost`
        is the measured cost and its whole error.
        """
        total = np.sum([part for part in covariances if part is not None], axis=0)
        if not (self and np.isfinite(outputs).all() and np.isfinite(total).all()):
            return None
        return joint_chance(*self.propagate(outputs, total, design, cost))


def margins(excess: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Count the standard deviations by which each limit holds. The last axes are the limits'."""
    deviations = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(min=0))
    certain = np.where(excess <= 0, np.inf, -np.inf)
    return np.divide(-excess, deviations, out=certain, where=deviations > 0)


def joint_chance(excess: np.ndarray, covariance: np.ndarray) -> float:
    """Give the probability that normal excesses, which may be correlated, are all at most zero."""
    from scipy.special import ndtr
    from scipy.stats import qmc

    margin = margins(excess, covariance)
    each = ndtr(margin)
    doubtful = (each > 0) & (each < 1)
    if doubtful.sum() < 2:
        return float(each.min())
    own = covariance[np.ix_(doubtful, doubtful)]
    variances, axes = np.linalg.eigh(own / np.sqrt(np.outer(np.diag(own), np.diag(own))))
    normals = qmc.MultivariateNormalQMC(np.zeros(len(own)), seed=0).random(_DRAWS)
    draws = normals * np.sqrt(variances.clip(min=0)) @ axes.T
    # The bounds hold exactly, and are sharper than the draws in the tails.
    bounds = 1 - (1 - each).sum(), each.min()
    return float(np.clip((draws <= margin[doubtful]).all(axis=1).mean(), *bounds))
