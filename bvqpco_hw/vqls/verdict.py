"""Judging a trained state: its final cost, whether it converged, and its training error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.costs import exact_costs
from bvqpco_hw.estimators.curvature import MeasuredState, measure_state
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import RESOLVED_AT, skew_covariance
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.training.on_device import DeviceTraining, Progress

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


@dataclass(frozen=True, eq=False)
class Verdict:
    """How training ended."""

    cost: float
    cost_sem: float
    converged: bool
    unexplained_cost: float
    """The normalised global cost whose effect on the outputs is known only by its bound."""
    output_covariance: np.ndarray | float = 0.0
    """The rest of the training error."""
    systematic: np.ndarray | None = None
    """Shape (outputs, m): their response, through training, to the device's remaining bias."""
    overlap: float | None = None
    """The state's overlap with the normaliser, if it is known apart from the readout."""
    shortfall: float = 0.0
    """About how many times the training shots would resolve the solution."""
    confined: bool = False
    """Whether the ansatz seems unable to reach it."""


def check_requests(training: DeviceTraining, minimum: int) -> list[Request]:
    """List the circuits that check the final angles on fresh shots."""
    schedule, rows = training.schedule, training.angles[None]
    if not schedule.surveys:
        return training.cost_requests(rows, schedule.check)
    probes = training.survey.curvature_probes
    spare = schedule.check - minimum * (len(probes) + len(training.estimator.probes))
    shots = allocate(minimum * len(probes) + spare // 2, np.ones((len(probes), 1)), minimum)
    cost = training.cost_requests(rows, schedule.check - int(shots.sum()))
    return cost + make_requests(probes, rows, shots, "curvature")


def judge(
    training: DeviceTraining,
    target: Target,
    outcomes: Sequence[Outcomes],
    *,
    threshold: float | None,
    fidelity: float,
) -> Verdict:
    """Interpret the outcomes of `check_requests`."""
    progress, count = training.progress, len(training.estimator.probes)
    values, errors = training.estimator.estimate(outcomes[:count]).value(normalised=True)
    cost, sem = float(values[0]), float(errors[0])
    met = threshold is None or training.global_bound(cost - 2 * sem) <= threshold
    if progress.distance is None:
        ceiling = training.global_bound(max(cost, 0) + sem)
        return Verdict(cost, sem, met and ceiling <= (threshold or 1e-3), ceiling)

    verdict = judge_state(progress, target, measure_state(outcomes[count:]), fidelity=fidelity)
    return replace(verdict, cost=cost, cost_sem=sem, converged=bool(met and verdict.converged))


def judge_state(
    progress: Progress, target: Target, state: MeasuredState, *, fidelity: float
) -> Verdict:
    """Test the filter's account of the training error against a fresh measurement of the state."""
    assert progress.distance is not None, "Only a survey gives an account to test."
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
