"""From counts to expectation values with their covariance."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np


@dataclass(frozen=True, eq=False)
class Moments:
    """Estimates of k quantities in each of a request's rows."""

    mean: np.ndarray
    """Shape (rows, k)."""
    covariance: np.ndarray
    """Shape (rows, k, k): the shot noise of the mean, independent between circuits."""
    shared: np.ndarray | None = None
    """Shape (rows, k, m): the change in the mean per standard deviation of each of m errors that
    all circuits share, such as a calibration's. These add across circuits before squaring."""
    systematic: np.ndarray | None = None
    """Like `shared`, for the bias that mitigation leaves; None if it was not measured. It is no
    part of a standard error."""


class Outcomes(Protocol):
    """The result of one request, mitigated or not."""

    def expect(self, weights: np.ndarray) -> Moments:
        """Estimate weights @ probabilities, for weights of shape (k, outcomes)."""

    @property
    def raw(self) -> "Counts":
        """The same measurement without mitigation; itself if there was none."""


@dataclass(frozen=True, eq=False)
class Counts:
    """A request's raw result: integer counts, or exact probabilities."""

    table: np.ndarray = field(repr=False)

    @property
    def raw(self) -> "Counts":
        """Itself."""
        return self

    @property
    def exact(self) -> bool:
        """Whether the table holds probabilities."""
        return self.table.dtype.kind == "f"

    @property
    def shots(self) -> np.ndarray:
        """Each row's shots; infinite for probabilities."""
        return (
            np.full(len(self.table), np.inf) if self.exact else self.table.sum(axis=1, dtype=float)
        )

    def frequencies(self) -> np.ndarray:
        """Each row's share of every outcome."""
        return self.table / self.table.sum(axis=1, keepdims=True)

    def merged(self, starts: np.ndarray) -> "Counts":
        """Add up runs of rows, which begin at `starts`."""
        return Counts(np.add.reduceat(self.table, starts))

    def expect(self, weights: np.ndarray) -> Moments:
        """Estimate weights @ probabilities from the shots that came back."""
        frequencies = self.frequencies()
        mean = frequencies @ weights.T
        if self.exact:
            return Moments(mean, np.zeros((*mean.shape, len(weights))))
        shots = self.shots[:, None, None]
        second = (frequencies[:, None, :] * weights) @ weights.T
        covariance = (second - mean[:, :, None] * mean[:, None, :]) / np.maximum(shots - 1, 1)
        # When every shot agrees the sample variance is zero, yet the next shot might differ.
        unanimous = np.diagonal(covariance, axis1=1, axis2=2) <= 1e-14 * mean**2
        floor = unanimous * (np.ptp(weights, axis=1) / shots[:, 0]) ** 2
        return Moments(mean, covariance + floor[:, :, None] * np.eye(len(weights)))
