"""Least squares over a staged circuit, which has few angles to spare.

A step that turns the state's weak components far also disturbs its strong ones at second order,
by more than it gains. So each step is corrected, with the same derivatives, until the residual is
the one that they predicted. A correction costs one state, and a new step costs hundreds.
"""

from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.fitting import SMALLEST_RADIUS, TrustRegion
from bvqpco_hw.circuits.staged.circuit import Staged
from bvqpco_hw.problems.coarsening import Level

_STRESS = 8.0
"""The extra weight on the residual's smooth part, which A^-1 amplifies most."""
_FIRST_RADIUS = 0.5
_CORRECTIONS = 8
_RETRIES = 8
_WORTHWHILE = 0.8


@dataclass(frozen=True, eq=False)
class Point:
    """A circuit, and how far its state is from solving the system."""

    circuit: Staged
    residual: np.ndarray
    """The part of A psi that misses the right-hand side, then that part's smooth components."""
    score: float
    """The normalised global cost."""
    met: bool
    """Whether it is below the threshold even with the weight on the smooth components."""

    @property
    def cost(self) -> float:
        """What the steps lower."""
        return float(self.residual @ self.residual)


class StagedFit:
    """Gauss-Newton steps within a trust radius, on one level."""

    def __init__(self, level: Level, threshold: float, iterations: int) -> None:
        self._matrix, self._rhs = level.matrix, level.rhs / np.linalg.norm(level.rhs)
        smooth = level.smooth_fields()
        self._smooth = _STRESS * (smooth - np.outer(self._rhs, self._rhs @ smooth)).T
        self._threshold, self._iterations = threshold, iterations
        self._region = TrustRegion(_FIRST_RADIUS)
        self.history: list[float] = []

    def at(self, circuit: Staged) -> Point:
        """Evaluate a circuit."""
        image = self._matrix @ circuit.state
        missed = image - self._rhs * (self._rhs @ image)
        residual, norm = np.concatenate([missed, self._smooth @ image]), image @ image
        score = float(missed @ missed / norm) if norm else 1.0
        return Point(circuit, residual, score, bool(residual @ residual < self._threshold * norm))

    def gradient(self, point: Point) -> np.ndarray:
        """Differentiate half the cost by the state."""
        missed, smooth = np.split(point.residual, [self._rhs.size])
        return self._matrix.T @ (missed + smooth @ self._smooth)

    def descend(self, circuit: Staged, *, stall: tuple[int, float], frozen: int = 0) -> Point:
        """Step until the threshold, or until so many steps leave such a share of the cost."""
        patience, share = stall
        point, self._region.radius = self.at(circuit), _FIRST_RADIUS
        costs: list[float] = []
        while not point.met and len(costs) < self._iterations:
            costs.append(point.cost)
            point = self._step(point, frozen)
            slow = len(costs) >= patience and point.cost > share * costs[-patience]
            if slow or point.cost == costs[-1]:
                break
        return point

    def polish(self, point: Point) -> Point:
        """Go on past the threshold while the steps gain much, since that adds no gate.

        Outputs err in proportion to the cost only where it is level, and else to its root. A long
        step leaves a slope in the stiff directions, so the last step is short.
        """
        start, gaining = point, True
        while gaining and point.score > 1e-20:
            before, point = point, self._step(point, 0)
            gaining = point.cost < _WORTHWHILE * before.cost
        self._region.radius = SMALLEST_RADIUS
        point = self._step(point, 0)
        return start if start.met and point.score > self._threshold else point

    def _step(self, point: Point, frozen: int) -> Point:
        """Take one step, shortening it until it lowers the cost."""
        images = self._matrix @ point.circuit.tangents(frozen).T
        along, smooth = self._rhs @ images, self._smooth @ images
        gram = images.T @ images - np.outer(along, along) + smooth.T @ smooth
        curvatures, axes = np.linalg.eigh(gram)

        def slopes_of(residual: np.ndarray) -> np.ndarray:
            return (residual[: len(images)] @ images + residual[len(images) :] @ smooth) @ axes

        curvatures = np.maximum(curvatures, 0) + 1e-15 * curvatures[-1] + 1e-100
        slopes, best = slopes_of(point.residual), point
        for _ in range(_RETRIES):
            wanted = self._region.diagonal_step(curvatures, slopes)
            if not (length := float(np.linalg.norm(wanted))):
                break
            step, damping = axes @ wanted, -(slopes + curvatures * wanted) @ wanted / length**2
            aim = point.residual + np.append(
                images @ step - self._rhs * (along @ step), smooth @ step
            )
            promised, missed = point.cost - aim @ aim, np.inf
            for _ in range(_CORRECTIONS + 1):
                tried = self.at(point.circuit.turned(step, frozen))
                best = min(best, tried, key=lambda own: own.cost)
                miss = tried.residual - aim
                if point.cost - tried.cost >= 0.9 * promised or miss @ miss > 0.9 * missed:
                    break
                # A large miss is corrected only in the stiff directions, where that is linear.
                missed = miss @ miss
                step = step - axes @ (slopes_of(miss) / (curvatures + max(damping, missed)))
            self._region.adapt(length, (point.cost - best.cost) / max(promised, 1e-300))
            if best is not point:
                break
        self.history.append(best.score)
        return best
