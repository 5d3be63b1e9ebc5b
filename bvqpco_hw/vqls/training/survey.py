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
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Reading, Readout
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.optimizers import gradient_rows, gradient_weights, shift_difference
from bvqpco_hw.vqls.training.schedule import CENTRE_UNITS

_AMPLE_CURVATURE_SHOTS = 2000
_PILOT_SHARE = 0.02
_CENTRE_WEIGHT = 6
"""The unshifted state enters every derivative, so it gets this many rows' shots."""


@dataclass(frozen=True, eq=False)
class Findings:
    """What a survey measured."""

    costs: Costs
    gradient: np.ndarray
    gradient_variance: np.ndarray
    gradient_shared: np.ndarray | None
    """Shape (angles, m): the gradient's response to errors that all batches share."""
    hessian: np.ndarray
    curvature: Curvature
    pilot: Reading | None
    gradient_systematic: np.ndarray | None = None
    """Like `gradient_shared`, for the device's remaining bias."""


class Survey:
    """The estimator's parameter-shift gradient, the curvature, and a pilot of the readout.

    A complete estimator's own counts give the curvature, and its rows get equal shots, so that a
    service which wants one shot count for a job repeats none but the unshifted ones.
    """

    def __init__(
        self,
        target: Target,
        ansatz: Ansatz,
        estimator: CostEstimator,
        readout: Readout | None,
        settings: VqlsSettings,
    ) -> None:
        self._target, self._estimator, self._readout = target, estimator, readout
        self._settings, self._ansatz = settings, ansatz
        self.curvature_probes = curvature_probes(ansatz)

    def requests(
        self, angles: np.ndarray, shots: int, weights: np.ndarray, minimum: int
    ) -> list[Request]:
        """Spend the shots; `weights` has one for each of the estimator's probes in each row."""
        if self._estimator.complete:
            counts = np.ones(weights.shape, dtype=np.int64)
            counts[:, 0] = CENTRE_UNITS
            counts *= max(shots // counts.sum(), minimum)
            return make_requests(self._estimator.probes, gradient_rows(angles), counts, "training")
        rows = curvature_rows(self._ansatz, angles)
        pilots = self._readout.probes if self._readout else []
        spread = np.ones((len(self.curvature_probes), len(rows)))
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
            *make_requests(self.curvature_probes, rows, own[1], "curvature"),
            *make_requests(pilots, angles[None], own[2], "training"),
        ]

    def findings(self, outcomes: Sequence[Outcomes]) -> Findings:
        """Interpret the outcomes of `requests`."""
        first, second = np.cumsum([len(self._estimator.probes), len(self.curvature_probes)])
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
        return Findings(
            costs=costs,
            gradient=self._ansatz.confine(shift_difference(moments.mean) @ weights),
            gradient_variance=(up + down) / 4,
            gradient_shared=(
                None if moments.shared is None else shift_difference(weights @ moments.shared)
            ),
            hessian=flattening * curvature.gauss_newton,
            curvature=curvature,
            pilot=self._readout.estimate(outcomes[second:]) if self._readout else None,
            gradient_systematic=(
                None
                if moments.systematic is None
                else shift_difference(weights @ moments.systematic)
            ),
        )
