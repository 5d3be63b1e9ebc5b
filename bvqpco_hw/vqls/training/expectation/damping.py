"""Undoing the noise in the energy's shifted rows, from one mitigated row at their centre.

Noise takes a quantity q to u + f (q - u), where u is its value on uniform outcomes. The rows of a
gradient differ in one angle, so they share f, and need no folded or twirled circuits of their own.
A gradient needs f only to about 10%, as its error enters the energy squared.
"""

from typing import Any

import numpy as np

from bvqpco_hw.estimators.costs import CostEstimator, Costs
from bvqpco_hw.estimators.measurement import full_covariance, transform

_PRIOR_ERROR = 0.5
"""The standard deviation of f about 1 before it is measured."""
_LEAST_FACTOR = 0.1


def measure_damping(
    estimator: CostEstimator, noisy: Costs, mitigated: Costs, earlier: dict[str, Any] | None
) -> dict[str, Any]:
    """Give each quantity's "factors" f with their "precisions", pooled with the earlier ones.

    Args:
        estimator: The circuits, whose weights give u.
        noisy: The gradient's rows, the first of which is the centre.
        mitigated: The centre alone, with all mitigation.
        earlier: This function's last answer in the same trial.
    """
    uniform = uniform_values(estimator)
    damped, whole = (own.moments.mean[0] - uniform for own in (noisy, mitigated))
    variances = sum(np.diag(full_covariance(own.moments)[0]) for own in (noisy, mitigated))
    earlier = earlier or {"factors": [1.0] * 2, "precisions": [_PRIOR_ERROR**-2] * 2}
    precisions = earlier["precisions"] + whole**2 / (variances + 1e-300)
    weighted = np.multiply(earlier["factors"], earlier["precisions"])
    factors = (weighted + damped * whole / (variances + 1e-300)) / precisions
    return {
        "factors": np.maximum(factors, _LEAST_FACTOR).tolist(),
        "precisions": precisions.tolist(),
    }


def undamp(estimator: CostEstimator, costs: Costs, damping: dict[str, Any]) -> Costs:
    """Give u + (q - u) / f for each row and quantity."""
    uniform, gains = uniform_values(estimator), 1 / np.array(damping["factors"])
    mean = uniform + gains * (costs.moments.mean - uniform)
    jacobian = np.tile(np.diag(gains), (len(mean), 1, 1))
    return Costs(transform(costs.moments, mean, jacobian), costs.variances)


def match_error(damping: dict[str, Any] | None) -> float:
    """Give the relative error of an undamped <b|psi>^2 from a circuit that is somewhat deeper."""
    if not damping:
        return 0.0
    factor, precision = damping["factors"][1], damping["precisions"][1]
    return float(np.hypot(precision**-0.5, (1 - factor) / 3) / factor)


def uniform_values(estimator: CostEstimator) -> np.ndarray:
    """Give u for <psi|A|psi>, which is A's mean eigenvalue, and for <b|psi>^2."""
    means = np.sum([probe.weights.means() for probe in estimator.probes], axis=0)
    return np.asarray(means + np.array([estimator.known_norm, 0]))
