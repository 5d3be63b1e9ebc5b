"""One design's linear system, in the form that the quantum layers take."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_QUBITS
from bvqpco_hw.problems.spectrum import Spectrum
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

Grid = tuple[tuple[str, int], ...]


@dataclass(frozen=True, eq=False)
class Anchor:
    """A linear functional of the solution whose value is known: <vector, u> = value."""

    vector: np.ndarray
    value: float


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A u = b with its outputs, on axes that are each padded to a power of two (at least 2).

    The padded unknowns are not coupled to the problem's own, and their solution is zero. A problem
    that is given by whole matrices has one axis. `matrix`, `parts`, `rhs`, `outputs`, `reference`
    and `unknowns` write the system out, and are refused past 12 qubits.
    """

    operator: KroneckerSum
    """A."""
    source: ProductSum
    """b, as one vector."""
    functionals: ProductSum
    """One vector phi for each named output <phi, u>."""
    start: ProductSum
    """The reference u0 that the shifted form subtracts, as one vector; zero if there is none."""
    places: tuple[np.ndarray, ...]
    """Along each axis, the positions of the problem's own unknowns among the padded ones."""
    anchor: Anchor | None = None
    """What the paper's form divides by to restore the solution's scale."""
    grid: Grid = ()
    """The name and padded length of each direction, the slowest first, if the unknowns lie on a
    grid. These are the axes, unless there is only one."""

    @classmethod
    def of(
        cls,
        parts: Iterable[tuple[float, sparse.csr_array]],
        rhs: np.ndarray,
        outputs: np.ndarray,
        reference: np.ndarray,
        unknowns: np.ndarray,
        anchor: Anchor | None = None,
        grid: Grid = (),
    ) -> "LinearSystem":
        """Take whole padded matrices and vectors as the case of one axis."""
        source, functionals, start = map(ProductSum.of, (rhs, outputs, reference))
        return cls(KroneckerSum.of(parts), source, functionals, start, (unknowns,), anchor, grid)

    @property
    def shape(self) -> tuple[int, ...]:
        """Each axis's padded length."""
        return self.source.shape

    @property
    def qubits(self) -> int:
        """The base-2 logarithm of the padded size."""
        return self.source.size.bit_length() - 1

    @property
    def count(self) -> int:
        """The number of the problem's own unknowns."""
        return math.prod(own.size for own in self.places)

    @property
    def small(self) -> bool:
        """Whether the system may be written out."""
        return self.qubits <= MAX_QUBITS

    @cached_property
    def spectrum(self) -> Spectrum:
        """A's symmetry, definiteness and extreme singular values."""
        return Spectrum(self.operator)

    def require_small(self, purpose: str, fix: str = "Use a coarser grid.") -> None:
        """Refuse, past 12 qubits, a purpose that needs whole vectors; `fix` ends the message."""
        if not self.small:
            raise InputError(
                f"{purpose} needs vectors of the whole grid's size, so it takes at most "
                f"{MAX_QUBITS} qubits, but this problem has {self.qubits}. {fix}"
            )

    def flattened(self) -> "LinearSystem":
        """Give the same system on one axis, with its grid."""
        if len(self.shape) == 1:
            return self
        whole = self.parts, self.rhs, self.outputs, self.reference, self.unknowns
        return LinearSystem.of(*whole, self.anchor, self.grid)

    @cached_property
    def parts(self) -> tuple[tuple[float, sparse.csr_array], ...]:
        """A as a weighted sum of whole matrices."""
        self.require_small("Assembling the matrix")
        return self.operator.parts()

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A itself."""
        return KroneckerSum.of(self.parts).assemble()

    @cached_property
    def rhs(self) -> np.ndarray:
        """b itself."""
        self.require_small("Assembling the right-hand side")
        return self.source.dense()[0]

    @cached_property
    def outputs(self) -> np.ndarray:
        """One row phi for each named output."""
        self.require_small("Assembling the outputs' weights")
        return self.functionals.dense()

    @cached_property
    def reference(self) -> np.ndarray:
        """u0 itself."""
        self.require_small("Assembling the reference")
        return self.start.dense()[0]

    @cached_property
    def unknowns(self) -> np.ndarray:
        """The flat positions of the problem's own unknowns among the padded ones."""
        self.require_small("Listing the unknowns")
        return np.ravel_multi_index(np.ix_(*self.places), self.shape).ravel()
