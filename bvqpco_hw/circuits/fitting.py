"""Least squares over a simulated ansatz's angles, and the trust region that limits its steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz

Residual = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, float]]
"""From a state and its derivatives: the residual, its derivatives, and the score to stop on."""

SMALLEST_RADIUS = 0.01
_LARGEST_RADIUS = 2.0
_PATIENCE = 6
"""Steps without a gain of 10% before the radius shrinks. Tuned on systems with condition numbers up
to 1,000; too few would show as stalls on the simulator in `benchmarks.verdicts`."""


@dataclass(frozen=True, eq=False)
class Fit:
    """The best angles found, their score, and the score at every step."""

    angles: np.ndarray
    score: float
    history: list[float]


@dataclass
class TrustRegion:
    """The step control of every Gauss-Newton method here (Nocedal and Wright, chapters 4 and 10).

    A step s minimises |r + J s|^2 subject to |s| <= radius, so (J^T J + damping) s = -J^T r.
    """

    radius: float
    """The longest step, in radians."""

    def step(self, jacobian: np.ndarray, residual: np.ndarray, cutoff: float = 0) -> np.ndarray:
        """Solve for the step, in shape (angles,).

        Args:
            jacobian: J, in shape (m, angles).
            residual: r, in shape (m,).
            cutoff: Singular values under this share of the largest count as zero.
        """
        left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
        kept = singular > cutoff * singular[0]
        slopes = singular[kept] * (residual @ left[:, kept])
        return self.diagonal_step(singular[kept] ** 2, slopes) @ right[kept]

    def diagonal_step(self, curvatures: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Solve for it in the eigenbasis of J^T J, as -slopes / (curvatures + damping)."""
        damping = 0.0
        for _ in range(30):
            step = -slopes / (curvatures + damping)
            length = np.linalg.norm(step)
            if length <= 1.01 * self.radius:
                break
            # Newton's method on 1 / length, which is nearly linear in the damping.
            excess = length / self.radius - 1
            damping += excess * length**2 / np.sum(step**2 / (curvatures + damping))
        return step

    def adapt(self, length: float, gain_ratio: float) -> None:
        """Resize after a step of this length, by its actual over its predicted gain."""
        factor = 1.5 if gain_ratio > 0.7 else 1 if gain_ratio > 0.3 else 0.5
        self.radius = min(factor * length, _LARGEST_RADIUS)

    def shrink(self) -> bool:
        """Contract after steps that gained nothing, and say whether a step is still worth it."""
        self.radius /= 3
        return self.radius >= SMALLEST_RADIUS


def fit_angles(
    ansatz: Ansatz, residual: Residual, angles: np.ndarray, *, threshold: float, iterations: int
) -> Fit:
    """Minimise |r(psi(theta))|^2 by Gauss-Newton steps, until the score is below the threshold.

    Steps may go uphill. An ill-conditioned system's valley is narrow and curved, and a step that
    leaves its floor is corrected by the next, where a monotone method would crawl.

    Args:
        ansatz: The circuit, which is simulated.
        residual: Gives r, its derivatives and the score.
        angles: The start, in radians and in shape (parameters,).
        threshold: The score that ends the fit.
        iterations: The most steps.
    """
    region, stale = TrustRegion(1.0), 0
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
            stale = 0
            if not region.shrink():
                break
        angles = angles + region.step(ansatz.confine(jacobian), values, cutoff=1e-11)
    return Fit(best_angles, best_score, history)
