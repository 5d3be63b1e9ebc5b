"""The fit to zero noise: its scales, their shots and their weights."""

import math
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.mitigation.folding import extrapolation_weights
from bvqpco_hw.mitigation.settings import MitigationSettings

_TINY = 1e-9
"""Keeps a weight finite. The standard error then says that nothing was measured."""
_UNREPORTED = 1.5
"""A typical device's true decay over its reported one, for choosing scales and shots only."""
USUAL_SPREAD = 0.3
"""How much the rates of a circuit's paths differ, relative to their mean."""
_TRAINING_BIAS = 0.13
"""Training's bias with the decay divided out, over its noise, per unit rate and root of shots."""
_SLOPE_NOISE = 1.2
"""How much the whole slope adds to that noise. Both were measured on heat-small."""
_LEAST_REACH = 0.2


@dataclass(frozen=True)
class Fit:
    """The value at zero noise, as a weighted sum of the values at some scales."""

    settings: MitigationSettings
    scales: tuple[int, ...]
    expected: float = 1.0
    """The survival for which the shots are shared."""
    reach: float = 1.0
    """How much of the damped fit's slope is applied. At 0 the decay is only divided out."""

    @property
    def damped(self) -> bool:
        """Whether the weights depend on the decay."""
        return self.settings.extrapolation == "damped" and "zne" in self.settings.methods

    def coefficients(self, survival: float) -> np.ndarray:
        """Weigh the scales. The damped fit is value = uniform + survival^s (a + b s).

        Noise damps a signal about exponentially, which a line misses at second order. The slope b
        takes up the error in the survival, and the estimate stays linear in the counts.
        """
        weights = np.eye(len(self.scales))[0]
        if len(self.scales) > 1:
            fitted = extrapolation_weights(self.scales, self.settings.extrapolation)
            weights = self.reach * fitted + (1 - self.reach) * weights
        if not self.damped:
            return weights
        least = (1 / (self.settings.max_gain or 1 / _TINY)) ** (1 / self.scales[-1])
        return weights / max(survival, least) ** np.array(self.scales)

    @property
    def shares(self) -> np.ndarray:
        """Each scale's share of the shots: the size of its weight, which minimises the variance."""
        sizes = np.maximum(np.abs(self.coefficients(self.expected)).round(9), _TINY)
        return sizes / sizes.sum()

    def overhead(self, survival: float) -> float:
        """The factor by which the fit widens an error at equal shots."""
        return math.sqrt(np.sum(self.coefficients(survival) ** 2 / self.shares))


def choose_reach(settings: MitigationSettings, rate: float, row_shots: float) -> float:
    """Find how much of the slope a training batch should apply.

    Few shots leave more noise than bias, which the slope would only raise. This minimises
    ((1 - reach) bias)^2 + ((1 + k reach) noise)^2.
    """
    if not settings.adapts:
        return 1.0
    squared = (_TRAINING_BIAS * rate) ** 2 * row_shots
    return max(squared - _SLOPE_NOISE, 0) / (squared + _SLOPE_NOISE**2)


def choose_fit(
    settings: MitigationSettings, gate_fidelity: float, shots: int, *, training_rows: int = 0
) -> Fit:
    """Take the scales whose error should be least, from the device's own figures.

    A wider pair needs fewer shots until the signal fades, and its bias grows with its width.
    """
    if settings.max_gain or len(settings.folds) == 1:
        return Fit(settings, settings.folds)
    # Even where the signal is lost, the unfolded circuit keeps enough shots for a raw result.
    survival = max(gate_fidelity**_UNREPORTED, 0.4)
    if not settings.adapts:
        return Fit(settings, settings.folds, survival)
    rate, rows = -math.log(survival), training_rows or 1
    reach = choose_reach(settings, rate, shots / rows) if training_rows else 1.0
    if reach < _LEAST_REACH:
        return Fit(settings, (1,))

    def error(fit: Fit) -> float:
        bias = fit.scales[-1] / 2 * (USUAL_SPREAD * rate) ** 2
        return math.hypot(fit.overhead(survival) * math.sqrt(3 * rows / max(shots, 1)), bias)

    return min((Fit(settings, (1, scale), survival, reach) for scale in (5, 3)), key=error)
