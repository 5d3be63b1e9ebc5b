"""One design's linear system, in the form that the quantum layers take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

Grid = tuple[tuple[str, int], ...]


@dataclass(frozen=True, eq=False)
class Anchor:
    """A linear functional of the solution whose value is known: <vector, u> = value."""

    vector: np.ndarray
    value: float


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A u = b with its outputs, padded to a power of two (at least 2).

    A padded row is a decoupled equation whose solution is zero.
    """

    parts: tuple[tuple[float, sparse.csr_array], ...]
    """A as a weighted sum of matrices. A separable problem keeps the matrices across designs."""
    rhs: np.ndarray
    outputs: np.ndarray
    """One row phi per named output <phi, u>."""
    reference: np.ndarray
    """The state u0 that the shifted form subtracts; zeros if there is none."""
    unknowns: np.ndarray
    """The positions of the problem's own unknowns among the padded ones."""
    anchor: Anchor | None = None
    """What the paper's form divides by to restore the solution's scale."""
    grid: Grid = ()
    """Each axis's name and padded length, the slowest first, if the unknowns lie on a grid."""

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A itself."""
        total = sparse.csr_array((self.rhs.size, self.rhs.size))
        for weight, part in self.parts:
            total = total + weight * part
        total.eliminate_zeros()
        return total

    @property
    def qubits(self) -> int:
        """The base-2 logarithm of the padded size."""
        return self.rhs.size.bit_length() - 1
