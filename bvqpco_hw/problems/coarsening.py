"""Coarser versions of a system on a grid, each with one qubit fewer."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bvqpco_hw.problems.system import Grid

_SMOOTH_FIELDS = 16


class Level(NamedTuple):
    """A system on one grid."""

    matrix: sparse.csr_array
    rhs: np.ndarray
    shape: tuple[int, ...]

    def smooth_fields(self) -> np.ndarray:
        """Give the lowest products of polynomials along the axes, as orthonormal columns."""
        axes = [length for length in self.shape if length > 1]
        degrees = min(4, int(_SMOOTH_FIELDS ** (1 / len(axes)) + 1e-9))
        powers = (np.vander(np.linspace(-1, 1, n), min(degrees, n)) for n in axes)
        return reduce(np.kron, [np.linalg.qr(own)[0] for own in powers])


def coarser_levels(matrix: sparse.csr_array, rhs: np.ndarray, grid: Grid) -> list[Level]:
    """List P^T A P and P^T b, from two qubits up to the system itself.

    Each P halves the fastest axis that is left, so it takes away the last qubit.
    """
    shape = [length for _, length in grid]
    levels = [Level(matrix, rhs, tuple(shape))]
    for axis, (name, _) in reversed(list(enumerate(grid))):
        while shape[axis] > 1 and rhs.size > 4:
            others = sparse.eye_array(rhs.size // shape[axis])
            shape[axis] //= 2
            spread = sparse.kron(others, _interpolation(shape[axis], linear=name != "time"), "csr")
            matrix, rhs = sparse.csr_array(spread.T @ matrix @ spread) / 2, spread.T @ rhs
            levels.append(Level(matrix, rhs, tuple(shape)))
    return levels[::-1]


def _interpolation(cells: int, *, linear: bool) -> sparse.csr_array:
    """Split each cell in two.

    A second derivative keeps its strength only under linear interpolation. Constant interpolation
    turns Euler's steps into Euler's steps of twice the length.
    """
    fine = np.arange(2 * cells)
    neighbours = np.clip(fine // 2 + linear * (2 * (fine % 2) - 1), 0, cells - 1)
    places = np.tile(fine, 2), np.concatenate([fine // 2, neighbours])
    return sparse.csr_array((np.repeat([0.75, 0.25], fine.size), places))
