"""Placing a problem's unknowns among the amplitudes of whole qubits."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bvqpco_hw.files.arrays import MAX_UNKNOWNS
from bvqpco_hw.problems.system import Grid, LinearSystem
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum, identity

Parts = tuple[tuple[float, sparse.csr_array], ...]


def _round_up(count: int) -> int:
    return 1 << (count - 1).bit_length()


def padded_length(count: int) -> int:
    """Give the length of an axis that has qubits of its own."""
    return max(2, _round_up(count))


class Sums(NamedTuple):
    """The parts of a `LinearSystem`, before they are padded."""

    operator: KroneckerSum
    source: ProductSum
    functionals: ProductSum
    start: ProductSum


def pad_axes(axes: Mapping[str, int], sums: Sums) -> LinearSystem:
    """Pad a system axis by axis, keeping A's symmetry, definiteness and extreme eigenvalues.

    Each factor M is continued by its mean diagonal entry, M (+) (tr M / n) I. That adds no term,
    and each new block is a mean of principal submatrices of A, so lies within A's field of values.
    Where that does not rule out a singular block, the padded rows get A's root mean square
    singular value in its place, which takes two more terms.
    """
    operator, *vectors = sums
    if len(operator.shape) < len(axes):
        return _pad_fused(axes, sums)
    shape = [padded_length(length) for length in axes.values()]
    places = tuple(np.arange(length) for length in axes.values())

    def widen(axis: int, rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, ((0, 0), (0, shape[axis] - rows.shape[1])))

    def system(padded: KroneckerSum) -> LinearSystem:
        b, phi, u0 = (vector.map_factors(widen) for vector in vectors)
        return LinearSystem(padded, b, phi, u0, places, grid=tuple(zip(axes, shape, strict=True)))

    def continued(given: KroneckerSum, fill: bool) -> KroneckerSum:
        return KroneckerSum(
            tuple((w, tuple(_continue(m, fill) for m in own)) for w, own in given.terms)
        )

    natural = system(continued(operator, True))
    if natural.shape == operator.shape or natural.spectrum.floor:
        return natural
    scale = operator.frobenius_norm() / math.sqrt(natural.count)
    own_rows = KroneckerSum(((-scale, tuple(map(identity, operator.shape))),))
    all_rows = KroneckerSum(((scale, tuple(map(identity, shape))),))
    return system(continued(operator + own_rows, False) + all_rows)


def _pad_fused(axes: Mapping[str, int], sums: Sums) -> LinearSystem:
    """Pad a small grid whose axes are fused into one: axis by axis, if 12 qubits allow it."""
    padding = Padding(list(axes.values()), room=MAX_UNKNOWNS)
    parts = tuple((weight, padding.matrix(part)) for weight, part in sums.operator.parts())
    rhs, outputs, reference = (padding.vector(own.dense()) for own in sums[1:])
    return LinearSystem.of(
        padding.complete(parts), rhs, outputs, reference, padding.unknowns, grid=padding.grid(axes)
    )


def _continue(factor: sparse.csr_array, fill: bool) -> sparse.csr_array:
    diagonal = factor.diagonal()
    if not (spare := padded_length(diagonal.size) - diagonal.size):
        return factor
    # Clipping keeps a multiple of the identity exactly so.
    value = fill * np.clip(diagonal.mean(), diagonal.min(), diagonal.max())
    padded = sparse.block_diag([factor, value * identity(spare)], format="csr")
    padded.eliminate_zeros()
    return sparse.csr_array(padded)


class Padding:
    """Pads each axis of a grid where that costs no qubit, and otherwise the flattened grid.

    A product of axes keeps the matrix's tensor structure, and so needs fewer circuits.
    """

    def __init__(self, shape: Sequence[int], *, room: int = 0) -> None:
        """Up to a padded size of `room`, the axes are kept apart even if that costs qubits."""
        count, axes = math.prod(shape), [_round_up(length) for length in shape]
        self.size = padded_length(math.prod(axes) if math.prod(axes) <= room else count)
        self._axes = axes if math.prod(axes) == self.size else None
        if self._axes:
            self.unknowns = np.arange(self.size).reshape(axes)[tuple(map(slice, shape))].ravel()
        else:
            self.unknowns = np.arange(count)
        self._spare_rows = sparse.diags_array(1 - self.vector(np.ones(count)), format="csr")

    def grid(self, names: Iterable[str] | None) -> Grid:
        """Give the named axes as padded; a flattened grid has one. Without names there is none."""
        if not names:
            return ()
        return tuple(zip(names, self._axes, strict=True)) if self._axes else (("", self.size),)

    def vector(self, values: np.ndarray) -> np.ndarray:
        """Pad the last axis with zeros."""
        padded = np.zeros((*values.shape[:-1], self.size))
        padded[..., self.unknowns] = values
        return padded

    def matrix(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Pad with empty rows and columns."""
        entries = matrix.tocoo()
        places = self.unknowns[entries.row], self.unknowns[entries.col]
        return sparse.csr_array((entries.data, places), shape=(self.size, self.size))

    def complete(self, parts: Parts) -> Parts:
        """Add the part that gives the empty rows a diagonal, if there are any."""
        if self.unknowns.size == self.size:
            return parts
        # The root mean square of the singular values leaves the condition number as it is.
        total = sum(weight * part for weight, part in parts)
        scale = float(linalg.norm(total)) / math.sqrt(self.unknowns.size)
        return (*parts, (scale, self._spare_rows))
