"""Real vectors and matrices as tensor trains, with one core for each qubit.

    v(s_1 ... s_n) = C_1[s_1] C_2[s_2] ... C_n[s_n]

A smooth field or a difference operator has small ranks in this form, whatever the size of its grid
(Oseledets, SIAM J. Sci. Comput. 33, 2295; Kazeev and Khoromskij, SIAM J. Matrix Anal. 33, 742).
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.linalg
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

Train = list[np.ndarray]
"""A vector's cores have shape (left rank, 2, right rank), and a matrix's (left, 2, 2, right)."""

_ROUNDING = 1e-14
_MAX_OPERATOR_RANK, _MAX_PRODUCT_RANK = 1000, 10_000
"""Past these, a matrix's cores, or those of a product before rounding, take gigabytes."""
_TOO_ROUGH = (
    "This problem has too little structure to be trained along the chain: too many independent "
    "terms cross one cut of its qubits. Use smoother coefficients, or up to 12 qubits "
    'vqls.ansatz = "brick".'
)


def vector_train(vector: ProductSum) -> Train:
    """Write one vector as a train, exactly but for rounding."""
    entries = [(np.arange(own.shape[1]), own) for own in vector.factors]
    return _from_entries(vector.coefficients[0], entries, vector.shape, 2, math.inf)


def operator_train(operator: KroneckerSum) -> Train:
    """Write a matrix as a train, exactly but for rounding. Only its non-zero entries are read."""
    entries = []
    for axis, length in enumerate(operator.shape):
        own = [sparse.coo_array(factors[axis]) for _, factors in operator.terms]
        keys = [2 * _spread(m.row, length) + _spread(m.col, length) for m in own]
        distinct = np.unique(np.concatenate([[0], *keys]))
        values = [
            np.bincount(distinct.searchsorted(key), m.data, distinct.size)
            for key, m in zip(keys, own, strict=True)
        ]
        entries.append((distinct, np.array(values)))
    weights = np.array([weight for weight, _ in operator.terms])
    train = _from_entries(weights, entries, operator.shape, 4, _MAX_OPERATOR_RANK)
    return [core.reshape(len(core), 2, 2, -1) for core in train]


def _spread(indices: np.ndarray, length: int) -> np.ndarray:
    """Read binary digits as digits of base 4."""
    places = np.arange(length.bit_length())
    return (indices[:, None].astype(np.int64) >> places & 1) @ 4**places


def _from_entries(
    weights: np.ndarray,
    entries: Sequence[tuple[np.ndarray, np.ndarray]],
    shape: Sequence[int],
    base: int,
    max_rank: float,
) -> Train:
    """Split digits off T products, whose axes are given as indices and (T, indices) values."""
    lengths = [np.linalg.norm(values, axis=1) for _, values in entries]
    carried, train = (weights * math.prod(lengths))[None], []
    for (keys, values), length, size in zip(entries, lengths, shape, strict=True):
        rest = carried[:, None] * (values.T / np.where(length, length, 1))
        for place in reversed(range(size.bit_length() - 1)):
            digits, keys = np.divmod(keys, base**place)
            keys, columns = np.unique(keys, return_inverse=True)
            table = np.zeros((len(rest), base, keys.size, weights.size))
            table[:, digits, columns] = rest
            basis, rest = _factor(table.reshape(len(rest) * base, -1), _ROUNDING)
            if len(rest) > max_rank:
                raise InputError(_TOO_ROUGH)
            train.append(basis.reshape(len(table), base, -1))
            rest = rest.reshape(len(rest), keys.size, -1)
        carried = rest[:, 0]
    train[-1] = train[-1] @ carried.sum(axis=1, keepdims=True)
    return _truncate_leftwards(train, _ROUNDING)


def svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute a thin SVD, by the slower driver for the rare matrix that the quick one fails on."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _factor(
    matrix: np.ndarray, tolerance: float, max_rank: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Give orthonormal columns Q and R with Q R = matrix, less its small singular values."""
    left, values, right = svd(matrix)
    rank = max(int(np.sum(values[:max_rank] > tolerance * values[0])), 1)
    return left[:, :rank], values[:rank, None] * right[:rank]


def _truncate_leftwards(train: Train, tolerance: float, max_rank: int | None = None) -> Train:
    train = list(train)
    for site in range(len(train) - 1, 0, -1):
        basis, rest = _factor(train[site].reshape(len(train[site]), -1).T, tolerance, max_rank)
        train[site] = basis.T.reshape(-1, *train[site].shape[1:])
        train[site - 1] = train[site - 1] @ rest.T
    return train


def rounded(train: Train, tolerance: float = _ROUNDING, max_rank: int | None = None) -> Train:
    """Drop the Schmidt values below a share of the largest. The result is right-canonical."""
    train = list(train)
    for site in range(len(train) - 1):
        basis, rest = np.linalg.qr(train[site].reshape(-1, train[site].shape[-1]))
        train[site] = basis.reshape(*train[site].shape[:-1], -1)
        train[site + 1] = np.tensordot(rest, train[site + 1], 1)
    return _truncate_leftwards(train, tolerance, max_rank)


def mirrored(train: Train) -> Train:
    """Reverse the order of the qubits, so that work from the right is work from the left."""
    return [np.ascontiguousarray(core.swapaxes(0, -1)) for core in reversed(train)]


def extend_overlap(carried: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Take one more pair of cores into the overlaps <left part a|left part b>, of shape (a, b)."""
    half = (carried @ second.reshape(len(second), -1)).reshape(-1, second.shape[-1])
    return first.reshape(len(half), -1).T @ half


def extend_form(carried: np.ndarray, core: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Take one more core into the left parts' <a|M_d|b>, of shape (d, a, b)."""
    (rank, _, further), terms = core.shape, operator.shape[-1]
    kets = (carried.swapaxes(0, 1) @ core.reshape(rank, -1)).reshape(rank, -1, further)
    images = operator.transpose(1, 3, 0, 2).reshape(2 * terms, -1) @ kets
    closed = core.reshape(-1, further).T @ images.reshape(2 * rank, -1)
    return closed.reshape(further, terms, further).swapaxes(0, 1)


def product(operator: Train, other: Train) -> Train:
    """Multiply a vector or a matrix by a matrix, exactly but for rounding."""
    carried: np.ndarray = np.ones((1, 1, 1))
    train = []
    for matrix, core in zip(operator, other, strict=True):
        if matrix.shape[-1] * core.shape[-1] > _MAX_PRODUCT_RANK:
            raise InputError(_TOO_ROUGH)
        both = np.tensordot(np.tensordot(carried, core, 1), matrix, ([1, 2], [0, 2]))
        both = np.moveaxis(both, -2, 1).swapaxes(-1, -2)
        basis, rest = np.linalg.qr(both.reshape(-1, math.prod(both.shape[-2:])))
        train.append(basis.reshape(*both.shape[:-2], -1))
        carried = rest.reshape(-1, *both.shape[-2:])
    train[-1] = train[-1] @ carried[:, 0]
    return _truncate_leftwards(train, _ROUNDING)


def dense(train: Train) -> np.ndarray:
    """Write a vector out, in shape (2^n,)."""
    return reduce(lambda head, core: np.tensordot(head, core, 1), train).ravel()
