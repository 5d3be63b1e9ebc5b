"""From counts to expectation values with their covariance.

An observable is diagonal in the measured bits: it gives each outcome x a weight w(x), and its
expectation value is sum_x w(x) p(x). The weights of k observables are a `ProductSum`, whose axes
are consecutive runs of the measured bits, so they are only evaluated at outcomes that occurred.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.counts import (
    Table,
    as_table,
    chain_totals,
    entry_rows,
    gather_rows,
    is_nearly_dense,
)
from bvqpco_hw.problems.tensors import ProductSum

_MAX_DENSE_BITS = 20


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

    def expect(self, weights: ProductSum) -> Moments:
        """Estimate sum_x w_i(x) p(x) in each row, for k weights w_i on the 2^n outcomes."""

    @property
    def readout_corrected(self) -> "Outcomes":
        """The unfolded circuit's result, with readout correction if there is any, and no more."""

    @property
    def raw(self) -> "Counts":
        """The same measurement without mitigation; itself if there was none."""


class Counts:
    """A request's unmitigated result.

    Args:
        table: Its count table (see `counts.py`), or the same as a dense array.
    """

    def __init__(self, table: np.ndarray | sparse.csr_array) -> None:
        self.table = as_table(table)

    @property
    def raw(self) -> "Counts":
        """Itself."""
        return self

    @property
    def readout_corrected(self) -> "Counts":
        """Itself, since it has no calibration."""
        return self

    @property
    def rows(self) -> int:
        """How many rows of angles ran."""
        return int(self.table.shape[0])

    @property
    def outcomes(self) -> int:
        """2^n, for n measured bits."""
        return int(self.table.shape[1])

    @property
    def exact(self) -> bool:
        """Whether the table holds probabilities."""
        return bool(self.table.dtype.kind == "f")

    @cached_property
    def shots(self) -> np.ndarray:
        """Each row's samples; infinite for probabilities."""
        return np.full(self.rows, np.inf) if self.exact else chain_totals(self.table)[:, 0]

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, the outcome and the share of its row, of all that occurred."""
        rows, amounts = entry_rows(self.table), self.table.data
        return rows, self.table.indices, amounts / np.bincount(rows, amounts)[rows]

    def frequencies(self) -> np.ndarray:
        """Write out each row's share of every outcome, in shape (rows, 2^n), for tomography."""
        if self.outcomes > 1 << _MAX_DENSE_BITS:
            raise _too_wide(self.outcomes.bit_length() - 1)
        rows, outcomes, shares = self.entries
        cells = np.bincount(rows * self.outcomes + outcomes, shares, self.rows * self.outcomes)
        return cells.reshape(self.rows, -1)

    def merged(self, owners: np.ndarray) -> "Counts":
        """Add each row into the row that `owners` names for it."""
        return Counts(merge_rows(self.table, owners))

    def mean(self, weights: ProductSum) -> np.ndarray:
        """Give the sample means of k weights, in shape (rows, k)."""
        seen, shares = self._distribution
        return np.asarray(shares @ weights.at(seen).T)

    def expect(self, weights: ProductSum) -> Moments:
        """Estimate sum_x w_i(x) p(x) by the sample mean, with covariance Cov(w) / shots."""
        if self.exact:
            return Moments(self.mean(weights), np.zeros((self.rows, len(weights), len(weights))))
        seen, shares = self._distribution
        values = weights.at(seen)
        mean = shares @ values.T
        covariance = np.zeros((*mean.shape, len(weights)))
        if isinstance(shares, np.ndarray) and shares.size * len(values) < 1 << 24:
            covariance = (shares[:, None, :] * values) @ values.T
        else:
            for place, own in enumerate(values):
                covariance[:, place] = shares @ (own * values).T
        shots = self.shots[:, None, None]
        covariance = (covariance - mean[:, :, None] * mean[:, None, :]) / np.maximum(shots - 1, 1)
        # When every shot agrees the sample variance is zero, yet the next shot might differ.
        unanimous = np.diagonal(covariance, axis1=1, axis2=2) <= 1e-14 * mean**2
        if unanimous.any():
            floor = unanimous * (weight_range(weights) / shots[:, 0]) ** 2
            covariance = covariance + floor[:, :, None] * np.eye(len(weights))
        return Moments(mean, covariance)

    def product_moments(self, weights: ProductSum) -> tuple[np.ndarray, np.ndarray]:
        """Give each product's sample mean and its variance, both in shape (rows, products)."""
        seen, shares = self._distribution
        places = np.unravel_index(seen, weights.shape)
        picked = (own[:, place] for own, place in zip(weights.factors, places, strict=True))
        values = reduce(np.multiply, picked).T
        mean = shares @ values
        return mean, np.maximum(shares @ values**2 - mean**2, 0) / self.shots.clip(1)[:, None]

    def marginals(self, weights: ProductSum) -> list[np.ndarray]:
        """Give the derivative of each product's mean by its factor on each axis.

        That is the axis's marginal distribution, weighted by the product's other factors. Each has
        shape (products, rows, the axis's length), with 1 for the products if there is one axis.
        """
        if len(weights.shape) == 1:
            return [self.frequencies()[None]]
        rows, outcomes, shares = self.entries
        places = np.unravel_index(outcomes, weights.shape)
        found = [np.zeros((weights.terms, self.rows, length)) for length in weights.shape]
        for term in range(weights.terms):
            picked = [own[term][place] for own, place in zip(weights.factors, places, strict=True)]
            for axis, (place, length) in enumerate(zip(places, weights.shape, strict=True)):
                others = reduce(np.multiply, picked[:axis] + picked[axis + 1 :], shares)
                cells = np.bincount(rows * length + place, others, self.rows * length)
                found[axis][term] = cells.reshape(self.rows, length)
        return found

    @cached_property
    def _distribution(self) -> tuple[np.ndarray, np.ndarray | sparse.csr_array]:
        """Some outcomes, which include all that occurred, and each row's share of each."""
        rows, outcomes, shares = self.entries
        if is_nearly_dense((1, self.outcomes), len(rows) // 8):
            seen, columns = np.arange(self.outcomes), outcomes
        else:
            seen, columns = np.unique(outcomes, return_inverse=True)
        shape = self.rows, len(seen)
        if is_nearly_dense(shape, len(rows)):
            cells = np.bincount(rows * len(seen) + columns, shares, self.rows * len(seen))
            return seen, cells.reshape(shape)
        return seen, sparse.csr_array((shares, columns, self.table.indptr), shape=shape)


class ExactStates(Counts):
    """An exact device's result for a wide circuit, whose probabilities are too many to list."""

    def __init__(self, states: MatrixProductState) -> None:
        self._states = states

    @property
    def rows(self) -> int:
        return len(self._states)

    @property
    def outcomes(self) -> int:
        return 1 << self._states.bits

    @property
    def exact(self) -> bool:
        return True

    @property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        raise _too_wide(self._states.bits)

    def mean(self, weights: ProductSum) -> np.ndarray:
        return self._states.expectations(weights)


def read_table(table: Table) -> Counts:
    """Take what one chain returned for a request."""
    return ExactStates(table) if isinstance(table, MatrixProductState) else Counts(table)


def _too_wide(bits: int) -> InputError:
    return InputError(
        f"Tomography needs a table of all outcomes, which is too large for {bits} measured "
        "qubits. Set vqls.tomography = false."
    )


def merge_rows(table: sparse.csr_array, owners: np.ndarray) -> sparse.csr_array:
    """Add each row of a count table into the row that `owners` names for it."""
    return gather_rows([(owners, table)], (int(owners.max()) + 1, table.shape[1]))


def weight_range(weights: ProductSum) -> np.ndarray:
    """Bound each weight's largest value less its smallest, by the sum of its products' ranges."""
    low = high = np.ones(weights.terms)
    for own in weights.factors:
        corners = [end * edge for end in (low, high) for edge in (own.min(axis=1), own.max(axis=1))]
        low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return np.asarray(np.abs(weights.coefficients) @ (high - low))
