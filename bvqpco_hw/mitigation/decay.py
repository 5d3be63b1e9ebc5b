"""How fast each signal decays with the noise scale s, and what the fit leaves of it.

A signal is an expectation value less its value on uniform outcomes. It is a sum over Pauli paths,
sum_p a_p exp(-r_p s). Clifford reference circuits sample the rates r_p of a whole circuit, which
gives their mean and their spread. A product that acts on a few axes meets only the errors in its
light cone, so `Damping.of_products` refines the rate from the product's own values.

The constants were fitted on simulated IBM chips. `benchmarks/mitigation.py` would show a wrong one
as a ratio of error to total error far from 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.template import Template
from bvqpco_hw.mitigation.clifford_references import ReferenceValues, reported_rate
from bvqpco_hw.mitigation.extrapolation import OWN_SPREAD, USUAL_SPREAD, Extrapolation

_USUAL_EXCESS = 0.04
"""The share of the rate that folding usually fails to multiply, before the references are seen."""
_OWN_EXCESS = 0.25
"""What remains of that once a product has its own rate; fitted with `OWN_SPREAD`."""
_SURE_SIGMAS = 4.0
_SKELETONS_DIFFER = 0.1
"""How much two skeletons' true rate over their reported one is expected to differ."""
_PRODUCTS_DIFFER = 0.7
"""The prior standard deviation of a product's rate, over its circuit's."""
_FASTEST = 2.0
"""The most that a product's rate can be, over its circuit's: a path that every error flips."""
_RATE_LOST = 0.1
"""The standard error past which one chain's rate is too far from normal to use."""

Figures = float | np.ndarray


@dataclass(frozen=True)
class Damping:
    """A signal that falls as exp(-rate s), along paths whose rates differ.

    Each field is a number for a circuit, or has shape (products,).
    """

    rate: Figures
    rate_error: Figures = 0.0
    """The standard error of `rate`."""
    spread: Figures = 0.0
    """The standard deviation of the paths' rates."""
    excess: Figures = 0.0
    """The references' mitigated relative error beyond what their rates explain, as from a noise
    that does not grow in step with the scale."""
    excess_error: Figures = 0.0
    """The standard error of `excess`."""
    usual_excess: Figures = 0.0
    """Its expected size before the references were seen."""

    def within(self, shares: np.ndarray) -> "Damping":
        """Give the damping of products that meet these shares of the circuit's errors."""
        return Damping(**{name: shares * figure for name, figure in vars(self).items()})

    def of_products(
        self, shares: np.ndarray, own: np.ndarray, variances: np.ndarray, trust: np.ndarray
    ) -> "Damping":
        """Combine a circuit's damping with the rates that its products' own values show.

        The prior rate is share * rate. The result moves from it to the product's own by the Kalman
        gain prior variance / (prior variance + variance), times `trust`.

        Args:
            shares: The share of the measured bits on which each product depends.
            own: Each product's own rate. All four have shape (products,).
            variances: The shot noise of those rates; infinite where there is none to be had.
            trust: From 0 to 1: how surely a signal is more than a near cancellation of its paths,
                whose rate would say nothing about theirs.
        """
        prior, doubt = shares * self.rate, (_PRODUCTS_DIFFER * self.rate) ** 2 + 1e-30
        gain = trust * doubt / (doubt + variances)
        rates = prior + gain * (np.clip(own, 0, _FASTEST * self.rate) - prior)
        # A value that does not fall may have reached a floor, so it is not taken as free of bias.
        sized = self.within(np.maximum(rates, prior / 2) / np.maximum(self.rate, 1e-30))
        return replace(
            sized,
            rate=rates,
            rate_error=(1 - gain) * shares * self.rate_error,
            spread=sized.spread * (1 - gain * (1 - OWN_SPREAD)),
            usual_excess=sized.usual_excess * (1 - gain * (1 - _OWN_EXCESS)),
        )

    def residuals(self, fit: Extrapolation) -> tuple[Figures, Figures, Figures]:
        """Size the relative error that a fit leaves.

        The excess is weighed against its usual size, so that noisy references cannot inflate it.
        One that is clear counts in full, however unusual it is.

        Returns:
            The error that all paths share, the doubt in it, and the error of a single path.
        """
        noise = self.excess_error**2
        usual = np.maximum(self.usual_excess**2, self.excess**2 - _SURE_SIGMAS**2 * noise)
        gain = usual / np.maximum(usual + noise, 1e-300)
        excess, doubt = gain * self.excess, np.sqrt(gain * noise)
        mean, swing = self.fit_error(fit)
        parts = mean - _fit_error(fit, self.rate, 0.0), swing, excess, doubt
        return mean + excess, doubt, np.sqrt(sum(part**2 for part in parts))

    def fit_error(self, fit: Extrapolation) -> tuple[Figures, Figures]:
        """Give the mean and the spread of a fit's relative error, over the paths."""
        spread = np.hypot(self.spread, self.rate_error)
        gaps = spread, -np.minimum(spread, self.rate)
        fast, slow = (_fit_error(fit, self.rate, gap) for gap in gaps)
        return (fast + slow) / 2, (fast - slow) / 2


def _fit_error(fit: Extrapolation, rate: Figures, gap: Figures) -> Figures:
    """A fit's relative error for a signal that decays faster by `gap` than was assumed."""
    signal = np.exp(-np.multiply.outer(rate + gap, fit.scales))
    return np.sum(fit.coefficients(np.exp(-rate)) * signal, axis=-1) - 1


