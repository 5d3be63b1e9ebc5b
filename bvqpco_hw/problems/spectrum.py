"""Symmetry, definiteness and extreme singular values of a Kronecker sum, found from its axes.

The bounds rest on three facts about A and its symmetric part H = (A + A^T) / 2.

- If H is a sum of one matrix for each axis, its extreme eigenvalues are sums of theirs. Any other
  H lies between two such sums, which take each coefficient at its extremes over the other axes.
- A's smallest singular value is at least the distance of H's eigenvalues from zero.
- Time steps are block bidiagonal, and can be bounded one step at a time.
"""

import math
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bvqpco_hw.files.arrays import MAX_UNKNOWNS
from bvqpco_hw.problems.conditioning import (
    DENSE_LIMIT,
    SINGULAR_CONDITION,
    is_positive_definite,
    is_singular,
    singular_range,
)
from bvqpco_hw.problems.tensors import Factors, KroneckerSum, ProductSum, is_diagonal, is_scalar

Interval = tuple[float, float]

_ASYMMETRY = 1e-13
"""The share of A, in the Frobenius norm, by which rounding may leave it unsymmetric."""


class Spectrum:
    """What is known of a matrix's spectrum. Each property is computed when it is first read."""

    def __init__(self, operator: KroneckerSum) -> None:
        self._operator = operator
        self._small = math.prod(operator.shape) <= MAX_UNKNOWNS

    @cached_property
    def norm_bound(self) -> float:
        """A cheap bound on |A|: sqrt(|A|_1 |A|_inf), term by term if there are several axes."""
        terms = self._operator.terms
        if len(self._operator.shape) == 1:
            terms = ((1.0, (self._matrix,)),)
        columns, rows = (
            sum(abs(w) * math.prod(abs(m).sum(axis=side).max() for m in own) for w, own in terms)
            for side in (0, 1)
        )
        return float(np.sqrt(columns * rows))

    @cached_property
    def symmetric(self) -> bool:
        """Whether A = A^T, to rounding."""
        operator = self._operator
        if not any((m != m.T).nnz for _, factors in operator.terms for m in factors):
            return True
        skew = operator + operator.transposed() * -1.0
        return skew.frobenius_norm() <= _ASYMMETRY * operator.frobenius_norm()

    @cached_property
    def positive_definite(self) -> bool:
        """Whether A is symmetric positive definite. Past 12 qubits, whether its axes prove it."""
        if not self.symmetric:
            return False
        if len(self._operator.shape) > 1 and self.field_of_values[0] > self._rounding:
            return True
        return self._small and is_positive_definite(self._matrix)

    @cached_property
    def exact(self) -> bool:
        """Whether `smallest` and `largest` are A's own values (to 1e-6), and not only bounds."""
        return self._small or self._exact_on_axes

    @property
    def smallest(self) -> float:
        """A lower bound on the smallest singular value, which is 0 if none is known."""
        return self._singular_range[0]

    @property
    def largest(self) -> float:
        """An upper bound on the largest singular value."""
        return self._singular_range[1]

    @cached_property
    def singular(self) -> bool:
        """Whether rounding would leave no digit of a solution.

        Past 12 qubits this is so only if it can be shown: from the axes' eigenvalues, or by a
        constant in the null space of A or A^T.
        """
        if len(self._operator.shape) > 1 and self.floor:
            return False
        if self._small:
            return is_singular(self._matrix)
        if self._exact_on_axes:
            return True
        ones = ProductSum.from_terms([(1.0, [np.full(n, n**-0.5) for n in self._operator.shape])])
        sides = self._operator, self._operator.transposed()
        return any(side.apply(ones).norms()[0] <= self._rounding for side in sides)

    @cached_property
    def floor(self) -> float:
        """The lower bound on the singular values that the axes prove; 0 if they prove none."""
        low, high = self.field_of_values
        bound = max(low, -high, _stepping_floor(self._operator))
        return bound if bound > self._rounding else 0.0

    @cached_property
    def field_of_values(self) -> Interval:
        """Bounds on the eigenvalues of (A + A^T) / 2, and so on <v|A|v> for a unit vector v."""
        return -_highest(self._operator * -1.0), _highest(self._operator)

    @property
    def _rounding(self) -> float:
        return self.norm_bound / SINGULAR_CONDITION

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._operator.assemble()

    @cached_property
    def _exact_on_axes(self) -> bool:
        """Whether A is a semidefinite sum of one matrix for each axis, among several."""
        if len(self._operator.shape) == 1 or not self.symmetric:
            return False
        if any(sum(not is_scalar(m) for m in own) > 1 for _, own in self._operator.terms):
            return False
        low, high = self.field_of_values
        return max(low, -high) >= -self._rounding

    @cached_property
    def _singular_range(self) -> Interval:
        if self._small and not self._exact_on_axes:
            return singular_range(self._matrix)
        largest = max(map(abs, self.field_of_values)) if self.symmetric else math.inf
        return self.floor, min(largest, self.norm_bound)


