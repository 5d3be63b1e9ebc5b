"""Vectors and matrices on a grid, kept as one small factor for each axis.

The first axis is the slowest, and so holds the most significant bits of an index. With one axis
a factor is the whole vector or matrix. Only `dense` and `assemble` form anything of the grid's
size.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product

import numpy as np
from scipy import sparse

Factors = tuple[sparse.csr_array, ...]
"""One square matrix for each axis."""

_ROUNDING = 1e-14
_SWEEPS = 20
_MOST_COMPARED = 2**22
"""The most entries that `extremes` writes out, which take 32 MB."""


@dataclass(frozen=True, eq=False)
class ProductSum:
    """k vectors that share T products: v_i = sum_t coefficients[i, t] f_t1 (x) ... (x) f_td."""

    coefficients: np.ndarray
    """Shape (k, T)."""
    factors: tuple[np.ndarray, ...]
    """For each axis, the products' factors in shape (T, the axis's length)."""

    @classmethod
    def of(cls, vectors: np.ndarray) -> "ProductSum":
        """Take one vector, or k as rows, as the case of one axis."""
        rows = np.atleast_2d(vectors)
        return cls(np.eye(len(rows)), (rows,))

    @classmethod
    def from_terms(cls, terms: Sequence[tuple[float, Sequence[np.ndarray]]]) -> "ProductSum":
        """Make one vector from (coefficient, a factor for each axis) pairs."""
        by_axis = zip(*(factors for _, factors in terms), strict=True)
        coefficients = np.array([[coefficient for coefficient, _ in terms]], dtype=float)
        return cls(coefficients, tuple(np.array(rows, dtype=float) for rows in by_axis))

    @classmethod
    def zeros(cls, shape: Sequence[int], count: int = 1) -> "ProductSum":
        """Make `count` zero vectors, which have no product."""
        return cls(np.zeros((count, 0)), tuple(np.zeros((0, length)) for length in shape))

    @classmethod
    def stack(cls, sums: Sequence["ProductSum"]) -> "ProductSum":
        """List the vectors of several sums on the same axes, one after another."""
        coefficients = np.zeros((sum(map(len, sums)), sum(own.terms for own in sums)))
        row = column = 0
        for own in sums:
            coefficients[row : row + len(own), column : column + own.terms] = own.coefficients
            row, column = row + len(own), column + own.terms
        by_axis = zip(*(own.factors for own in sums), strict=True)
        return cls(coefficients, tuple(np.vstack(rows) for rows in by_axis))

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, rows: int | slice | Sequence[int]) -> "ProductSum":
        """Keep some of the vectors, and the products that they use."""
        coefficients = np.atleast_2d(self.coefficients[rows])
        used = coefficients.any(axis=0)
        return ProductSum(coefficients[:, used], tuple(own[used] for own in self.factors))

    def __add__(self, other: "ProductSum") -> "ProductSum":
        return ProductSum.stack([self, other]).combine(np.tile(np.eye(len(self)), 2))

    def __sub__(self, other: "ProductSum") -> "ProductSum":
        return self + other * -1.0

    def __mul__(self, scale: float) -> "ProductSum":
        return ProductSum(scale * self.coefficients, self.factors)

    @property
    def terms(self) -> int:
        """T, the number of products."""
        return int(self.coefficients.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        """Each axis's length."""
        return tuple(own.shape[1] for own in self.factors)

    @property
    def size(self) -> int:
        """The length of each whole vector."""
        return math.prod(self.shape)

    def combine(self, matrix: np.ndarray) -> "ProductSum":
        """Form the linear combinations matrix @ vectors, for a matrix of shape (new k, k)."""
        return ProductSum(np.atleast_2d(matrix) @ self.coefficients, self.factors)

    def map_factors(self, change: Callable[[int, np.ndarray], np.ndarray]) -> "ProductSum":
        """Apply a product of linear maps: change(axis, its factors as rows) gives the new rows."""
        changed = (change(axis, own) for axis, own in enumerate(self.factors))
        return ProductSum(self.coefficients, tuple(changed))

    def inner(self, other: "ProductSum") -> np.ndarray:
        """Give every <v_i, w_j>, in shape (k, the other's k)."""
        overlaps = (own @ theirs.T for own, theirs in zip(self.factors, other.factors, strict=True))
        return self.coefficients @ reduce(np.multiply, overlaps) @ other.coefficients.T

    def norms(self) -> np.ndarray:
        """Give each vector's length. QR steps keep the digits that a difference would lose."""
        carried = self.coefficients[:, None, :]
        for own in self.factors[:-1]:
            spread = carried[:, :, None, :] * own.T
            rows = spread.shape[1] * spread.shape[2]
            stacked = spread.reshape(len(self), rows, self.terms)
            carried = np.asarray(np.linalg.qr(stacked, mode="r"))
        return np.sqrt(np.sum((carried @ self.factors[-1]) ** 2, axis=(1, 2)))

    def means(self) -> np.ndarray:
        """Give the mean of each vector's entries."""
        return self.coefficients @ reduce(np.multiply, (own.mean(axis=1) for own in self.factors))

    def at(self, indices: np.ndarray) -> np.ndarray:
        """Give the entries at some flat indices, in shape (k, len(indices))."""
        places = np.unravel_index(indices, self.shape)
        picked = (own[:, place] for own, place in zip(self.factors, places, strict=True))
        return self.coefficients @ reduce(np.multiply, picked)

    def dense(self) -> np.ndarray:
        """Write the vectors out, in shape (k, size)."""
        products = self.factors[0]
        for own in self.factors[1:]:
            length = products.shape[1] * own.shape[1]
            products = (products[:, :, None] * own[:, None, :]).reshape(self.terms, length)
        plain = np.array_equal(self.coefficients, np.eye(len(self)))
        return np.array(products, dtype=float) if plain else self.coefficients @ products

    def merged(self) -> "ProductSum":
        """Write each vector with fewer products, by adding those that differ in one axis only."""
        return ProductSum.stack([_merge(self[row]) for row in range(len(self))])

    def nearest_product(self, shape: Sequence[int] | None = None) -> list[np.ndarray]:
        """Give unit factors whose product overlaps the first vector most, by alternating sweeps.

        With another `shape` than its own, the vector is written out and read as such an array.
        """
        if shape is not None and tuple(shape) != self.shape:
            factors: list[np.ndarray] = []
            rest = self.dense()[0]
            for length in shape:
                left, _, right = np.linalg.svd(rest.reshape(length, -1), full_matrices=False)
                factors, rest = [*factors, left[:, 0]], right[0]
            return factors
        lengths = np.prod([np.linalg.norm(own, axis=1) for own in self.factors], axis=0)
        largest = np.argmax(lengths * abs(self.coefficients[0]))
        factors = [own[largest] / np.linalg.norm(own[largest]) for own in self.factors]
        for _, (axis, own) in product(range(_SWEEPS), enumerate(self.factors)):
            overlaps = [rows @ unit for rows, unit in zip(self.factors, factors, strict=True)]
            overlaps[axis] = self.coefficients[0]
            if norm := np.linalg.norm(best := np.prod(overlaps, axis=0) @ own):
                factors[axis] = best / norm
        return factors

    def extremes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Bound the first vector from below and above, at each place along one axis.

        The bounds are the least and the greatest entry over the other axes, unless those hold
        millions of different cases. Then they add up each product's own extremes.
        """
        weighted = self.coefficients[0][:, None] * self.factors[axis]
        others = [np.unique(own, axis=1) for own in self.factors[:axis] + self.factors[axis + 1 :]]
        cases = math.prod(own.shape[1] for own in others) * max(weighted.shape)
        if others and self.terms > 1 and cases <= _MOST_COMPARED:
            entries = ProductSum(weighted.T, tuple(others)).dense()
            return entries.min(axis=1), entries.max(axis=1)
        ends: np.ndarray = np.ones((2, self.terms))
        for own in others:
            corners = np.vstack([ends * own.min(axis=1), ends * own.max(axis=1)])
            ends = np.array([corners.min(axis=0), corners.max(axis=0)])
        cornered = ends[:, :, None] * weighted
        return cornered.min(axis=0).sum(axis=0), cornered.max(axis=0).sum(axis=0)


def _merge(vector: ProductSum) -> ProductSum:
    weights, factors = vector.coefficients[0].astype(float), [1.0 * f for f in vector.factors]
    while True:
        kept = reduce(np.logical_and, (own.any(axis=1) for own in factors), weights != 0)
        weights, factors = weights[kept], [own[kept] for own in factors]
        labels, ratios = map(np.array, zip(*map(_directions, factors), strict=True))
        for axis, own in enumerate(factors):
            groups: dict[bytes, list[int]] = {}
            for term, key in enumerate(np.delete(labels, axis, axis=0).T):
                groups.setdefault(key.tobytes(), []).append(term)
            if len(groups) == len(weights):
                continue
            scales = np.delete(ratios, axis, axis=0).prod(axis=0)
            for first, *rest in (group for group in groups.values() if len(group) > 1):
                added = (weights * scales / scales[first])[[first, *rest], None]
                added = added * own[[first, *rest]]
                total = added.sum(axis=0)
                own[first] = total * (abs(total) > _ROUNDING * abs(added).sum(axis=0))
                weights[first], weights[rest] = 1.0, 0.0
            break
        else:
            return ProductSum(weights[None], tuple(factors))


def _directions(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give, for each row, the first row that it is a multiple of, and the multiple."""
    labels, ratios = np.full(len(rows), -1.0), np.ones(len(rows))
    for index, row in enumerate(rows):
        if labels[index] < 0:
            peak = np.argmax(abs(row))
            multiples = rows[:, peak] / row[peak]
            slack = _ROUNDING * (10 * abs(rows) + 0.1 * abs(rows[:, [peak]]))
            same = (abs(rows - multiples[:, None] * row) <= slack).all(axis=1) & (labels < 0)
            labels[same], ratios[same] = index, multiples[same]
    return labels, ratios


