"""One batch that measures everything a Gauss-Newton step needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.costs import CostEstimator, Costs
from bvqpco_hw.estimators.curvature import (
    Curvature,
    curvature_probes,
    curvature_rows,
    measure_curvature,
)
from bvqpco_hw.estimators.measurement import Probe, allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.optimizers import gradient_rows, gradient_weights, shift_difference
from bvqpco_hw.vqls.training.tomographic.shots import CENTRE_UNITS

_AMPLE_CURVATURE_SHOTS = 2000
"""The shots for a row of tomography past which more are better spent on the gradient."""
_PILOT_SHARE = 0.02
_CENTRE_WEIGHT = 6
"""The unshifted state enters every derivative, so it gets this many rows' shots. These three
were tuned on the heat examples, and would show in the errors of `benchmarks.accuracy training`."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The cost's quadratic model at the present angles: C + g . s + s . H s / 2."""

    costs: Costs
    """At the angles, then at each one shifted up, then at each one shifted down."""
    gradient: np.ndarray
    """g_k = (C(theta_k + pi/2) - C(theta_k - pi/2)) / 2, per radian, in shape (angles,)."""
    gradient_variance: np.ndarray
    gradient_shared: np.ndarray | None
    """Shape (angles, m): the gradient's response to errors that all batches share."""
    hessian: np.ndarray
    """H, in shape (angles, angles): the Gauss-Newton matrix, flattened by noise as g is."""
    curvature: Curvature
    gradient_systematic: np.ndarray | None = None
    """Like `gradient_shared`, for the device's remaining bias."""


class GaussNewtonBatch:
    """The estimator's parameter-shift gradient, tomography of the tangents, and a pilot readout.

    A complete estimator's own counts give the curvature, and its rows get equal shots, so that a
    service which wants one shot count for a job repeats none but the unshifted ones.
    """

    def __init__(
        self,
        target: Target,
        ansatz: Ansatz,
        estimator: CostEstimator,
        pilot: Sequence[Probe],
        settings: VqlsSettings,
    ) -> None:
        self._target, self._estimator, self._pilot = target, estimator, pilot
        self._settings, self._ansatz = settings, ansatz
        self.tomography_probes = curvature_probes(ansatz)

    def requests(
        self, angles: np.ndarray, shots: int, weights: np.ndarray, minimum: int
    ) -> list[Request]:
        """List the gradient's circuits, then the tomography's, then the pilot's.

        Args:
            angles: The present angles in radians, in shape (angles,).
            shots: All samples of the batch.
            weights: Shares of the gradient's shots, in shape (probes, 2 angles + 1).
            minimum: The fewest shots for a row.
        """
        if self._estimator.complete:
            counts = np.ones(weights.shape, dtype=np.int64)
            counts[:, 0] = CENTRE_UNITS
            counts *= max(shots // counts.sum(), minimum)
            return make_requests(self._estimator.probes, gradient_rows(angles), counts, "training")
        rows = curvature_rows(self._ansatz, angles)
        pilots = self._pilot
        spread = np.ones((len(self.tomography_probes), len(rows)))
        spread[:, 0] = _CENTRE_WEIGHT
        pilot = np.ones((len(pilots), 1))
        share = np.clip(_AMPLE_CURVATURE_SHOTS * spread.size / shots, 0.03, 0.3)
        shares = [
            (1 - share - _PILOT_SHARE) * weights / weights.sum(),
            share * spread / spread.sum(),
        ]
        shares.append(_PILOT_SHARE * pilot / max(len(pilots), 1))
        counts = allocate(shots, np.concatenate([part.ravel() for part in shares]), minimum)
        cuts = np.split(counts, np.cumsum([part.size for part in shares[:-1]]))
        own = [cut.reshape(part.shape) for cut, part in zip(cuts, shares, strict=True)]
        return [
            *make_requests(self._estimator.probes, gradient_rows(angles), own[0], "training"),
            *make_requests(self.tomography_probes, rows, own[1], "curvature"),
            *make_requests(pilots, angles[None], own[2], "training"),
        ]

    def linearise(self, outcomes: Sequence[Outcomes]) -> Linearisation:
        """Interpret the outcomes of `requests`."""
        first, second = np.cumsum([len(self._estimator.probes), len(self.tomography_probes)])
        costs = self._estimator.estimate(outcomes[:first])
        local = self._settings.cost == "local"
        measured = outcomes if self._estimator.complete else outcomes[first:second]
        curvature = measure_curvature(self._target, self._ansatz, measured, local=local)
        moments = costs.moments
        weights = gradient_weights(costs, normalised=self._settings.normalised)
        up, down = np.split(moments.covariance[1:] @ weights @ weights, 2)
        # Noise flattens the measured cost, unless mitigation or purification has restored it.
        restored = self._estimator.complete or outcomes[0].raw is not outcomes[0]
        flattening = 1.0 if restored else curvature.contrast
        return Linearisation(
            costs=costs,
            gradient=self._ansatz.confine(shift_difference(moments.mean) @ weights),
            gradient_variance=(up + down) / 4,
            gradient_shared=(
                None if moments.shared is None else shift_difference(weights @ moments.shared)
            ),
            hessian=flattening * curvature.gauss_newton,
            curvature=curvature,
            gradient_systematic=(
                None
                if moments.systematic is None
                else shift_difference(weights @ moments.systematic)
            ),
        )
