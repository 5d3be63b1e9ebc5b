"""How well a matrix can be inverted, found without forming a large dense matrix."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

DENSE_LIMIT = 256
SINGULAR_CONDITION = 1e14


def singular_range(matrix: sparse.csr_array) -> tuple[float, float]:
    """Give the smallest and the largest singular value."""
    if matrix.shape[0] <= DENSE_LIMIT:
        values = np.linalg.svd(matrix.toarray(), compute_uv=False)
        return float(values[-1]), float(values[0])
    inverse = _invert(matrix)
    smallest = 0.0 if inverse is None else 1 / _largest_singular_value(inverse)
    return smallest, _largest_singular_value(matrix) if matrix.count_nonzero() else 0.0


def is_singular(matrix: sparse.csr_array) -> bool:
    """Tell whether rounding would leave no digit of a solution."""
    inverse = _invert(matrix)
    if inverse is None:
        return True
    with np.errstate(all="ignore"):
        # With one column the estimator draws no random numbers.
        condition = abs(matrix).sum(axis=0).max() * linalg.onenormest(inverse, t=1)
    return not condition < SINGULAR_CONDITION


def is_positive_definite(matrix: sparse.csr_array) -> bool:
    """Tell whether a symmetric matrix is, by the pivots of its factorisation L D L^T."""
    try:
        factors = linalg.splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    pivots = factors.U.diagonal()
    positive = pivots.min() > pivots.max() / SINGULAR_CONDITION
    return bool(positive and np.array_equal(factors.perm_r, factors.perm_c))


def _invert(matrix: sparse.csr_array) -> linalg.LinearOperator | None:
    try:
        factors = linalg.splu(sparse.csc_array(matrix))
    except RuntimeError:
        return None
    return linalg.LinearOperator(
        matrix.shape, factors.solve, lambda vector: factors.solve(vector, "T"), dtype=float
    )


def _largest_singular_value(operator: sparse.csr_array | linalg.LinearOperator) -> float:
    operator = linalg.aslinearoperator(operator)
    start = np.random.default_rng(0).normal(size=operator.shape[0])
    # A grid's extreme values are tightly clustered, which a wide Lanczos basis resolves sooner.
    (value,) = linalg.eigsh(
        operator.H @ operator, k=1, v0=start, ncv=48, tol=1e-6, return_eigenvectors=False
    )
    return math.sqrt(value)
