"""Zero-noise extrapolation (Temme et al., arXiv:1612.02058): the scales, and their weights.

A circuit runs with its noise multiplied by each scale s, and gives values y_s. Noise damps them
towards u, the value on uniformly random outcomes. Every fit estimates the noiseless value as

    y_0 = u + sum_s c_s (y_s - u).

The damped fit is y_s = u + F^s (a + b s), where the survival F = exp(-rate) is given. Its weights
are those of a straight line, over F^s. The slope b takes up an error in F to first order: a signal
whose rate is off by d is left with a relative error of about -s_1 s_2 d^2 / 2. If F is that of the
two values themselves, the fit is the exponential through them (Endo et al., arXiv:1712.09271).
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from bvqpco_hw.mitigation.settings import MitigationSettings

_TINY = 1e-9
"""Keeps a weight finite. The standard error then says that nothing was measured."""
_UNREPORTED = 1.5
"""A typical device's true decay rate over its reported one, for choosing scales and shots only."""
USUAL_SPREAD = 0.3
"""The standard deviation of the rates of a circuit's Pauli paths, over their mean, on `heat`."""
OWN_SPREAD = 0.45
"""What remains of that spread once a product has its own rate, since each Clifford reference is a
different parity. Fitted on seeds 0 to 11 of the case of `benchmarks/mitigation.py block`."""
_TRAINING_BIAS = 0.13
"""Training's bias with the decay divided out, over its noise, per unit rate and root of shots."""
_SLOPE_NOISE = 1.2
"""How much the whole slope adds to that noise. Both were measured on `heat-small`, and
`benchmarks/mitigation.py training` would show if they were wrong."""
_LEAST_SLOPE_SHARE = 0.2


@dataclass(frozen=True)
class Extrapolation:
    """One batch's fit to zero noise."""

    settings: MitigationSettings
    scales: tuple[int, ...]
    expected_survival: float = 1.0
    """The F for which the shots are shared between the scales."""
    slope_share: float = 1.0
    """How much of the damped fit's slope b is applied. At 0 the decay is only divided out."""

    @property
    def damped(self) -> bool:
        """Whether the weights depend on the survival."""
        return self.settings.extrapolation == "damped" and "zne" in self.settings.methods

    @property
    def fits_own_rates(self) -> bool:
        """Whether each product of an observable takes its rate from its own values."""
        whole = len(self.scales) > 1 and self.slope_share == 1
        return self.settings.separates_quantities and whole

    def coefficients(self, survival: float | np.ndarray) -> np.ndarray:
        """Give the weights c_s for one or more survivals, in their shape and then (scales,)."""
        weights = np.eye(len(self.scales))[0]
        if len(self.scales) > 1:
            fitted = polynomial_weights(self.scales, self.settings.extrapolation)
            weights = self.slope_share * fitted + (1 - self.slope_share) * weights
        least = (1 / (self.settings.max_gain or 1 / _TINY)) ** (1 / self.scales[-1])
        powers = self.damped * np.array(self.scales)
        return weights / np.maximum(survival, least)[..., None] ** powers

    @property
    def shares(self) -> np.ndarray:
        """Each scale's share of the shots: in proportion to |c_s|, which minimises the variance."""
        sizes = np.maximum(np.abs(self.coefficients(self.expected_survival)).round(9), _TINY)
        return sizes / sizes.sum()

    def overhead(self, survival: float) -> float:
        """Give the factor by which the fit widens a standard error at equal shots."""
        return math.sqrt(np.sum(self.coefficients(survival) ** 2 / self.shares))


@cache
def polynomial_weights(scales: tuple[int, ...], extrapolation: str) -> np.ndarray:
    """Give the weights c_s of Mitiq's straight line, or of its Richardson polynomial.

    A fitted polynomial is linear in the values, so unit vectors give the weights.
    """
    from mitiq import zne

    factory = zne.RichardsonFactory if extrapolation == "richardson" else zne.LinearFactory
    units = np.eye(len(scales))
    return np.array([zne.combine_results(scales, unit, factory.extrapolate) for unit in units])


def choose_slope_share(settings: MitigationSettings, rate: float, row_shots: float) -> float:
    """Find the share h of the slope that a training batch should apply.

    Few shots leave more noise than bias, which the slope would only raise. This minimises
    ((1 - h) bias)^2 + ((1 + k h) noise)^2.

    Args:
        settings: With scales of the user's own, the whole slope is applied.
        rate: The decay rate -log F of the unfolded circuit.
        row_shots: The samples of one row, over all scales.
    """
    if not settings.adapts:
        return 1.0
    squared = (_TRAINING_BIAS * rate) ** 2 * row_shots
    return max(squared - _SLOPE_NOISE, 0) / (squared + _SLOPE_NOISE**2)


def choose_extrapolation(
    settings: MitigationSettings,
    gate_fidelity: float,
    shots: int,
    *,
    training_rows: int = 0,
    own_rates: bool = False,
) -> Extrapolation:
    """Take the scales whose error should be least, from the device's own figures.

    A wider pair needs fewer shots until the signal fades, and its bias grows with its width.

    Args:
        settings: May fix the scales.
        gate_fidelity: The reported chance that no gate of the unfolded circuit errs.
        shots: The samples of all rows, over all scales.
        training_rows: How many rows there are, if they may apply only part of the slope.
        own_rates: Whether products are expected to show their own rates.
    """
    if settings.max_gain or len(settings.folds) == 1:
        return Extrapolation(settings, settings.folds)
    # Even where the signal is lost, the unfolded circuit keeps enough shots for a raw result.
    survival = max(gate_fidelity**_UNREPORTED, 0.4)
    if not settings.adapts:
        return Extrapolation(settings, settings.folds, survival)
    rate, rows = -math.log(survival), training_rows or 1
    slope_share = choose_slope_share(settings, rate, shots / rows) if training_rows else 1.0
    if slope_share < _LEAST_SLOPE_SHARE:
        return Extrapolation(settings, (1,))

    def error(fit: Extrapolation) -> float:
        bias = fit.scales[-1] / 2 * (USUAL_SPREAD * (OWN_SPREAD if own_rates else 1) * rate) ** 2
        return math.hypot(fit.overhead(survival) * math.sqrt(3 * rows / max(shots, 1)), bias)

    return min((Extrapolation(settings, (1, s), survival, slope_share) for s in (5, 3)), key=error)
