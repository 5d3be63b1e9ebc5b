"""Vectors and matrices on a grid, kept as one small factor for each axis.

The first axis is the slowest, and so holds the most significant bits of an index. With one axis
a factor is the whole vector or matrix. Only `dense` and `assemble` form anything of the grid's
size.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

Factors = tuple[sparse.csr_array, ...]
"""One square matrix for each axis."""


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
            carried = np.linalg.qr(spread.reshape(len(self), rows, self.terms), mode="r")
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
        return self.coefficients @ products


@dataclass(frozen=True, eq=False)
class KroneckerSum:
    """A matrix A = sum_t weight_t M_t1 (x) ... (x) M_td."""

    terms: tuple[tuple[float, Factors], ...]
    """(weight, factors) pairs. A separable problem keeps the same factors across designs."""

    @classmethod
    def of(cls, parts: Iterable[tuple[float, sparse.csr_array]]) -> "KroneckerSum":
        """Take a weighted sum of whole matrices as the case of one axis."""
        return cls(tuple((weight, (matrix,)) for weight, matrix in parts))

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
