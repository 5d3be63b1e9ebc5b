"""A linear system restated for VQLS: what to solve for, and how outputs follow from the state."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.preparation import prepare
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.system import Grid, LinearSystem
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

_ROUNDING = 1e-14
_HIGHEST_COST = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Target:
    """A d = size * b, scaled so that |A| <= 1 and |b| = 1. For a state psi proportional to d,

        outputs = offsets + gain * <phi|psi> / <w|psi>,

    where w is a unit vector whose overlap with d is known to be `gain`. Under the energy cost w is
    b, `gain` is `size`, and d is taken as the multiple of psi that is nearest in A's norm:

        outputs = offsets + gain * <phi|psi> <psi|b> / <psi|A|psi>.

    `matrix`, `parts`, `rhs`, `functionals` and `normaliser` write A, b, phi and w out, and are
    refused past 12 qubits.
    """

    system: LinearSystem
    """The system before it was scaled or shifted."""
    scale: float
    """What its matrix was divided by."""
    source: ProductSum
    """b."""
    size: float
    offsets: np.ndarray
    """Shape (outputs,): their values at the reference, and all that is known without circuits."""
    output_vectors: ProductSum
    """Each output's phi; zero for an output that is known outright."""
    scale_vector: ProductSum
    """w."""
    gain: float
    anchored: bool = False
    """Whether w is the problem's anchor, in place of A^T b."""
    energy: bool = False
    """Whether the cost, and so the readout, is the energy's."""

    @property
    def qubits(self) -> int:
        """The width of the solution register."""
        return self.system.qubits

    @property
    def grid(self) -> Grid:
        """The padded axes that multigrid coarsens."""
        return self.system.grid

    @cached_property
    def operator(self) -> KroneckerSum:
        """A."""
        terms = self.system.operator.terms
        return KroneckerSum(tuple((weight / self.scale, factors) for weight, factors in terms))

    @cached_property
    def measured(self) -> np.ndarray:
        """Shape (outputs,): which outputs need circuits."""
        return self.output_vectors.norms() > 0

    @property
    def smallest_singular_value(self) -> float:
        """A's, or a lower bound on it past 12 qubits."""
        return max(self.system.spectrum.smallest / self.scale, _ROUNDING)

    @property
    def least_overlap(self) -> float:
        """The least that the solution's state can overlap w."""
        return min(abs(self.gain) * self.smallest_singular_value / self.size, 1.0)

    @cached_property
    def compliance_range(self) -> tuple[float, float]:
        """Bound J = <b|A^-1|b> for a positive definite A, from one product A b.

        These are the Gauss and Gauss-Radau rules with A's smallest eigenvalue as the fixed node
        (Bai, Fahey and Golub, J. Comput. Appl. Math. 74, 71).
        """
        image, least = self.operator.apply(self.source), self.smallest_singular_value
        mean = float(self.source.inner(image)[0, 0])
        variance = float((image - self.source * mean).norms()[0] ** 2)
        gap = max(mean - least, _ROUNDING * mean)
        share = variance / (variance + gap**2)
        return 1 / mean, max(share / least + (1 - share) / (mean + variance / gap), 1 / mean)

    def sensitivity_vectors(self, outputs: np.ndarray) -> ProductSum:
        """Differentiate the outputs by d, allowing for the change in the normalisation."""
        changes = (outputs - self.offsets) / self.gain
        return self.output_vectors - self.scale_vector.combine(changes[:, None])

    def error_covariance(
        self, cost: float, outputs: np.ndarray, compliance: float | None = None
    ) -> np.ndarray:
        """Give the outputs' covariance from a cost that training left. A bound counts as two sigma.

        At a normalised global cost C, |error in d| <= size sqrt(C / (1 - C)) / sigma_min.

        Under the energy cost, `cost` is the share s by which the state falls short of the
        `compliance` J, by default its upper bound. An output's part along b then errs by exactly
        size s J, and the rest by at most size sqrt(s J / sigma_min) for each unit of its length.
        """
        cost, least = min(max(cost, 0.0), _HIGHEST_COST), self.smallest_singular_value
        if self.energy:
            shortfall = cost * (compliance or self.compliance_range[1])
            along = self.output_vectors.inner(self.source)
            across = self.output_vectors - self.source.combine(along)
            rest = shortfall / least / 4 * gram(across)
            return self.size**2 * (shortfall**2 * along @ along.T + rest)
        vectors = self.sensitivity_vectors(outputs) if self.anchored else self.output_vectors
        # At a cost of 1 the state's scale has no limit, and its whole change may be error.
        change = (outputs - self.offsets) * (cost == _HIGHEST_COST)
        bounded = (self.size / least / 2) ** 2 * cost / (1 - cost) * gram(vectors)
        return bounded + np.outer(change, change)

    @cached_property
    def parts(self) -> tuple[tuple[float, sparse.csr_array], ...]:
        """A as a weighted sum of whole matrices."""
        return tuple((weight / self.scale, part) for weight, part in self.system.parts)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """A itself."""
        return self.system.matrix / self.scale

    @cached_property
    def rhs(self) -> np.ndarray:
        """b itself."""
        return self._write_out(self.source)[0]

    @cached_property
    def functionals(self) -> np.ndarray:
        """One row phi for each output."""
        return self._write_out(self.output_vectors)

    @cached_property
    def normaliser(self) -> np.ndarray:
        """w itself."""
        return self._write_out(self.scale_vector)[0]

    def _write_out(self, vectors: ProductSum) -> np.ndarray:
        self.system.require_small("This method", "Use the defaults of [vqls] and [readout].")
        return vectors.dense()

    @property
    def settled(self) -> np.ndarray:
        """Which entries of d are zero by an equation of their own."""
        return settled_unknowns(self.matrix, self.rhs)

    @cached_property
    def rhs_circuit(self) -> list[Gate]:
        """U, which prepares b. Local costs depend on all of U, so no fit may choose it."""
        return prepare(self.rhs, fitted=False)

    def outputs(self, state: np.ndarray) -> np.ndarray:
        """Compute the outputs that a whole state of shape (2^n,) stands for."""
        overlap = self.normaliser @ state
        if self.energy:
            overlap = np.vdot(state, self.matrix @ state) / np.conj(overlap)
        return self.offsets + (self.gain * (self.functionals @ state) / overlap).real

    def sensitivities(self, outputs: np.ndarray) -> np.ndarray:
        """Write `sensitivity_vectors` out, in shape (outputs, 2^n)."""
        return self._write_out(self.sensitivity_vectors(outputs))

    @cached_property
    def stiffnesses(self) -> np.ndarray:
        """The unnormalised global cost's eigenvalues, from the softest, less the solution's 0."""
        dense = self.matrix.toarray()
        values = np.linalg.svd(dense - np.outer(self.rhs, self.rhs @ dense), compute_uv=False)
        return np.maximum(values[-2::-1] ** 2, 1e-300)


