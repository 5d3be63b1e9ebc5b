"""What a batch's reference circuits say: how fast signals decay, and how unevenly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.measurement import Z_VALUES
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.extrapolation import USUAL_SPREAD, Fit
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.references import measure_parities

_USUAL_EXCESS = 0.04
"""Relative to the rate, like the usual spread."""
_SURE_SIGMAS = 4.0
_SKELETONS_DIFFER = 0.1
"""How much two skeletons' true decay over their reported one is expected to differ."""


@dataclass(frozen=True, eq=False)
class Signals:
    """One skeleton's references. Without noise, every value would be 1."""

    template: Template
    exposure: float
    scales: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    """Both of shape (references, scales); the variances are the shots' alone."""

    @property
    def means(self) -> np.ndarray:
        """The mean at each scale, or its standard error once it is lost in the noise."""
        noise = np.sqrt(self.variances.mean(axis=0) / len(self.values))
        return np.maximum(self.values.mean(axis=0), noise)

    @property
    def _weights(self) -> np.ndarray:
        """The precision of the rate that each scale gives."""
        return len(self.values) * (self.means * self.scales) ** 2 / self.variances.mean(axis=0)

    def rate(self) -> tuple[float, float]:
        """Fit mean = exp(-rate scale), and give the rate with its variance."""
        rates = -np.log(self.means) / self.scales
        return float(np.average(rates, weights=self._weights)), float(1 / self._weights.sum())

    @property
    def lag(self) -> float:
        """How far the decay between the scales is below `rate`, per variance of the paths' rates.

        Slow paths outlast fast ones, and the fit errs least with the rate of those that are left.
        """
        between = self.scales[0] + self.scales[-1] if len(self.scales) > 1 else 1
        return float(between - np.average(self.scales, weights=self._weights)) / 2


def read_references(
    group: Sequence[tuple[Request, Counts]],
    gate_fidelity: float,
    qubits: Sequence[int],
    correction: ReadoutCorrection | None,
) -> Signals:
    """Compare one skeleton's counts at each scale with their known answers."""
    first = group[0][0]
    assert first.marks is not None
    bit_values = np.array([correction.bit_values(q) if correction else Z_VALUES for q in qubits])
    parities = [measure_parities(first.marks, counts, bit_values) for _, counts in group]
    values, squares = np.stack(parities, axis=2)
    shots = np.stack([counts.shots for _, counts in group], axis=1)
    variances = (squares - values**2 + 2 / shots) / shots + 1e-18
    scales = np.array([request.scale for request, _ in group])
    exposure = _exposure(first.template, gate_fidelity)
    return Signals(first.template, exposure, scales, values, variances)


def _exposure(template: Template, gate_fidelity: float) -> float:
    """The reported decay. Only ratios matter, so a device with no figures goes by its gates."""
    return -math.log(max(gate_fidelity, 1e-9)) + 1e-9 * len(template.gates)


@dataclass(frozen=True)
class Damping:
    """One circuit's signal falls as exp(-rate scale), along paths whose rates differ."""

    rate: float
    rate_error: float
    spread: float
    """The standard deviation of the paths' rates."""
    excess: float = 0.0
    excess_error: float = 0.0
    """The references' mitigated error beyond what their rates explain, as from a noise that does
    not grow in step with the scale."""

    def residuals(self, fit: Fit) -> tuple[float, float]:
        """Size what a fit leaves: of all signals alike, and of a single path."""
        mean, swing = self.fit_error(fit)
        whole = math.hypot(mean + self.excess, self.excess_error)
        parts = mean - _fit_error(fit, self.rate, 0.0), swing, self.excess, self.excess_error
        return math.copysign(whole, mean + self.excess), math.hypot(*parts)

    def fit_error(self, fit: Fit) -> tuple[float, float]:
        """The mean and the spread of a fit's relative error, over the paths."""
        spread = math.hypot(self.spread, self.rate_error)
        fast, slow = (_fit_error(fit, self.rate, gap) for gap in (spread, -min(spread, self.rate)))
        return (fast + slow) / 2, (fast - slow) / 2