def own_rates(
    signals: np.ndarray, variances: np.ndarray, scales: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Find each product's rate, log(y_first / y_last) / (s_last - s_first), and its variance.

    The rows share one rate, so y_last is regressed on y_first over them.

    Args:
        signals: Shape (scales, rows, products), each less its value on uniform outcomes.
        variances: Their shot noise, in the same shape.
        scales: The noise scales, in rising order.

    Returns:
        Both in shape (products,). A variance is infinite where the signal is lost.
    """
    first, last, span = signals[0], signals[-1], scales[-1] - scales[0]
    size, overlap = np.sum(first**2 - variances[0], axis=0), np.sum(first * last, axis=0)
    seen = (size > 0) & (overlap > 0)
    size, overlap = np.where(seen, size, 1), np.where(seen, overlap, 1)
    noise = np.sum(first**2 * variances[-1] + last**2 * variances[0], axis=0) / overlap**2
    return np.log(size / overlap) / span, np.where(seen, noise / span**2, np.inf)


def mixture_gain(
    rates: np.ndarray, variances: np.ndarray, weights: np.ndarray, scales: Sequence[int]
) -> np.ndarray:
    """Give the factor by which one exponential underestimates a mixture of chains' signals.

    The logarithm of sum_c weight_c exp(-rate_c s) is convex, with the rates' variance v as its
    second derivative. So a line through s_first and s_last is too low by s_first s_last v / 2.

    Args:
        rates: Each chain's `own_rates`, in shape (chains, products).
        variances: Their shot noise, which is taken out of v.
        weights: Shape (chains,).
        scales: The noise scales, in rising order.
    """
    seen = variances < _RATE_LOST**2
    rates, variances = np.where(seen, rates, 0), np.where(seen, variances, 0)
    # The curvature counts at the mean of 0 and the two scales, where fast chains have faded.
    shares = seen * weights[:, None] * np.exp(-rates.clip(0) * (scales[0] + scales[-1]) / 3)
    shares /= np.maximum(shares.sum(axis=0), 1e-300)
    mean = np.sum(shares * rates, axis=0)
    spread = np.sum(shares * ((rates - mean) ** 2 - (1 - shares) * variances), axis=0)
    return np.exp(scales[0] * scales[-1] * np.clip(spread, 0, mean**2) / 2)


class Decay:
    """The damping of every circuit in a batch, from its Clifford reference circuits.

    Its figures are kept per unit of reported rate, so that circuits of any length share them.
    """

    def __init__(self, references: Sequence[ReferenceValues], fit: Extrapolation) -> None:
        reported = np.array([own.reported_rate for own in references])
        counts = np.array([len(own.values) for own in references])
        rates, variances = np.transpose([own.rate() for own in references])
        ratios = rates / reported
        self._spread = _measure_spread(references, float(np.average(ratios, weights=counts)))
        lags = np.array([own.lag for own in references]) * self._spread**2 * reported
        ratios = np.maximum(ratios - lags, ratios / 2)
        variances = variances / reported**2 + self._spread**2 / counts
        ratio, variance = np.average(ratios, weights=1 / variances), 1 / np.sum(1 / variances)
        apart = (_SKELETONS_DIFFER * ratio) ** 2
        gain = apart / (apart + variances)
        blended = ratio + gain * (ratios - ratio), gain * variances + (1 - gain) ** 2 * variance
        self._own = dict(
            zip([own.template for own in references], np.transpose(blended), strict=True)
        )
        self._unseen = ratio, variance + apart
        self._excess = *self._measure_excess(references, fit), _USUAL_EXCESS * float(ratio)

    def of(self, template: Template, gate_fidelity: float) -> Damping:
        """Give a circuit its own references' decay as far as they are precise, else the others'."""
        return self._damping(template, reported_rate(template, gate_fidelity), *self._excess)

    def _damping(self, template: Template, reported: float, *excess: float) -> Damping:
        ratio, variance = self._own.get(template, self._unseen)
        figures = max(ratio, 0), math.sqrt(variance), self._spread, *excess
        return Damping(*(float(figure * reported) for figure in figures))

    def _measure_excess(
        self, references: Sequence[ReferenceValues], fit: Extrapolation
    ) -> tuple[float, float]:
        """Mitigate the references themselves, and give what is unexplained, with its error."""
        errors, chance, sizes = [], [], []
        for own in references:
            damping = self._damping(own.template, own.reported_rate)
            coefficients = fit.coefficients(math.exp(-damping.rate))
            unexplained = own.values @ coefficients - 1 - damping.fit_error(fit)[0]
            errors += list(unexplained / own.reported_rate)
            chance += list(own.variances @ coefficients**2 / own.reported_rate**2)
            sizes += [own.reported_rate**2] * len(own.values)
        weights = np.array(sizes) / np.sum(sizes)
        mean = weights @ errors
        variance = max(weights**2 @ (errors - mean) ** 2, weights**2 @ chance)
        return float(mean), math.sqrt(variance)


def _measure_spread(references: Sequence[ReferenceValues], ratio: float) -> float:
    """Find the standard deviation of the references' rates, per unit of reported rate.

    Shots and twirls are independent between scales, so a covariance across scales leaves them out.
    Where they are too few to show the spread, it is the usual one.
    """
    usual = (USUAL_SPREAD * ratio) ** 2 + 1e-30
    estimates, precisions = [usual], [1 / usual**2]
    for own in references:
        slopes = own.means * own.scales * own.reported_rate
        gaps = (own.values - own.values.mean(axis=0)) / slopes
        noise = own.variances.mean(axis=0) / slopes**2
        freedom = len(gaps) - 1
        estimates.append(gaps[:, 0] @ gaps[:, -1] / freedom - noise[0] * (len(noise) == 1))
        precisions.append(freedom / ((usual + noise[0]) * (usual + noise[-1]) + usual**2))
    return math.sqrt(max(float(np.average(estimates, weights=precisions)), 0))
