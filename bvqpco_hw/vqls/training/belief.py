"""A Kalman filter for the move that would take the angles to the solution.

A survey measures gradient = -hessian @ move + noise. The filter's estimate of the move is a
Gauss-Newton step, damped in just the directions that the shots do not resolve, and averaged with
earlier steps by how much each knew. Its covariance is the training error.

Between surveys the filter keeps one variance for each mode, from the best measured to the worst.
A full covariance would not do: the measured modes wobble from one survey to the next, and it would
mistake that for information about the soft ones.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.circuits.fitting import TrustRegion
from bvqpco_hw.estimators.curvature import Curvature
from bvqpco_hw.estimators.measurement import add_responses
from bvqpco_hw.vqls.training.survey import Findings

COLD_SPREAD = 0.6
WARM_SPREAD = 0.15
"""How far the state may be from the solution, in each mode, before anything is measured."""
RADIUS = 1.0
"""The longest step, in radians."""
_FORGETTING = 1.1
"""Carrying variances by rank is approximate, so earlier surveys count for a little less."""
_FAR = 3.0
"""The tangent of the angle to a solution that is all but orthogonal to the state."""
_SURPRISE = 3.0
"""Standard deviations beyond which a measurement overrules what was believed."""


@dataclass(frozen=True)
class Caution:
    """How far the filter distrusts its linear model."""

    bending: float
    """The state's departure from a straight line, per squared radian of a step."""
    mixing: float
    """The turn of the modes into each other, per unit that the state moves."""
    leak: float
    """How much of a large gradient the Hessian's noise spills into every direction."""
    standstill: float
    """Radians below which a step counts as none."""


CAREFUL = Caution(bending=0.3, mixing=0.5, leak=1.0, standstill=0.15)
BOLD = Caution(bending=0.2, mixing=0.35, leak=0.3, standstill=0.4)
"""For a round of refinement, which has few steps and whose residual tests its errors."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The uncertainty in the move that remains."""

    variances: np.ndarray
    shared: np.ndarray | None = None
    """Shape (angles, m): the angles' response to errors that all batches share."""
    systematic: np.ndarray | None = None
    """The same for the device's remaining bias."""

    @classmethod
    def initial(cls, modes: int, *, warm: bool) -> "Belief":
        """The belief before any measurement."""
        return cls(np.full(modes, (WARM_SPREAD if warm else COLD_SPREAD) ** 2))

    def to_json(self) -> dict[str, Any]:
        """Describe the belief in plain lists."""
        return {name: value.tolist() for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Belief":
        """Invert `to_json`."""
        return cls(**{name: np.array(value) for name, value in data.items()})


@dataclass(frozen=True, eq=False)
class Update:
    """The outcome of one survey."""

    step: np.ndarray
    belief: Belief
    """What remains unknown after the step."""
    covariance: np.ndarray
    """The same, as the covariance of the angles."""
    gain: np.ndarray
    """The step's response to each component of the gradient."""

    @property
    def distance(self) -> float:
        """The expected distance from the state after the step to the solution."""
        return float(np.sqrt(self.belief.variances.sum()))


def update_belief(
    belief: Belief, found: Findings, *, move: bool, explore: bool, caution: Caution = CAREFUL
) -> Update:
    """Take in a survey, and step towards the solution if `move`.

    `explore` allows a blind step off a saddle, which needs later steps to make up for it.
    """
    curvature = found.curvature
    blur = curvature.noise / np.mean(curvature.speeds**2) + 1e-8
    leak = caution.leak * blur * np.sum(found.gradient**2)
    errors = np.sqrt(found.gradient_variance + leak + 1e-28)
    # A mode is a move of the angles that shifts the state by one, measured apart from the others.
    units = curvature.directions / curvature.speeds
    patterns, strengths, axes = np.linalg.svd(
        found.hessian @ units / errors[:, None], full_matrices=False
    )
    modes = units @ axes.T
    signals = -(found.gradient / errors) @ patterns

    prior = _FORGETTING * belief.variances
    surprising = signals**2 > _SURPRISE**2 * (1 + prior * strengths**2)
    prior = np.where(surprising, signals**2 / (strengths**2 + 1e-300), prior)
    saddle = _find_saddle(curvature, modes)
    prior = np.where(saddle, np.maximum(prior, _FAR**2), prior)
    variances = 1 / (1 / prior + strengths**2)
    wanted = variances * strengths * signals
    # Off a slope the cost is high for a plainer reason, which the wanted step removes.
    if explore and np.linalg.norm(modes @ (wanted * ~saddle)) < caution.standstill:
        wanted = np.where(saddle, np.copysign(np.maximum(np.abs(wanted), 1), wanted), wanted)
    step = _limit(wanted, variances, modes) if move else np.zeros(wanted.size)
    gain = -(modes * variances * strengths) @ (patterns.T / errors)

    left = wanted - step
    angles_moved, state_moved = np.sum((modes @ step) ** 2), step @ step
    mixed = (caution.mixing**2 * state_moved + step.size * curvature.noise) * min(
        variances.sum() + left @ left, 1
    )
    scattered = ((caution.bending * angles_moved) ** 2 + mixed) / step.size
    variances = (
        variances + scattered + curvature.noise * angles_moved + (caution.mixing * step**2) ** 2
    )
    covariance = modes @ (np.diag(variances) + np.outer(left, left)) @ modes.T
    variances = np.clip(variances + left**2, 1e-28, _FAR**2)

    def carry(before: np.ndarray | None, now: np.ndarray | None) -> np.ndarray | None:
        if now is None:
            return before
        kept = None if before is None else before + gain @ found.hessian @ before
        return add_responses([kept, gain @ now])

    shared = carry(belief.shared, found.gradient_shared)
    if shared is not None:
        covariance = covariance + shared @ shared.T
    systematic = carry(belief.systematic, found.gradient_systematic)
    return Update(modes @ step, Belief(variances, shared, systematic), covariance, gain)


def _find_saddle(curvature: Curvature, modes: np.ndarray) -> np.ndarray:
    """Mark the softest mode if it costs less than the state: the solution lies mostly that way."""
    rises = np.sum(modes * (curvature.gauss_newton @ modes), axis=0) / 2
    return (rises == rises.min()) & (rises < curvature.cost - 2 * curvature.noise * rises.sum())


def _limit(wanted: np.ndarray, variances: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Find the likeliest step that turns the angles by no more than the radius."""
    if np.linalg.norm(modes @ wanted) <= RADIUS:
        return wanted
    to_modes, deviations = np.linalg.inv(np.linalg.qr(modes, mode="r")), np.sqrt(variances)
    return to_modes @ TrustRegion(RADIUS).step(to_modes / deviations[:, None], -wanted / deviations)
