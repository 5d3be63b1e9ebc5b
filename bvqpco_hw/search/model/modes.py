"""Combinations of the measured values that can be modelled one at a time.

A trial's outputs share counts, so their errors are correlated. Modes are the linear combinations
in which both the errors and the variation across designs are uncorrelated on average. They are
in the units of the cost: where the cost is affine in one output, the only mode is the cost's
measured term, and its standard error is the trial's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

# Errors below this fraction of a value's spread do not shape the modes.
_NEGLIGIBLE = 1e-4
# The spread of a value that never changes, as a fraction of its size.
_CONSTANT = 1e-9


@dataclass(frozen=True, eq=False)
class Modes:
    """The trials' measurements as modes: one row per trial, one column per mode."""

    means: np.ndarray
    sems: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    """With `centre`, what standardises each mode."""
    mixing: np.ndarray
    """Turns rows of modes back into measured values."""

    def restore(self, standardised: np.ndarray) -> np.ndarray:
        """Turn standardised modes (the last axis) into measured values."""
        return (self.centre + self.spread * standardised) @ self.mixing


def find_modes(values: np.ndarray, covariances: np.ndarray, cost_sems: np.ndarray) -> Modes:
    """Solve signal v = lambda noise v, from each trial's values, covariance and cost error."""
    weights = _weigh_trials(values, np.einsum("tii->ti", covariances))
    centre = weights @ values
    deviations = values - centre
    # One trial says nothing of how much a value varies, so its size stands in.
    floor = np.where(centre == 0, 1.0, centre) * (_CONSTANT if len(values) > 1 else 1.0)
    signal = (weights * deviations.T) @ deviations + np.diag(floor**2)
    noise = np.tensordot(weights, covariances, axes=1)

    metric = noise + _NEGLIGIBLE**2 * np.diag(np.diag(signal + noise))
    variation, basis = linalg.eigh(signal, metric)
    variances = np.einsum("im,tij,jm->tm", basis, covariances, basis).clip(min=0)
    mode_noise, cost_noise = weights @ variances, weights @ cost_sems**2
    unit = np.sqrt(cost_noise / mode_noise.mean()) if cost_noise > 0 and mode_noise.any() else 1.0
    return Modes(
        means=unit * values @ basis,
        sems=unit * np.sqrt(variances),
        centre=unit * centre @ basis,
        spread=unit * np.sqrt(np.maximum(variation, mode_noise).clip(min=_NEGLIGIBLE**2)),
        mixing=basis.T @ metric / unit,
    )


def join_modes(parts: Sequence[Modes]) -> Modes:
    """Put the modes of separate sets of values side by side."""
    return Modes(
        means=np.hstack([part.means for part in parts]),
        sems=np.hstack([part.sems for part in parts]),
        centre=np.hstack([part.centre for part in parts]),
        spread=np.hstack([part.spread for part in parts]),
        mixing=linalg.block_diag(*(part.mixing for part in parts)),
    )


def _weigh_trials(values: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Weigh trials alike, except that one drowned in noise must not set the scale for the rest."""
    deviations = values - np.median(values, axis=0)
    typical = np.quantile(deviations**2 + variances, 0.5, axis=0, method="lower")
    excess = np.divide(variances, typical, out=np.zeros_like(variances), where=typical > 0)
    weights = 1 / (1 + excess.max(axis=1) ** 2)
    return weights / weights.sum()