def _fit_error(fit: Fit, rate: float, gap: float) -> float:
    """A fit's relative error for a signal that decays faster by `gap` than was assumed."""
    signal = np.exp(-(rate + gap) * np.array(fit.scales))
    return float(fit.coefficients(math.exp(-rate)) @ signal - 1)


class Decay:
    """The decay of every circuit in a batch. Its figures are per unit of reported decay."""

    def __init__(self, references: Sequence[Signals], fit: Fit) -> None:
        exposures = np.array([own.exposure for own in references])
        counts = np.array([len(own.values) for own in references])
        rates, variances = np.transpose([own.rate() for own in references])
        ratios = rates / exposures
        self._spread = _measure_spread(references, float(np.average(ratios, weights=counts)))
        lags = np.array([own.lag for own in references]) * self._spread**2 * exposures
        ratios = np.maximum(ratios - lags, ratios / 2)
        variances = variances / exposures**2 + self._spread**2 / counts
        ratio, variance = np.average(ratios, weights=1 / variances), 1 / np.sum(1 / variances)
        apart = (_SKELETONS_DIFFER * ratio) ** 2
        trust = apart / (apart + variances)
        blended = ratio + trust * (ratios - ratio), trust * variances + (1 - trust) ** 2 * variance
        self._own = dict(
            zip([own.template for own in references], np.transpose(blended), strict=True)
        )
        self._unseen = ratio, variance + apart
        self._excess = self._measure_excess(references, fit, float(ratio))

    def of(self, template: Template, gate_fidelity: float) -> Damping:
        """Give a circuit its own references' decay as far as they are precise, else the others'."""
        exposure = _exposure(template, gate_fidelity)
        return self._damping(template, exposure, *self._excess)

    def _damping(self, template: Template, exposure: float, *excess: float) -> Damping:
        ratio, variance = self._own.get(template, self._unseen)
        figures = max(ratio, 0), math.sqrt(variance), self._spread, *excess
        return Damping(*(float(figure * exposure) for figure in figures))

    def _measure_excess(
        self, references: Sequence[Signals], fit: Fit, ratio: float
    ) -> tuple[float, float]:
        """Mitigate the references themselves, and give their unexplained error and its doubt.

        It is weighed against the usual size, so that noisy references cannot inflate it.
        """
        errors, chance = [], []
        for own in references:
            damping = self._damping(own.template, own.exposure)
            coefficients = fit.coefficients(math.exp(-damping.rate))
            errors += list(
                (own.values @ coefficients - 1 - damping.fit_error(fit)[0]) / own.exposure
            )
            chance += list(own.variances @ coefficients**2 / own.exposure**2)
        weights = np.concatenate([[own.exposure] * len(own.values) for own in references]) ** 2
        weights /= weights.sum()
        mean = weights @ errors
        variance = max(weights**2 @ (errors - mean) ** 2, weights**2 @ chance)
        # A clear excess counts in full, however unusual it is.
        usual = max((_USUAL_EXCESS * ratio) ** 2, mean**2 - _SURE_SIGMAS**2 * variance)
        trust = usual / (usual + variance)
        return trust * mean, math.sqrt(trust * variance)


def _measure_spread(references: Sequence[Signals], ratio: float) -> float:
    """Find the standard deviation of the references' rates, per unit of exposure.

    Shots and twirls are independent between scales, so a covariance across scales leaves them out.
    Where they are too few to show the spread, it is the usual one.
    """
    usual = (USUAL_SPREAD * ratio) ** 2 + 1e-30
    estimates, precisions = [usual], [1 / usual**2]
    for own in references:
        gaps = (own.values - own.values.mean(axis=0)) / (own.means * own.scales * own.exposure)
        noise = own.variances.mean(axis=0) / (own.means * own.scales * own.exposure) ** 2
        freedom = len(gaps) - 1
        estimates.append(gaps[:, 0] @ gaps[:, -1] / freedom - noise[0] * (len(noise) == 1))
        precisions.append(freedom / ((usual + noise[0]) * (usual + noise[-1]) + usual**2))
    return math.sqrt(max(float(np.average(estimates, weights=precisions)), 0))
