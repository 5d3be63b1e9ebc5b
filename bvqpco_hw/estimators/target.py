"""A linear system restated for VQLS: what to solve for, and how outputs follow from the state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.preparation import prepare
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.problems.conditioning import singular_range
from bvqpco_hw.problems.system import Grid, LinearSystem

_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Target:
    """A d = size * rhs, with |A| <= 1 and |rhs| = 1. For a state psi proportional to d,

    outputs = offsets + gain * (functionals @ psi) / (normaliser @ psi).
    """

    parts: tuple[tuple[float, sparse.csr_array], ...]
    matrix: sparse.csr_array
    rhs: np.ndarray
    size: float
    offsets: np.ndarray
    functionals: np.ndarray
    """One row per output; zeros for an output that is known outright."""
    normaliser: np.ndarray
    """A unit vector whose overlap with d is `gain`."""
    gain: float
    anchored: bool
    """Whether the normaliser is the problem's anchor, in place of A^T rhs."""
    grid: Grid = ()
    """The padded axes that multigrid coarsens."""

    @property
    def qubits(self) -> int:
        """The width of the solution register."""
        return self.rhs.size.bit_length() - 1

    @property
    def settled(self) -> np.ndarray:
        """Which entries of d are zero by an equation of their own."""
        return settled_unknowns(self.matrix, self.rhs)

    @cached_property
    def rhs_circuit(self) -> list[Gate]:
        """U, which prepares rhs. Local costs depend on all of U, so no fit may choose it."""
        return prepare(self.rhs, fitted=False)

    def outputs(self, state: np.ndarray) -> np.ndarray:
        """Compute the outputs that a state stands for."""
        change = self.gain * (self.functionals @ state) / (self.normaliser @ state)
        return self.offsets + change.real

    def sensitivities(self, outputs: np.ndarray) -> np.ndarray:
        """Differentiate the outputs by d, allowing for the change in the normalisation."""
        return self.functionals - np.outer(outputs - self.offsets, self.normaliser) / self.gain

    def error_covariance(self, cost: float, outputs: np.ndarray) -> np.ndarray:
        """Bound the outputs' error at a normalised global cost, as two standard errors.

        |error in d| <= size * sqrt(cost / (1 - cost)) / (A's smallest singular value)
        """
        cost = min(max(cost, 0.0), 1 - 1e-6)
        bound = self.size * np.sqrt(cost / (1 - cost)) / self.smallest_singular_value
        rows = self.sensitivities(outputs) if self.anchored else self.functionals
        return (bound / 2) ** 2 * rows @ rows.T

    @cached_property
    def smallest_singular_value(self) -> float:
        """Of the scaled matrix."""
        return singular_range(self.matrix)[0]

    @property
    def least_overlap(self) -> float:
        """The least that the solution's state can overlap the normaliser."""
        return min(abs(self.gain) * self.smallest_singular_value / self.size, 1.0)

    @cached_property
    def stiffnesses(self) -> np.ndarray:
        """The unnormalised global cost's eigenvalues, from the softest, less the solution's 0."""
        dense = self.matrix.toarray()
        values = np.linalg.svd(dense - np.outer(self.rhs, self.rhs @ dense), compute_uv=False)
        return np.maximum(values[-2::-1] ** 2, 1e-300)


def settled_unknowns(matrix: sparse.csr_array, rhs: np.ndarray) -> np.ndarray:
    """Mark the unknowns that are zero, each by an equation with no other and no right-hand side."""
    rows, marks = (np.diff(matrix.indptr) == 1) & (rhs == 0), np.zeros(rhs.size, dtype=bool)
    marks[matrix.indices[matrix.indptr[:-1][rows]]] = True
    return marks


def formulate(system: LinearSystem, *, shifted: bool) -> Target:
    """Restate a system, for the change from its reference state if `shifted`."""
    magnitudes = abs(system.matrix)
    scale = float(np.sqrt(magnitudes.sum(axis=0).max() * magnitudes.sum(axis=1).max()))
    matrix = system.matrix / scale
    reference = system.reference if shifted else np.zeros(system.rhs.size)
    residual = system.rhs - system.matrix @ reference
    residual[np.abs(residual) <= _ROUNDING * (magnitudes @ np.abs(reference))] = 0
    size = float(np.linalg.norm(residual)) / scale
    offsets, functionals = system.outputs @ reference, np.array(system.outputs, dtype=float)
    parts = tuple((weight / scale, part) for weight, part in system.parts)
    if not size:
        return Target(parts, matrix, residual, 0, offsets, 0 * functionals, residual, 1, False)

    rhs = residual / np.linalg.norm(residual)
    anchor = None if shifted else system.anchor
    vector, value = (anchor.vector, anchor.value) if anchor else (matrix.T @ rhs, size)
    length = float(np.linalg.norm(vector))
    normaliser, gain = vector / length, value / length
    if shifted:
        functionals[:, settled_unknowns(matrix, rhs)] = 0
    along = functionals @ normaliser
    across = np.linalg.norm(functionals - np.outer(along, normaliser), axis=1)
    known = across <= 100 * _ROUNDING * np.abs(along)
    functionals[known] = 0
    offsets = offsets + gain * along * known
    return Target(
        parts, matrix, rhs, size, offsets, functionals, normaliser, gain, bool(anchor), system.grid
    )
