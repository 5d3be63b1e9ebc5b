"""One request's mitigated expectation values, with their statistical and systematic errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.estimators.outcomes import Counts, Moments
from bvqpco_hw.mitigation.copies import Pooled
from bvqpco_hw.mitigation.decay import Damping, mixture_gain, own_rates
from bvqpco_hw.mitigation.extrapolation import Extrapolation
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.twirling import Twirled
from bvqpco_hw.problems.tensors import ProductSum

_SOURCES = 61
"""The independent errors that stand for the uneven part of a batch's bias; a prime."""
_UNEVEN = 1.8
"""An outcome's RMS error times the number of its axis's outcomes, over a single path's error.

A circuit's many paths partly cancel. Random real circuits would give 1.4 to 2.4.
"""
_OWN_SIZE = 0.2
"""How far one circuit's signal errs from the others' in size, likewise."""
_SHIFTED_ROWS = 0.25
"""The part of those errors that steers training. Its rows differ in one angle, so they share much
of their error, and the rest changes as the angles move. All three were fitted on `heat` and
`heat-small`, and `benchmarks/mitigation.py elsewhere` would show if they did not carry over."""
_CLEAR_SIGNAL = 5.0
"""A signal over a random state's, at which its own rate gets half the say. With 1, the errors of
`benchmarks/mitigation.py accuracy` double; the terms of its `block` are at 15 and more."""
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Mitigated:
    """A request's counts at each noise scale s, read as `Outcomes`.

    An observable is a sum of products w = sum_t a_t w_t, with uniform means u_t. Its estimate is

        sum_t a_t (u_t + sum_s c_s(F_t) (mean_s(M^-T w_t) - u_t)),

    where M is the readout's confusion matrix, and c_s(F_t) the extrapolation's weights at the
    product's survival. That is linear in the counts at fixed F_t, and F_t does not move it to
    first order, so covariances pass through.
    """

    by_scale: Sequence[Twirled]
    fit: Extrapolation
    gate_fidelity: float
    """The reported survival of the unfolded circuit."""
    damping: Damping | None
    """What the references measured, which then takes the place of `gate_fidelity`."""
    correction: ReadoutCorrection | None
    qubits: tuple[int, ...]
    """The physical qubit behind each measured bit."""
    place: int
    """The request's place in its batch. A circuit's bias recurs from batch to batch."""
    shifted: bool
    """Whether its rows are the parameter shifts of a training step."""

    @property
    def raw(self) -> Counts:
        """The unfolded, uncorrected counts."""
        return self.by_scale[0].counts

    @property
    def readout_corrected(self) -> "Mitigated":
        """The unfolded counts, with the readout correction alone."""
        fit = Extrapolation(self.fit.settings, (1,))
        return replace(self, by_scale=self.by_scale[:1], fit=fit, gate_fidelity=1.0, damping=None)

    def expect(self, weights: ProductSum) -> Moments:
        """Estimate sum_x w_i(x) p(x) without noise, in each row."""
        correction, as_read = self.correction, weights
        if correction is not None:
            as_read = correction.correct_weights(weights, self.qubits)
        uniform = np.prod([own.mean(axis=1) for own in weights.factors], axis=0)
        whole = self.damping or Damping(-math.log(max(self.gate_fidelity, 1e-300)))
        shares, gain = self._cone_shares(weights), np.ones(weights.terms)
        damping = whole.within(shares)
        if self.damping or self.fit.fits_own_rates:
            signals, variances = _signals([own.counts for own in self.by_scale], as_read, uniform)
        if self.fit.fits_own_rates:
            rates, noise = own_rates(signals, variances, self.fit.scales)
            trust = _trust(signals[0], weights)
            damping = whole.of_products(shares, rates, noise, trust)
            gain = self._mixture_gain(as_read, uniform) ** trust
        coefficients = gain * self.fit.coefficients(np.exp(-damping.rate)).T
        scaled = [ProductSum(as_read.coefficients * own, as_read.factors) for own in coefficients]
        pairs = list(zip(self.by_scale, scaled, strict=True))
        parts = [twirled.expect(own) for twirled, own in pairs]
        offset = weights.coefficients @ (uniform * (1 - coefficients.sum(axis=0)))
        mean, covariance = offset + sum(p.mean for p in parts), sum(p.covariance for p in parts)
        shared = []
        if correction is not None:
            shared.append(sum(correction.response(w, own.counts, self.qubits) for own, w in pairs))
        if self.damping is None:
            return Moments(mean, np.asarray(covariance), np.asarray(shared[0]) if shared else None)

        fitted = coefficients[:, None] * signals
        by_rate = self.fit.damped * damping.rate_error * np.tensordot(self.fit.scales, fitted, 1)
        responses = np.concatenate([*shared, (by_rate @ weights.coefficients.T)[..., None]], axis=2)
        moments = Moments(mean, np.asarray(covariance), responses)
        bias = self._bias(
            damping, weights.coefficients, fitted.sum(axis=0), _outcome_shares(weights)
        )
        sources = [*bias, *self._chain_scatter(scaled, moments)]
        return replace(moments, systematic=np.concatenate(sources, axis=2))

    def _cone_shares(self, weights: ProductSum) -> np.ndarray:
        """Guess the share of the circuit's errors that each product meets, from its axes' bits."""
        if not self.fit.settings.separates_quantities:
            return np.ones(weights.terms)
        bits = np.log2(weights.shape)
        varies = [np.ptp(f, axis=1) > _ROUNDING * np.abs(f).max(axis=1) for f in weights.factors]
        return np.asarray(bits @ varies / bits.sum())

    @property
    def _pooled(self) -> list[Pooled]:
        return [own.counts for own in self.by_scale if isinstance(own.counts, Pooled)]

    def _mixture_gain(self, as_read: ProductSum, uniform: np.ndarray) -> np.ndarray:
        """Give each product's factor for chains that decay at different rates.

        It is derived for two scales, and left out with more.
        """
        if not (pooled := self._pooled) or len(pooled) > 2:
            return np.ones(as_read.terms)
        weights, scales = pooled[0].chain_weights, self.fit.scales
        found = _signals([own.by_chain for own in pooled], as_read, uniform)
        signals, variances = (own.reshape(len(scales), self.raw.rows, -1) for own in found)
        rates, noise = (
            own.reshape(len(weights), -1) for own in own_rates(signals, variances, scales)
        )
        return mixture_gain(rates, noise, weights, scales)

    def _chain_scatter(self, scaled: Sequence[ProductSum], moments: Moments) -> list[np.ndarray]:
        """Give the bias that chains do not share: how their values differ once mitigated."""
        if not (pooled := self._pooled) or moments.shared is None:
            return []
        gaps = np.sum([own.gaps(weights) for own, weights in zip(pooled, scaled, strict=True)], 0)
        variance = np.trace(moments.covariance.sum(axis=0))
        if self.correction and self.correction.departures is not None:
            by_misreading = moments.shared[..., :-1]
            gaps = gaps + by_misreading @ self.correction.departures
            variance += np.sum(by_misreading**2)
        return [pooled[0].scatter(gaps, variance)]

    def _bias(
        self, damping: Damping, amounts: np.ndarray, signals: np.ndarray, outcome_shares: np.ndarray
    ) -> list[np.ndarray]:
        """Respond to errors in the size of every signal, and to each circuit's own errors.

        The first largely cancel in a ratio of like quantities. The rest are hashed with random
        signs onto a fixed number of sources (a count sketch), so that those of different circuits
        and rows add in quadrature.

        Args:
            damping: Each product's.
            amounts: Shape (k, products): how much of each product each quantity holds.
            signals: Shape (rows, products): their mitigated values, less the uniform ones.
            outcome_shares: See `_outcome_shares`.
        """
        common, doubt, path = (amounts * size for size in damping.residuals(self.fit))
        path = path * (_SHIFTED_ROWS if self.shifted else 1)
        rows, outcomes = len(signals), outcome_shares.shape[1]
        each = np.broadcast_to(_UNEVEN * path @ outcome_shares, (rows, len(path), outcomes))
        own = np.concatenate([_OWN_SIZE * (signals @ path.T)[..., None], each], axis=2)
        signs = np.random.default_rng(self.place).choice([-1.0, 1.0], (rows, 1, outcomes + 1))
        laps = np.pad(signs * own, ((0, 0), (0, 0), (0, -(outcomes + 1) % _SOURCES)))
        pattern = laps.reshape(rows, len(path), laps.shape[2] // _SOURCES, _SOURCES).sum(axis=2)
        starts = 17 * self.place + 7 * np.arange(rows)[:, None, None]
        turned = np.take_along_axis(pattern, (np.arange(_SOURCES) - starts) % _SOURCES, axis=2)
        return [np.stack([signals @ common.T, signals @ doubt.T], axis=2), turned]


def _signals(
    by_scale: Sequence[Counts], as_read: ProductSum, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the products' means less `uniform`, and their variances, as (scales, rows, products)."""
    means, variances = np.swapaxes([own.product_moments(as_read) for own in by_scale], 0, 1)
    return (means - uniform) * np.array([own.shots > 0 for own in by_scale])[..., None], variances


def _outcome_shares(weights: ProductSum) -> np.ndarray:
    """Give (w_t(x) - u_t) / length for the outcomes x of each axis in turn, the others averaged.

    The shape is (products, the sum of the axes' lengths).
    """
    means = [own.mean(axis=1, keepdims=True) for own in weights.factors]
    others = [np.prod(means[:axis] + means[axis + 1 :], axis=0) for axis in range(len(means))]
    parts = zip(weights.factors, means, others, strict=True)
    return np.hstack([(own - mean) * rest / own.shape[1] for own, mean, rest in parts])


def _trust(signals: np.ndarray, weights: ProductSum) -> np.ndarray:
    """Rise from 0 to 1 as a product's signal, in shape (rows, products), outgrows a random state's.

    That is |w - u| / 2^n, the size of the paths that may cancel in a signal.
    """
    squares = np.prod([np.mean(own**2, axis=1) for own in weights.factors], axis=0)
    spreads = squares - np.prod([own.mean(axis=1) for own in weights.factors], axis=0) ** 2
    varies = spreads > _ROUNDING * squares
    ratios = np.mean(signals**2, axis=0) * weights.size / np.where(varies, spreads, np.inf)
    return np.asarray(1 - 1 / (1 + (ratios / _CLEAR_SIGNAL**2) ** 4))