@dataclass(frozen=True, eq=False)
class KroneckerSum:
    """A matrix A = sum_t weight_t M_t1 (x) ... (x) M_td."""

    terms: tuple[tuple[float, Factors], ...]
    """(weight, factors) pairs. A separable problem keeps the same factors across designs."""

    @classmethod
    def of(cls, parts: Iterable[tuple[float, sparse.csr_array]]) -> "KroneckerSum":
        """Take a weighted sum of whole matrices as the case of one axis."""
        return cls(tuple((weight, (matrix,)) for weight, matrix in parts))

    @classmethod
    def from_entries(
        cls,
        entries: ProductSum,
        rows: Sequence[np.ndarray],
        columns: Sequence[np.ndarray],
        shape: Sequence[int],
    ) -> "KroneckerSum":
        """Make a term of each product, whose factor on an axis fills that axis's rows and columns.

        A factor that is a multiple of the identity becomes the identity.
        """
        terms = []
        for weight, *own in zip(entries.coefficients[0], *entries.factors, strict=True):
            factors = []
            for values, row, column, length in zip(own, rows, columns, shape, strict=True):
                filled = values != 0
                places = row[filled], column[filled]
                factor = sparse.csr_array((values[filled], places), (length, length))
                factor.eliminate_zeros()
                if is_scalar(factor):
                    weight, factor = weight * factor.diagonal()[0], identity(length)
                factors.append(factor)
            terms.append((float(weight), tuple(factors)))
        return cls(tuple(terms) or ((0.0, tuple(map(identity, shape))),))

    def __add__(self, other: "KroneckerSum") -> "KroneckerSum":
        return KroneckerSum(self.terms + other.terms)

    def __mul__(self, scale: float) -> "KroneckerSum":
        return KroneckerSum(tuple((scale * weight, factors) for weight, factors in self.terms))

    @property
    def shape(self) -> tuple[int, ...]:
        """Each axis's length."""
        return tuple(factor.shape[0] for factor in self.terms[0][1])

    def transposed(self) -> "KroneckerSum":
        """Give A^T."""
        return KroneckerSum(
            tuple((w, tuple(sparse.csr_array(m.T) for m in own)) for w, own in self.terms)
        )

    def times(self, other: "KroneckerSum") -> "KroneckerSum":
        """Give the product A B, with a term for each pair of terms."""
        return KroneckerSum(
            tuple(
                (a * b, tuple(sparse.csr_array(m @ n) for m, n in zip(left, right, strict=True)))
                for (a, left), (b, right) in product(self.terms, other.terms)
            )
        )

    def apply(self, vectors: ProductSum) -> ProductSum:
        """Give A v for each vector, with a product for each pair of a term and a product."""
        coefficients = np.hstack([weight * vectors.coefficients for weight, _ in self.terms])
        factors = tuple(
            np.vstack([(matrices[axis] @ own.T).T for _, matrices in self.terms])
            for axis, own in enumerate(vectors.factors)
        )
        return ProductSum(coefficients, factors)

    def merged(self) -> "KroneckerSum":
        """Write A with fewer terms, by adding those that differ in one axis only."""
        entries, places = self._entries()
        rows, columns = zip(*map(np.divmod, places, self.shape), strict=True)
        return KroneckerSum.from_entries(entries.merged(), rows, columns, self.shape)

    def frobenius_norm(self) -> float:
        """Give the root of the sum of the squares of A's entries."""
        return float(self._entries()[0].norms()[0])

    def _entries(self) -> tuple[ProductSum, list[np.ndarray]]:
        """List A's entries as a vector, over the flat places that some term fills on each axis."""
        factors, places = [], []
        for axis, length in enumerate(self.shape):
            rows = sparse.vstack([own[axis].reshape((1, length**2)) for _, own in self.terms])
            rows = sparse.coo_array(rows)
            place, columns = np.unique(rows.col, return_inverse=True)
            shape = (len(self.terms), max(place.size, 1))
            factors.append(sparse.coo_array((rows.data, (rows.row, columns)), shape).toarray())
            places.append(place if place.size else np.zeros(1, dtype=int))
        return ProductSum(np.array([[weight for weight, _ in self.terms]]), tuple(factors)), places

    def parts(self) -> tuple[tuple[float, sparse.csr_array], ...]:
        """Write out each term's Kronecker product, as (weight, matrix) pairs."""
        return tuple(
            (weight, reduce(lambda slow, fast: sparse.kron(slow, fast, format="csr"), factors))
            for weight, factors in self.terms
        )

    def assemble(self) -> sparse.csr_array:
        """Write the matrix out."""
        size = math.prod(self.shape)
        total = sparse.csr_array((size, size))
        for weight, part in self.parts():
            total = total + weight * part
        total.eliminate_zeros()
        return total


@lru_cache(maxsize=64)
def identity(length: int) -> sparse.csr_array:
    """Give the identity on an axis. It is shared, and must not be changed."""
    return sparse.eye_array(length, format="csr")


def is_diagonal(matrix: sparse.csr_array) -> bool:
    """Tell whether a matrix has nothing off its diagonal."""
    return bool(np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal()))


def is_scalar(matrix: sparse.csr_array) -> bool:
    """Tell whether a matrix is a multiple of the identity, to rounding."""
    return is_diagonal(matrix) and bool(np.ptp(own := matrix.diagonal()) <= _ROUNDING * abs(own[0]))
