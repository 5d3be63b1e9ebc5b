"""One request's mitigated result, which is linear in the counts at each scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bvqpco_hw.estimators.outcomes import Counts, Moments
from bvqpco_hw.mitigation.decay import Damping
from bvqpco_hw.mitigation.extrapolation import Fit
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.twirling import Twirled

_SOURCES = 61
"""The independent errors that stand for the uneven part of a batch's bias; a prime."""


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

    @property
    def raw(self) -> Counts:
        """The unfolded, uncorrected counts."""
        return self.copies[0].counts

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Each scale's weight. The uniform distribution makes their sum up to 1."""
        survival = math.exp(-self.damping.rate) if self.damping else self.gate_fidelity
        return self.fit.coefficients(survival)

    def expect(self, weights: np.ndarray) -> Moments:
        """Estimate weights @ probabilities without noise."""
        coefficients, uniform, shared = self.coefficients, weights.mean(axis=1), []
        as_read = self._as_read(weights)
        if self.correction is not None:
            blend = np.tensordot(coefficients, [c.counts.frequencies() for c in self.copies], 1)
            shared.append(weights @ self.correction.shifts(blend, self.qubits))
        parts = [copy.expect(as_read) for copy in self.copies]
        signals = np.array([part.mean - uniform for part in parts])
        signal = np.tensordot(coefficients, signals, 1)
        covariance = np.tensordot(coefficients**2, [part.covariance for part in parts], 1)
        systematic = None
        if self.damping:
            systematic = self._bias(self.damping, signal, weights - uniform[:, None])
            slopes = self.fit.damped * self.damping.rate_error * coefficients * self.fit.scales
            shared.append(np.tensordot(slopes, signals, 1)[..., None])
        responses = np.concatenate(shared, axis=2) if shared else None
        return Moments(uniform + signal, covariance, responses, systematic)

    def _as_read(self, weights: np.ndarray) -> np.ndarray:
        return self.correction.correct_weights(weights, self.qubits) if self.correction else weights

    def _bias(self, damping: Damping, signal: np.ndarray, centred: np.ndarray) -> np.ndarray:
        """Respond to one error in the size of every signal, and to an uneven one on each outcome.

        The first largely cancels in a ratio. The second differs between circuits and rows.
        """
        common, uneven = damping.residuals(self.fit)
        rows, outcomes = len(signal), centred.shape[1]
        places = np.arange(outcomes) % _SOURCES
        rng = np.random.default_rng(self.place)
        signs = rng.choice([-1.0, 1.0], (rows, 1, outcomes))
        pattern = (signs * centred) @ np.eye(_SOURCES)[places]
        starts = 17 * self.place + 7 * np.arange(rows)[:, None, None]
        pattern = np.take_along_axis(pattern, (np.arange(_SOURCES) - starts) % _SOURCES, axis=2)
        parts = common * signal[..., None], uneven / math.sqrt(outcomes) * pattern
        return np.concatenate(parts, axis=2)