def gram(vectors: ProductSum) -> np.ndarray:
    """Give all inner products, with the rounding of cancelling products taken off the diagonal."""
    products, lengths = vectors.inner(vectors), vectors.norms()
    limits = np.outer(lengths, lengths)
    return np.where(np.eye(len(vectors), dtype=bool), limits, np.clip(products, -limits, limits))


def settled_unknowns(matrix: sparse.csr_array, rhs: np.ndarray) -> np.ndarray:
    """Mark the unknowns that are zero, each by an equation with no other and no right-hand side."""
    rows, marks = (np.diff(matrix.indptr) == 1) & (rhs == 0), np.zeros(rhs.size, dtype=bool)
    marks[matrix.indices[matrix.indptr[:-1][rows]]] = True
    return marks


def formulate(
    system: LinearSystem, *, shifted: bool, energy: bool = False, decoupled: bool = False
) -> Target:
    """Restate a system for VQLS.

    Args:
        system: A u = b, on any axes.
        shifted: Solve for the change from the system's reference.
        energy: Use the energy cost and its readout.
        decoupled: On one axis, take unknowns that need no change out of the other equations. For
            time steps that is the initial level, and the cost's softest direction stiffens by half.
    """
    if energy and not system.spectrum.positive_definite:
        raise InputError(
            'cost = "energy" needs a symmetric positive definite matrix, as steady diffusion with '
            'no velocity has. This one is not known to be. Set vqls.cost = "global".'
        )
    reference = system.start if shifted else system.start * 0.0
    residual, offsets = _residual(system, reference), system.functionals.inner(reference)[:, 0]
    vectors, length = system.functionals, float(residual.norms()[0])
    if not length:
        scale = system.spectrum.norm_bound
        return Target(system, scale, residual, 0, offsets, vectors * 0.0, residual, 1)
    if len(system.shape) == 1:
        settled = settled_unknowns(system.matrix, residual.dense()[0])
        if shifted:
            vectors = vectors.map_factors(lambda _, rows: rows * ~settled)
        if decoupled and settled.any() and not energy:
            system = replace(system, operator=_without(system.matrix, settled))

    scale, source = system.spectrum.norm_bound, residual * (1 / length)
    size = length / scale
    if energy:
        return Target(system, scale, source, size, offsets, vectors, source, size, energy=True)
    anchor = None if shifted else system.anchor
    if anchor:
        normaliser, value = ProductSum.of(anchor.vector), anchor.value
    else:
        normaliser, value = system.operator.transposed().apply(source).merged(), length
    norm = float(normaliser.norms()[0])
    normaliser, gain = normaliser * (1 / norm), value / norm
    along = vectors.inner(normaliser)
    known = (vectors - normaliser.combine(along)).norms() <= 100 * _ROUNDING * np.abs(along[:, 0])
    vectors = replace(vectors, coefficients=vectors.coefficients * ~known[:, None])
    offsets = offsets + gain * along[:, 0] * known
    return Target(system, scale, source, size, offsets, vectors, normaliser, gain, bool(anchor))


def _residual(system: LinearSystem, reference: ProductSum) -> ProductSum:
    """Give b - A u0, with exact zeros where only rounding is left."""
    if len(system.shape) > 1:
        residual = (system.source - system.operator.apply(reference)).merged()
        rounding = _ROUNDING * system.spectrum.norm_bound * reference.norms()[0]
        return residual * float(residual.norms()[0] > rounding)
    start = reference.dense()[0]
    whole = system.rhs - system.matrix @ start
    return ProductSum.of(whole * (np.abs(whole) > _ROUNDING * (abs(system.matrix) @ np.abs(start))))


def _without(matrix: sparse.csr_array, settled: np.ndarray) -> KroneckerSum:
    """Empty the settled unknowns' columns, but for an entry of typical size in their own rows."""
    rest = matrix @ sparse.diags_array(~settled * 1.0)
    typical = np.sqrt(np.sum(rest.data**2) / np.sum(~settled))
    own_rows = sparse.diags_array((abs(rest).sum(axis=1) == 0) * 1.0)
    return KroneckerSum.of([(1.0, sparse.csr_array(rest + typical * own_rows @ matrix.sign()))])
