"""One request's mitigated result, which is linear in the counts at each scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bvqpco_hw.estimators.outcomes import Counts, Moments
from bvqpco_hw.mitigation.copies import Pooled
from bvqpco_hw.mitigation.decay import Damping
from bvqpco_hw.mitigation.extrapolation import Fit
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.twirling import Twirled
from bvqpco_hw.problems.tensors import ProductSum

_SOURCES = 61
"""The independent errors that stand for the uneven part of a batch's bias; a prime."""
_UNEVEN = 1.8
"""An outcome's RMS error times the number of outcomes, over a single path's error.

A circuit's many paths partly cancel. Random real circuits would give 1.4 to 2.4.
"""
_OWN_SIZE = 0.2
"""How far one circuit's signal errs from the others' in size, likewise."""
_SHIFTED_ROWS = 0.25
"""The part of those errors that steers training. Its rows differ in one angle, so they share much
of their error, and the rest changes as the angles move. All three were fitted in simulation."""


@dataclass(frozen=True, eq=False)
class Mitigated:
    """A request's counts at each scale, and how to combine them."""

    copies: Sequence[Twirled]
    fit: Fit
    gate_fidelity: float
    damping: Damping | None
    """What the references measured, which then takes the place of `gate_fidelity`."""
    correction: ReadoutCorrection | None
    qubits: tuple[int, ...]
    place: int
    """The request's place in its batch. A circuit's bias recurs from batch to batch."""
    trains: bool

    @property
    def raw(self) -> Counts:
        """The unfolded, uncorrected counts."""
        return self.copies[0].counts

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Each scale's weight. The uniform distribution makes their sum up to 1."""
        survival = math.exp(-self.damping.rate) if self.damping else self.gate_fidelity
        return self.fit.coefficients(survival)

    @property
    def readout_corrected(self) -> "Mitigated":
        """The unfolded counts, with the readout correction alone."""
        unfolded = Fit(self.fit.settings, (1,))
        return replace(self, copies=self.copies[:1], fit=unfolded, gate_fidelity=1.0, damping=None)

    def expect(self, weights: ProductSum) -> Moments:
        """Estimate weights @ probabilities without noise."""
        coefficients, uniform, shared = self.coefficients, weights.means(), []
        as_read = weights
        if self.correction is not None:
            as_read = self.correction.correct_weights(weights, self.qubits)
            each = [self.correction.response(as_read, c.counts, self.qubits) for c in self.copies]
            shared.append(np.tensordot(coefficients, each, 1))
        parts = [copy.expect(as_read) for copy in self.copies]
        signals = np.array([part.mean - uniform for part in parts])
        signal = np.tensordot(coefficients, signals, 1)
        covariance = np.tensordot(coefficients**2, [part.covariance for part in parts], 1)
        if self.damping is None:
            return Moments(uniform + signal, covariance, shared[0] if shared else None)
        slopes = self.fit.damped * self.damping.rate_error * coefficients * self.fit.scales
        responses = np.concatenate([*shared, np.tensordot(slopes, signals, 1)[..., None]], axis=2)
        moments = Moments(uniform + signal, covariance, responses)
        bias = self._bias(self.damping, signal, _outcome_shares(weights))
        return replace(
            moments, systematic=np.concatenate([*bias, *self._scatter(as_read, moments)], axis=2)
        )

    def _scatter(self, as_read: ProductSum, moments: Moments) -> list[np.ndarray]:
        """The bias that chains do not share: how their values differ once each is mitigated."""
        pooled = [copy.counts for copy in self.copies if isinstance(copy.counts, Pooled)]
        if not pooled or moments.shared is None:
            return []
        gaps = np.tensordot(self.coefficients, [own.gaps(as_read) for own in pooled], 1)
        variance = np.trace(moments.covariance.sum(axis=0))
        if self.correction and self.correction.departures is not None:
            by_rate = moments.shared[..., :-1]
            gaps, variance = (
                gaps + by_rate @ self.correction.departures,
                variance + np.sum(by_rate**2),
            )
        return [pooled[0].scatter(gaps, variance)]

    def _bias(self, damping: Damping, signal: np.ndarray, centred: np.ndarray) -> list[np.ndarray]:
        """Respond to one error in the size of every signal, and to each circuit's own errors.

        The first largely cancels in a ratio. The rest are spread over a fixed number of sources,
        so that those of different circuits and rows add in quadrature.
        """
        common, path = damping.residuals(self.fit)
        path *= _SHIFTED_ROWS if self.trains else 1
        rows, outcomes = len(signal), centred.shape[1]
        each = np.broadcast_to(_UNEVEN * centred, (rows, *centred.shape))
        own = np.concatenate([_OWN_SIZE * signal[..., None], each], axis=2)
        signs = np.random.default_rng(self.place).choice([-1.0, 1.0], (rows, 1, outcomes + 1))
        laps = np.pad(path * signs * own, ((0, 0), (0, 0), (0, -(outcomes + 1) % _SOURCES)))
        pattern = laps.reshape(*signal.shape, -1, _SOURCES).sum(axis=2)
        starts = 17 * self.place + 7 * np.arange(rows)[:, None, None]
        turned = np.take_along_axis(pattern, (np.arange(_SOURCES) - starts) % _SOURCES, axis=2)
        return [common * signal[..., None], turned]


def _outcome_shares(weights: ProductSum) -> np.ndarray:
    """Give (w(x) - mean) / length for the outcomes x of each axis in turn, the others averaged."""
    means = [own.mean(axis=1, keepdims=True) for own in weights.factors]
    parts = []
    for axis, own in enumerate(weights.factors):
        others = np.prod(means[:axis] + means[axis + 1 :], axis=0)
        parts.append(weights.coefficients @ ((own - means[axis]) * others) / own.shape[1])
    return np.hstack(parts)
