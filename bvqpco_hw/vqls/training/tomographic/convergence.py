"""Whether training has converged, and whether the Kalman filter's error can be believed.

The tests use a fresh tomography of the state, A's singular values and the cost's eigenvalues, and
no solution. Their constants were tuned on random systems of 2 to 8 unknowns with condition numbers
up to 10,000. A wrong one shows in `benchmarks.verdicts`, as results that pass and are four standard
errors off, or as easy systems that fail.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bvqpco_hw.estimators.costs import exact_costs
from bvqpco_hw.estimators.readout import RESOLVED_AT, skew_covariance
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.estimators.tomography import MeasuredState
from bvqpco_hw.vqls.training.trainer import Verdict

_NEAR = 0.35
"""The expected distance to the solution beyond which training has not converged."""
_LOW = 0.1
"""The same for the normalised global cost."""
_SOFT_SHOTS = 10.0
"""The squared ratio of the softest curvature to the gradient's error at which training converges.
This and the next are typical of random systems, and serve only to advise a number of shots."""
_LIKELY_OVERLAP = 5.0
"""A hard system's overlap with the normaliser, over the least that is possible."""
_FLAT = 0.5
"""The most that noise may add to the cost's softest curvature, as a share of it."""


@dataclass
class TrainingState:
    """A tomographic trainer's progress, as it is stored."""

    schedule: dict[str, Any]
    """The `ShotPlan`."""
    memory: dict[str, Any]
    """The optimiser's, with the current angles."""
    belief: dict[str, Any]
    """The Kalman filter's `FilterState`."""
    phase: str = "step"
    """"step", then "audit" for optimisers other than Gauss-Newton, then "done"."""
    history: list[float] = field(default_factory=list)
    stop_reason: str = ""
    spreads: list[float] | None = None
    """Each cost circuit's standard deviation per shot."""
    influence: list[float] | None = None
    """How much each component of the gradient matters to the outputs."""
    readout_shares: list[float] | None = None
    output_covariance: list[list[float]] | None = None
    distance: float | None = None
    """The expected distance to the solution, once the filter has run."""
    expected_cost: float = 0.0
    """The unnormalised global cost that this distance accounts for."""
    output_systematic: list[list[float]] | None = None
    """The outputs' response, through the angles, to the device's remaining bias."""
    overlap_error: float = 0.0
    """The standard error of the state's overlap with the normaliser, which sets the scale."""
    curvature_noise: float = 0.0
    gradient_noise: float = 0.0
    """The last batch's variance of an entry of the state's derivatives, and of the gradient."""
    confined: bool = False
    """Whether the angles cannot move the state in some direction."""


def judge_convergence(
    progress: TrainingState, target: Target, state: MeasuredState, *, fidelity: float
) -> Verdict:
    """Test the filter's account of the training error against a fresh measurement of the state.

    Args:
        progress: What the filter found in its last batch.
        target: The scaled system.
        state: The state at the final angles, from shots that training has not seen.
        fidelity: The chance that a circuit runs without an error.
    """
    assert progress.distance is not None, "The filter has not run."
    residual, norm = exact_costs(target, state.vector[:, None], local=False).moments.mean[0]
    softest, stiffness = target.stiffnesses[0], target.stiffnesses.sum()
    blur = state.noise + (1 - fidelity) ** 2 / state.vector.size + 1e-24
    overlap = max(abs(target.normaliser @ state.vector), target.least_overlap)
    scale_error = progress.overlap_error / overlap
    ceiling = (np.sqrt(residual) + 2 * np.sqrt(state.noise * target.stiffnesses[-1])) ** 2

    # The filter sees only errors that the ansatz can correct. A residual larger than its own
    # uncertainty, the check's noise and the device's can explain means that training has stalled.
    stalled = residual > 10 * (progress.expected_cost + blur * stiffness)
    # Where the angles cannot move the state, only the residual limits its error.
    strayed = progress.confined and ceiling > _NEAR**2 * softest
    # Noise in the derivatives passes for curvature, and then the filter trusts a flat valley.
    flatness = progress.curvature_noise * stiffness / softest
    linear = flatness < _FLAT and scale_error < 1 / RESOLVED_AT
    near = progress.distance < _NEAR and residual - blur * stiffness < _LOW * norm
    converged = bool(near and linear and not stalled and not strayed)

    # Until the scale is resolved, the overlap that was measured says little of the true one.
    likely = overlap if near and linear else min(overlap, _LIKELY_OVERLAP * target.least_overlap)
    shortfalls = (
        _SOFT_SHOTS * progress.gradient_noise / softest**2,
        (2 * RESOLVED_AT * progress.overlap_error / likely) ** 2 if near else 0.0,
        2 * flatness / _FLAT,
    )
    change = (
        target.outputs(state.vector) - target.offsets if scale_error < 1 else 0 * target.offsets
    )
    return Verdict(
        float(residual / norm),
        0.0,
        converged,
        unexplained_cost=float(ceiling / norm) if stalled or progress.confined or not linear else 0,
        output_covariance=np.array(progress.output_covariance)
        + skew_covariance(scale_error * change, scale_error),
        systematic=np.array(progress.output_systematic) if progress.output_systematic else None,
        overlap=float(likely),
        shortfall=float(max(shortfalls)),
        confined=progress.confined or bool(stalled and max(shortfalls) < 1),
    )
