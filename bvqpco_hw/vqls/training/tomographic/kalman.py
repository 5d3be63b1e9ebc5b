"""A Kalman filter for the move x that would take the angles to the solution.

A Gauss-Newton batch measures g = -H x + noise. In the singular basis of H, scaled by the noise,
each mode i has a signal z_i = s_i x_i + a unit normal error, and a prior variance p_i. Then

    variance_i = 1 / (1 / p_i + s_i^2),    step_i = variance_i s_i z_i.

That is a Gauss-Newton step, damped in just the directions that the shots do not resolve, and
averaged with earlier steps by how much each knew. Its covariance is the training error.

Between batches the filter keeps one variance for each mode, from the best measured to the worst.
A full covariance would not do: the measured modes wobble from one batch to the next, and it would
mistake that for information about the soft ones.

The constants were tuned on the heat examples and on random systems of 2 to 8 unknowns. Too bold a
value shows as lost coverage in `benchmarks.accuracy training` and `benchmarks.verdicts`, and too
timid a one as larger errors there and in `benchmarks.refinement`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.circuits.fitting import TrustRegion
from bvqpco_hw.estimators.curvature import Curvature
from bvqpco_hw.estimators.measurement import add_responses
from bvqpco_hw.vqls.training.tomographic.batch import Linearisation

COLD_SPREAD = 0.6
WARM_SPREAD = 0.15
"""How far the state may be from the solution, in each mode, before anything is measured."""
RADIUS = 1.0
"""The longest step, in radians."""
_FORGETTING = 1.1
"""Carrying variances by rank is approximate, so earlier batches count for a little less."""
_FAR = 3.0
"""The tangent of the angle to a solution that is all but orthogonal to the state."""
_SURPRISE = 3.0
"""Standard deviations beyond which a measurement overrules the prior."""


@dataclass(frozen=True)
class ProcessNoise:
    """The variance that a step adds, because the state is not linear in the angles."""

    bending: float
    """The state's departure from a straight line, per squared radian of a step."""
    mixing: float
    """The turn of the modes into each other, per unit that the state moves."""
    leak: float
    """How much of a large gradient the Hessian's noise spills into every direction."""
    standstill: float
    """Radians below which a step counts as none."""


CAREFUL = ProcessNoise(bending=0.3, mixing=0.5, leak=1.0, standstill=0.15)
BOLD = ProcessNoise(bending=0.2, mixing=0.35, leak=0.3, standstill=0.4)
"""For a correction of refinement, which has few steps and whose residual tests its errors."""


@dataclass(frozen=True, eq=False)
class FilterState:
    """The uncertainty in the move that remains."""

    variances: np.ndarray
    """Shape (modes,), in squared distance of the unit state."""
    shared: np.ndarray | None = None
    """Shape (angles, m): the angles' response to errors that all batches share."""
    systematic: np.ndarray | None = None
    """The same for the device's remaining bias."""

    @classmethod
    def initial(cls, modes: int, *, warm: bool) -> "FilterState":
        """The prior, before any measurement."""
        return cls(np.full(modes, (WARM_SPREAD if warm else COLD_SPREAD) ** 2))

    def to_json(self) -> dict[str, Any]:
        """Describe it in plain lists."""
        return {name: value.tolist() for name, value in vars(self).items() if value is not None}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "FilterState":
        """Invert `to_json`."""
        return cls(**{name: np.array(value) for name, value in data.items()})


@dataclass(frozen=True, eq=False)
class Update:
    """The outcome of one batch."""

    step: np.ndarray
    """In radians, in shape (angles,)."""
    state: FilterState
    """What remains unknown after the step."""
    covariance: np.ndarray
    """The same, as the covariance of the angles."""
    gain: np.ndarray
    """The Kalman gain, d step / d gradient, in shape (angles, angles)."""

    @property
    def distance(self) -> float:
        """The expected distance from the state after the step to the solution."""
        return float(np.sqrt(self.state.variances.sum()))


def kalman_update(
    before: FilterState, found: Linearisation, process: ProcessNoise, *, move: bool, explore: bool
) -> Update:
    """Take in one batch.

    Args:
        before: What was known of the move.
        found: The measured gradient, its variance and the Gauss-Newton matrix.
        process: How much a step adds to the variances.
        move: Whether to step. If not, the whole estimated move counts as error.
        explore: Whether a blind step off a saddle is allowed.
    """
    curvature = found.curvature
    blur = curvature.noise / np.mean(curvature.speeds**2) + 1e-8
    leak = process.leak * blur * np.sum(found.gradient**2)
    errors = np.sqrt(found.gradient_variance + leak + 1e-28)
    # A mode is a move of the angles that shifts the state by one, measured apart from the others.
    units = curvature.directions / curvature.speeds
    patterns, strengths, axes = np.linalg.svd(
        found.hessian @ units / errors[:, None], full_matrices=False
    )
    modes = units @ axes.T
    signals = -(found.gradient / errors) @ patterns

    prior = _FORGETTING * before.variances
    surprising = signals**2 > _SURPRISE**2 * (1 + prior * strengths**2)
    prior = np.where(surprising, signals**2 / (strengths**2 + 1e-300), prior)
    saddle = _find_saddle(curvature, modes)
    prior = np.where(saddle, np.maximum(prior, _FAR**2), prior)
    variances = 1 / (1 / prior + strengths**2)
    wanted = variances * strengths * signals
    # Off a slope the cost is high for a plainer reason, which the wanted step removes.
    if explore and np.linalg.norm(modes @ (wanted * ~saddle)) < process.standstill:
        wanted = np.where(saddle, np.copysign(np.maximum(np.abs(wanted), 1), wanted), wanted)
    step = _limit(wanted, variances, modes) if move else np.zeros(wanted.size)
    gain = -(modes * variances * strengths) @ (patterns.T / errors)

    left = wanted - step
    angles_moved, state_moved = np.sum((modes @ step) ** 2), step @ step
    mixed = (process.mixing**2 * state_moved + step.size * curvature.noise) * min(
        variances.sum() + left @ left, 1
    )
    scattered = ((process.bending * angles_moved) ** 2 + mixed) / step.size
    variances = (
        variances + scattered + curvature.noise * angles_moved + (process.mixing * step**2) ** 2
    )
    covariance = modes @ (np.diag(variances) + np.outer(left, left)) @ modes.T
    variances = np.clip(variances + left**2, 1e-28, _FAR**2)

    def carry(earlier: np.ndarray | None, now: np.ndarray | None) -> np.ndarray | None:
        if now is None:
            return earlier
        kept = None if earlier is None else earlier + gain @ found.hessian @ earlier
        return add_responses([kept, gain @ now])

    shared = carry(before.shared, found.gradient_shared)
    if shared is not None:
        covariance = covariance + shared @ shared.T
    systematic = carry(before.systematic, found.gradient_systematic)
    return Update(modes @ step, FilterState(variances, shared, systematic), covariance, gain)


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
