"""Placing a problem's unknowns among the amplitudes of whole qubits."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bvqpco_hw.problems.system import Grid

Parts = tuple[tuple[float, sparse.csr_array], ...]


def _round_up(count: int) -> int:
    return 1 << (count - 1).bit_length()


class Padding:
    """Pads each axis of a grid where that costs no qubit, and otherwise the flattened grid.

    A product of axes keeps the matrix's tensor structure, and so needs fewer circuits.
    """

    def __init__(self, shape: Sequence[int]) -> None:
        count = math.prod(shape)
        self.size = max(2, _round_up(count))
        axes = [_round_up(length) for length in shape]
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
