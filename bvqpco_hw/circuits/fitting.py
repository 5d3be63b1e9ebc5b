"""Least squares over a simulated ansatz's angles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz

Residual = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, float]]
"""From a state and its derivatives: the residual, its derivatives, and the score to stop on."""

_PATIENCE = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """The best angles found, their score, and the score at every step."""

    angles: np.ndarray
    score: float
    history: list[float]


def bounded_step(curvatures: np.ndarray, slopes: np.ndarray, radius: float) -> np.ndarray:
    """Minimise a diagonal quadratic within a radius: -slopes / (curvatures + damping)."""
    damping = 0.0
    for _ in range(30):
        step = -slopes / (curvatures + damping)
        length = np.linalg.norm(step)
        if length <= 1.01 * radius:
            break
        # Newton's method on 1 / length, which is nearly linear in the damping.
        damping += (length / radius - 1) * length**2 / np.sum(step**2 / (curvatures + damping))
    return step


def fit_angles(
    ansatz: Ansatz, residual: Residual, angles: np.ndarray, *, threshold: float, iterations: int
) -> Fit:
    """Take Gauss-Newton steps within a trust radius until the score is below the threshold.

    Steps may go uphill. An ill-conditioned system's valley is narrow and curved, and a step that
    leaves its floor is corrected by the next, where a monotone method would crawl.
    """
    radius, stale = 1.0, 0
    history: list[float] = []
    least, best_angles, best_score = np.inf, angles, np.inf
    for _ in range(iterations):
        values, jacobian, score = residual(*ansatz.linearise(angles))
        history.append(score)
        if score <= threshold:
            return Fit(angles, score, history)
        squared = values @ values
        stale = 0 if squared < 0.9 * least else stale + 1
        if squared < least:
            least, best_angles, best_score = squared, angles, score
        if stale == _PATIENCE:
            radius, stale = radius / 3, 0
            if radius < 0.01:
                break
        left, singular, right = np.linalg.svd(ansatz.confine(jacobian), full_matrices=False)
        kept = singular > 1e-11 * singular[0]
        slopes = singular[kept] * (values @ left[:, kept])
        angles = angles + bounded_step(singular[kept] ** 2, slopes, radius) @ right[kept]
    return Fit(best_angles, best_score, history)
