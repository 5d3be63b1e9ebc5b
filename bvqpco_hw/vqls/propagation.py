"""From the outputs' covariance to the objective's standard error."""

from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray], float]

_PROBE = 0.25
"""Standard deviations by which the outputs are moved to differentiate the objective."""


def standard_error(objective: Objective, outputs: np.ndarray, covariance: np.ndarray) -> float:
    """Propagate to second order along the covariance's principal axes.

    variance = sum of slope^2 + curvature^2 / 2, per standard deviation. The second term is all
    that is left at the minimum of a least-squares objective.

    Args:
        objective: The cost, as a function of k outputs.
        outputs: Their values, in shape (k,).
        covariance: Their covariance, in shape (k, k).
    """
    scales = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    moves = _PROBE * scales * (axes * np.sqrt(np.maximum(variances, 0))).T
    centre, total = objective(outputs), 0.0
    for move in moves:
        up, down = objective(outputs + move), objective(outputs - move)
        total += ((up - down) / (2 * _PROBE)) ** 2 + ((up + down - 2 * centre) / _PROBE**2) ** 2 / 2
    return float(np.sqrt(total))
