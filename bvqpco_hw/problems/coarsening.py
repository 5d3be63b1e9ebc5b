"""Coarser versions of a system on a grid, formed axis by axis."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bvqpco_hw.problems.system import Grid
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum, identity

_COARSEST = 4
"""The cells that a direction keeps. Fewer could not show a field's shape."""


class Level(NamedTuple):
    """A system on one grid."""

    operator: KroneckerSum
    source: ProductSum
    cells: tuple[int, ...]
    """The length of each of the grid's directions."""
    refined: tuple[bool, ...]
    """Which directions have twice the cells of the level before."""

    @property
    def new_qubits(self) -> list[int]:
        """The qubits that the level before lacks: the last of each refined direction."""
        ends = np.cumsum([length.bit_length() - 1 for length in self.cells])
        return (ends[list(self.refined)] - 1).tolist()

    def smoothing(self) -> KroneckerSum:
        """Give the matrix that makes a linear interpolation of cells that were split in two."""
        factors = (
            _average(length) if refined else identity(length)
            for length, refined in zip(self.cells, self.refined, strict=True)
        )
        return KroneckerSum(((1.0, tuple(factors)),))


def coarser_levels(operator: KroneckerSum, source: ProductSum, grid: Grid) -> list[Level]:
    """List the Galerkin systems P^T A P and P^T b, from the coarsest up to the system itself.

    Each P halves the longest directions.

    Args:
        operator: A, whose axes are the grid's directions, or one axis for all of them.
        source: b, on the same axes.
        grid: Each direction's name and length. One named "time" is interpolated by constants.
    """
    cells, levels = tuple(length for _, length in grid), []
    while True:
        halved = tuple(length == max(cells) > _COARSEST for length in cells)
        levels.append(Level(operator, source, cells, halved))
        if not any(halved):
            return levels[::-1]
        cells = tuple(length >> half for length, half in zip(cells, halved, strict=True))
        spreads = [
            _interpolation(length, linear=name != "time") / np.sqrt(2) if half else identity(length)
            for (name, _), length, half in zip(grid, cells, halved, strict=True)
        ]
        if len(operator.shape) == 1:
            spreads = [reduce(lambda slow, fast: sparse.kron(slow, fast, "csr"), spreads)]
        operator, source = _restrict(operator, source, spreads)


def _restrict(
    operator: KroneckerSum, source: ProductSum, spreads: Sequence[sparse.csr_array]
) -> tuple[KroneckerSum, ProductSum]:
    terms = tuple(
        (weight, tuple(sparse.csr_array(p.T @ m @ p) for p, m in zip(spreads, own, strict=True)))
        for weight, own in operator.terms
    )
    return KroneckerSum(terms), source.map_factors(lambda axis, rows: rows @ spreads[axis])


def _interpolation(cells: int, *, linear: bool) -> sparse.csr_array:
    """Split each cell in two.

    A second derivative keeps its strength only under linear interpolation. Constant interpolation
    turns Euler's steps into Euler's steps of twice the length.
    """
    fine = np.arange(2 * cells)
    neighbours = np.clip(fine // 2 + linear * (2 * (fine % 2) - 1), 0, cells - 1)
    places = np.tile(fine, 2), np.concatenate([fine // 2, neighbours])
    return sparse.csr_array((np.repeat([0.75, 0.25], fine.size), places))


def _average(cells: int) -> sparse.csr_array:
    """Weigh each cell by 1/2 and its neighbours by 1/4. An end is its own neighbour."""
    middle = np.full(cells, 0.5)
    middle[[0, -1]] = 0.75
    sides = np.full(cells - 1, 0.25)
    return sparse.diags_array([sides, middle, sides], offsets=[-1, 0, 1], format="csr")