def eigenvalue_range(matrix: sparse.csr_array) -> Interval:
    """Give the least and the greatest eigenvalue of one axis's symmetric matrix."""
    length = matrix.shape[0]
    if is_diagonal(matrix):
        return float(matrix.diagonal().min()), float(matrix.diagonal().max())
    if length > DENSE_LIMIT:
        order = reverse_cuthill_mckee(sparse.csr_array(matrix), symmetric_mode=True)
        lower = sparse.tril(matrix[order][:, order], format="coo")
        if (width := int((lower.row - lower.col).max())) < length // 16:
            bands = np.zeros((width + 1, length))
            bands[lower.row - lower.col, lower.col] = lower.data
            low, high = (
                linalg.eigvals_banded(bands, lower=True, select="i", select_range=(i, i))[0]
                for i in (0, length - 1)
            )
            return float(low), float(high)
    values = np.linalg.eigvalsh(matrix.toarray())
    return float(values[0]), float(values[-1])


def _highest(operator: KroneckerSum) -> float:
    """Bound the eigenvalues of (A + A^T) / 2 from above, by a sum of one matrix for each axis."""
    along: list[list[tuple[float, Factors]]] = [[] for _ in operator.shape]
    bounds = [sparse.csr_array((length, length)) for length in operator.shape]
    slack = 0.0
    for weight, given in operator.terms:
        factors = tuple(m if is_diagonal(m) else sparse.csr_array(m + m.T) / 2 for m in given)
        coupled = [axis for axis, m in enumerate(given) if not is_diagonal(m)]
        if len(coupled) > 1:
            axis, bound = _bound_product(weight, factors, coupled)
            bounds[axis] = bounds[axis] + bound
            slack += abs(weight) * _skew_products(given, factors)
        else:
            axis = coupled[0] if coupled else int(np.argmin([*map(_evenness, factors)]))
            along[axis].append((weight, factors))
    for axis, terms in enumerate(along):
        if terms:
            bounds[axis] = bounds[axis] + _bound_lines(terms, axis)
    return slack + sum(eigenvalue_range(bound)[1] for bound in bounds)


def _evenness(diagonal: sparse.csr_array) -> float:
    """Give a diagonal's mean size over its largest.

    A diagonal term is bounded along its least even axis: across that, an end's term would vanish.
    """
    sizes = abs(diagonal.diagonal())
    return float(sizes.mean() / (sizes.max() or 1.0))


def _bound_lines(terms: list[tuple[float, Factors]], axis: int) -> sparse.csr_array:
    """Bound from above, by one matrix, symmetric terms that are diagonal on all axes but one.

    A symmetric M is sum_{i<j} -M_ij (e_i - e_j)(e_i - e_j)^T + diag(its row sums). Each piece is
    semidefinite, so its coefficient may be replaced by its greatest over the other axes.
    """
    if all(is_scalar(m) for _, own in terms for m in own[:axis] + own[axis + 1 :]):
        scales = (math.prod(m[0, 0] for m in own[:axis] + own[axis + 1 :]) for _, own in terms)
        return sum(s * w * own[axis] for s, (w, own) in zip(scales, terms, strict=True))
    pattern = sparse.triu(sum(abs(own[axis]) for _, own in terms), k=1, format="coo")
    length = pattern.shape[0]

    def pieces(matrix: sparse.csr_array) -> np.ndarray:
        links = -matrix[pattern.row, pattern.col] if pattern.nnz else []
        return np.concatenate([matrix.sum(axis=1), links])

    coefficients = ProductSum.from_terms(
        [
            (weight, [pieces(m) if a == axis else m.diagonal() for a, m in enumerate(own)])
            for weight, own in terms
        ]
    )
    sums, links = np.split(coefficients.extremes(axis)[1], [length])
    upper = sparse.csr_array((links, (pattern.row, pattern.col)), (length, length))
    both = upper + upper.T
    return sparse.csr_array(sparse.diags_array(sums + both.sum(axis=1)) - both)


