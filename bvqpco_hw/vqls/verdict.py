"""Judging a trained state: its final cost, whether it converged, and its training error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.costs import exact_costs, mismatch
from bvqpco_hw.estimators.curvature import measure_state
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.training.on_device import DeviceTraining

_NEAR = 0.35
"""The expected distance to the solution beyond which training has not converged."""
_LOW = 0.1
"""The same for the normalised global cost."""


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

    # The filter sees only errors that the ansatz can correct. A residual larger than its own
    # uncertainty, the check's noise and the device's can explain means that training has stalled.
    state = measure_state(outcomes[count:])
    residual, norm = exact_costs(target, state.vector[:, None], local=False).moments.mean[0]
    stiffness = np.sum(mismatch(target, target.matrix.toarray(), local=False) ** 2)
    blur = state.noise + (1 - fidelity) ** 2 / state.vector.size + 1e-24
    explained = progress.expected_cost + blur * stiffness
    stalled = residual > 10 * explained
    near = progress.distance < _NEAR and residual - blur * stiffness < _LOW * norm
    return Verdict(
        cost,
        sem,
        converged=bool(met and near and not stalled),
        unexplained_cost=float((residual - explained) / norm) if stalled else 0.0,
        output_covariance=np.array(progress.output_covariance),
        systematic=np.array(progress.output_systematic) if progress.output_systematic else None,
    )
