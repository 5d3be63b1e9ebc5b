"""The training error under the global and local costs, from a gradient, a cost and A's spectrum.

Near the solution the cost is <e|M|e> for the state's error e, where M's eigenvalues are at least
sigma_min^2, or a qubit count less for a local cost. A rotation moves the state by half its angle,
so P angles share a metric whose trace is P / 4 among r = min(P, 2^n - 1) directions. A gradient of
size g for each angle therefore leaves, along the softest direction,

    |e|^2 = g^2 r / (P sigma_min^4).

Training drove the measured gradient to zero, so g is its shot noise, plus any part that is left.
Where that account does not explain the cost on fresh shots, the cost's own bound is added.

The constants were tuned on `heat-small` and on random systems of 4 and 8 unknowns. A wrong one
shows in `benchmarks.expectation`, as intervals that do not cover.
"""

import math

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.estimators.costs import Costs
from bvqpco_hw.estimators.measurement import full_covariance
from bvqpco_hw.estimators.target import Target, gram
from bvqpco_hw.vqls.training.optimizers import Gradient
from bvqpco_hw.vqls.training.trainer import Verdict

ROUNDING = 1e-15
"""The error of a cost from exact probabilities."""
_UNEVEN_METRIC = 1.6
"""The mean of 1 / the metric's eigenvalues, over 1 / their mean."""
_NEAR = 0.35
"""The |e| beyond which training has not converged."""
_LOW = 0.1
"""The same for the normalised global cost."""


def squared_distance(target: Target, ansatz: Ansatz, slope: float, *, local: bool) -> float:
    """Give |e|^2 for a gradient whose mean square for each angle is `slope`."""
    softest = target.smallest_singular_value**2 / (target.qubits if local else 1)
    return _UNEVEN_METRIC * slope * ansatz.freedom / ansatz.parameters / softest**2


def judge_residual(
    target: Target,
    ansatz: Ansatz,
    gradient: Gradient,
    check: Costs,
    outputs: np.ndarray,
    *,
    local: bool,
    fidelity: float,
    threshold: float | None,
) -> Verdict:
    """Give the verdict and the outputs' training covariance.

    Args:
        target: The scaled system.
        ansatz: The circuit.
        gradient: The cost's, at the final angles.
        check: The cost there, in its first row, from shots that training has not seen.
        outputs: The measured ones.
        local: Whether the cost is local.
        fidelity: The chance that a circuit runs without an error, or 1 if mitigation undoes those.
        threshold: The normalised global cost that the user asked for.
    """
    least, count = target.smallest_singular_value, gradient.slopes.size
    factor, rank = (target.qubits if local else 1), min(ansatz.freedom, count)
    (cost, norm), variance = check.moments.mean[0], full_covariance(check.moments)[0, 0, 0]
    if check.moments.systematic is not None:
        variance += np.sum(check.moments.systematic[0, 0] ** 2)
    # An error leaves a mixed state, whose cost is about twice the mean curvature.
    offset = 3 * (1 - fidelity) / fidelity * abs(gradient.curvature.mean())
    error = math.sqrt(variance) + ROUNDING
    norm = float(np.clip(max(norm - cost, 0) + max(cost - offset, 0), least**2, 1))
    floor = factor * max(cost - offset - 3 * error, 0)
    ceiling = factor * (max(cost, 0) + error)

    # Only what stands out from the noise of all slopes counts as left.
    noise = gradient.variances.mean()
    left = max(gradient.slopes @ gradient.slopes - noise * (count + math.sqrt(2 * count)), 0)
    distance = squared_distance(target, ansatz, (noise + left) / fidelity**2, local=local)
    bias = squared_distance(target, ansatz, gradient.biases.mean(), local=local)
    stalled = floor > (rank + 3) * (distance + bias) * least**2
    confined = ansatz.freedom < 2**target.qubits - 1
    near = distance + bias < _NEAR**2 or ceiling < (_NEAR * least) ** 2
    strayed = (stalled or confined) and ceiling > (_NEAR * least) ** 2
    converged = near and not strayed and floor < _LOW * norm

    bounded = stalled or confined or not near or ceiling / least**2 / 4 < distance
    per_distance = target.size**2 / norm * gram(target.sensitivity_vectors(outputs))
    variances, axes = np.linalg.eigh(per_distance * min(bias, 1))
    if stalled or confined:
        advice = "The ansatz may be unable to reach the solution. Raise vqls.layers."
    elif left > noise:
        advice = "Training was still under way. Raise vqls.iterations and vqls.shots."
    else:
        advice = ""
    return Verdict(
        float(factor * cost / norm),
        float(factor * error / norm),
        bool(converged and not (threshold and ceiling > threshold * norm)),
        unexplained_cost=float(min(ceiling / norm, 0.99)) if bounded else 0.0,
        output_covariance=0.0 if bounded and near else per_distance * min(distance, 1),
        systematic=axes * np.sqrt(np.maximum(variances, 0)) if bias else None,
        shortfall=float(4 * distance / _NEAR**2),
        advice=advice,
    )