def _bound_product(
    weight: float, factors: Factors, coupled: list[int]
) -> tuple[int, sparse.csr_array]:
    """Bound a symmetric product from above by a matrix on its worst conditioned coupled axis."""
    ranges = [eigenvalue_range(factor) for factor in factors]
    axis = max(coupled, key=lambda a: np.ptp(ranges[a]) / (max(map(abs, ranges[a])) or 1.0))
    scales = weight * np.prod(list(product(*ranges[:axis], *ranges[axis + 1 :])), axis=1)
    low, high = ranges[axis]
    if high <= 0:
        return axis, scales.min() * factors[axis]
    spare = np.ptp(scales) * max(-low, 0.0) * sparse.eye_array(factors[axis].shape[0])
    return axis, sparse.csr_array(scales.max() * factors[axis] + spare)


def _skew_products(factors: Factors, symmetric: Factors) -> float:
    """Bound what pairs of skew factors add to the symmetric part of a product."""
    even = [float(abs(s).sum(axis=0).max()) for s in symmetric]
    odd = [float(abs(m - s).sum(axis=0).max()) for m, s in zip(factors, symmetric, strict=True)]
    by_count = reduce(np.convolve, np.transpose([even, odd]))
    return float(np.sum(by_count[2::2]))


def is_stepped(operator: KroneckerSum) -> bool:
    """Tell whether the first of several axes is lower bidiagonal in every term, as time is."""
    firsts = (own[0] for _, own in operator.terms)
    return len(operator.shape) > 1 and all(
        m.count_nonzero() == np.count_nonzero(m.diagonal()) + np.count_nonzero(m.diagonal(-1))
        for m in firsts
    )


def split_steps(
    operator: KroneckerSum,
) -> tuple[sparse.csr_array, sparse.csr_array, KroneckerSum] | None:
    """Write A = D (x) I + T (x) L with D and T lower bidiagonal, as time steps are, if it is so."""
    if not is_stepped(operator):
        return None
    difference, acted_on, spatial = 0 * operator.terms[0][1][0], None, []
    for weight, (first, *rest) in operator.terms:
        if all(map(is_scalar, rest)):
            difference = difference + weight * math.prod(m[0, 0] for m in rest) * first
        elif first.count_nonzero():
            peak = first.data[np.argmax(abs(first.data))]
            acted_on = first / peak if acted_on is None else acted_on
            if abs(first / peak - acted_on).max() > _ASYMMETRY:
                return None
            spatial.append((weight * peak, tuple(rest)))
    return None if acted_on is None else (difference, acted_on, KroneckerSum(tuple(spatial)))


def _stepping_floor(operator: KroneckerSum) -> float:
    """Bound the singular values of D (x) I + T (x) L from below; 0 for any other matrix.

    Step i reads (d + t L) u_i + (d' + t' L) u_{i-1} = b_i, so |u_i| <= |b_i| / g + r |u_{i-1}|.
    The bounds g and r come from the ends of L's field of values, by von Neumann's inequality.
    """
    if not (steps := split_steps(operator)):
        return 0.0
    difference, acted_on, spatial = steps
    spectrum = Spectrum(spatial)
    ends = np.array(spectrum.field_of_values)[:, None]
    new, old = (difference.diagonal(k) + ends * acted_on.diagonal(k) for k in (0, -1))
    if not (new > 0).all():
        return 0.0
    growth = abs(old / new[:, 1:]).max(axis=0)
    if not spectrum.symmetric:
        implicit, explicit = abs(acted_on.diagonal()[1:]), abs(acted_on.diagonal(-1))
        skew = Spectrum((spatial * 0.5 + spatial.transposed() * -0.5).merged()).norm_bound
        at_infinity = explicit / np.where(implicit > 0, implicit, 1.0)
        without_solve = growth + explicit * skew / new[0, 1:]
        growth = np.where(implicit > 0, np.maximum(growth, at_infinity), without_solve)
    gains = new.min(axis=0)
    comparison = sparse.diags_array([gains, -gains[1:] * growth], offsets=[0, -1], format="csr")
    return singular_range(comparison)[0]
