"""A Kalman filter for the move that would take the angles to the solution.

A survey measures gradient = -hessian @ move + noise. The filter's estimate of the move is a
Gauss-Newton step, damped in just the directions that the shots do not resolve, and averaged with
earlier steps by how much each knew. Its covariance is the training error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.circuits.fitting import bounded_step
from bvqpco_hw.vqls.survey import Findings

COLD_SPREAD = 0.6
WARM_SPREAD = 0.25
"""Radians that each angle may be from the solution before anything is measured."""
RADIUS = 1.0
"""The longest step, in radians."""
_BENDING = 0.25
"""The state's departure from a straight line, per squared radian of a step."""
_TWISTING = 0.3
"""The turn of the cost's principal directions, per radian of a step."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The uncertainty in the move that remains."""

    covariance: np.ndarray
    shared: np.ndarray | None = None
    """Shape (angles, m): the angles' response to errors that all batches share."""

    @classmethod
    def initial(cls, angles: int, *, warm: bool) -> "Belief":
        """The belief before any measurement."""
        return cls((WARM_SPREAD if warm else COLD_SPREAD) ** 2 * np.eye(angles))

    def output_covariance(self, slopes: np.ndarray) -> np.ndarray:
        """Carry the uncertainty to outputs with the given derivatives."""
        shared = 0 if self.shared is None else self.shared @ self.shared.T
        return slopes @ (self.covariance + shared) @ slopes.T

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
    gain: np.ndarray
    """The step's response to each component of the gradient."""
    distance: float
    """The expected distance from the state after the step to the solution."""


def update_belief(belief: Belief, found: Findings, *, move: bool) -> Update:
    """Take in a survey, and step towards the solution if `move`."""
    curvature = found.curvature
    basis, speeds = curvature.directions, curvature.speeds
    identity = np.eye(speeds.size)
    response = found.hessian @ basis
    # Noise in the measured Hessian leaks a large gradient into every direction.
    leak = (curvature.noise / np.mean(speeds**2) + 1e-8) * (found.gradient @ found.gradient)
    noise = found.gradient_variance + leak + 1e-28
    prior = basis.T @ belief.covariance @ basis + 1e-24 * identity
    prior = prior + _surprise(prior, response, found.gradient, noise) * identity

    weighted = response.T / noise
    precisions, axes = np.linalg.eigh(np.linalg.inv(prior) + weighted @ response)
    precisions = np.maximum(precisions, 1e-16 * precisions[-1])
    covariance = axes / precisions @ axes.T
    gain = -covariance @ weighted
    wanted = gain @ found.gradient
    step = np.zeros(speeds.size)
    if move:
        step = axes @ bounded_step(precisions, -precisions * (wanted @ axes), RADIUS)

    left, squared = wanted - step, step @ step
    covariance = covariance + np.outer(left, left)
    if move:
        scattered = left @ left + _TWISTING**2 * squared * np.trace(covariance)
        off_course = (_BENDING * squared) ** 2 / speeds.size + curvature.noise * squared
        added = scattered / speeds.size + off_course / speeds**2
        covariance = covariance + np.diag(np.minimum(added, COLD_SPREAD**2))

    gain, shared = basis @ gain, belief.shared
    if found.gradient_shared is not None:
        kept = 0 if shared is None else basis @ basis.T @ shared + gain @ found.hessian @ shared
        shared = kept + gain @ found.gradient_shared
    distance = float(np.sqrt(speeds**2 @ np.diag(covariance)))
    return Update(basis @ step, Belief(basis @ covariance @ basis.T, shared), gain, distance)


def _surprise(
    prior: np.ndarray, response: np.ndarray, gradient: np.ndarray, noise: np.ndarray
) -> float:
    """Find the variance to add to the prior if the gradient is larger than it can explain."""
    scaled, observed = response / np.sqrt(noise)[:, None], gradient / np.sqrt(noise)
    spreads, axes = np.linalg.eigh(scaled @ prior @ scaled.T)
    whiten = axes.T / np.sqrt(1 + np.maximum(spreads, 0))[:, None]
    left, singular, _ = np.linalg.svd(whiten @ scaled, full_matrices=False)
    squares = (whiten @ observed @ left) ** 2
    candidates = COLD_SPREAD**2 * np.logspace(-24, 0, 97)
    variances = 1 + np.outer(candidates, singular**2)
    gains = np.sum(squares - squares / variances - np.log(variances), axis=1)
    # Twice the log-likelihood must rise by more than chance would raise it.
    return float(candidates[np.argmax(gains)]) if gains.max() > 4 else 0.0
