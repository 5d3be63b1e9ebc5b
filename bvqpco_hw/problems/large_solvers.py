"""Classical solvers for systems too large to assemble, which serve only as checks.

Where A is a sum of one matrix for each axis, steady or stepped in time, A^-1 is a short sum of
exponentials exp(-t A). Each is a Kronecker product, so the grid's size does not matter. Any other A
is assembled for algebraic multigrid, up to 2^19 unknowns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import bicgstab

from bvqpco_hw.problems.spectrum import split_steps
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum, identity, is_diagonal, is_scalar

MAX_ASSEMBLED_UNKNOWNS = 2**19

_TOLERANCE = 1e-7
"""The most that a solution may be in doubt: by its fit, or by its relative residual."""
_RATE_SPACING = 0.2
"""Between the logarithms of the exponentials' rates. The fit errs by exp(-pi^2 / 2 spacing)."""
_SAMPLED_EIGENVALUES = 600
_MOST_DENSE_CELLS = 2048
"""An axis that is not tridiagonal takes seconds to diagonalise at this length."""
_MULTIGRID_WORK = 2**24
"""Unknowns times iterations, which take about ten seconds."""
_MOST_ITERATIONS = 500
_MOST_ENTRIES = 2**24


@dataclass(frozen=True, eq=False)
class LargeSolver:
    """Solves A u = b, for an A with several axes that are not padded."""

    operator: KroneckerSum

    @property
    def seconds(self) -> float:
        """Roughly the CPU time of one solve, from the sizes alone; infinite if there is none."""
        shape = self.operator.shape
        diagonalising = 1e-7 * sum(length**2 for length in shape)
        if self._separated:
            return 0.04 + diagonalising
        return 0.04 + diagonalising + 1e-5 * math.prod(shape) if self._can_assemble else math.inf

    def solve(self, source: ProductSum) -> ProductSum | None:
        """Give u, on A's axes or as one whole vector, or None. Its real part is meant."""
        if not source.terms:
            return source
        with np.errstate(all="ignore"):
            scaled = source.map_factors(lambda axis, rows: rows / self._layers[axis])
            found = self._by_exponentials(scaled) if self._separated else None
            if found is None and self._can_assemble:
                return self._by_multigrid(source)
        return found

    @property
    def _can_assemble(self) -> bool:
        entries = sum(math.prod(m.nnz for m in own) for _, own in self.operator.terms)
        return math.prod(self.operator.shape) <= MAX_ASSEMBLED_UNKNOWNS and entries <= _MOST_ENTRIES

    @cached_property
    def _layers(self) -> list[np.ndarray]:
        """For each axis, a positive profile to divide the equations by.

        A layered diffusivity k(x) multiplies the other axes' terms, and dividing by it frees them.
        """
        profiles = [np.ones(length) for length in self.operator.shape]
        for _, factors in self.operator.terms:
            for axis, factor in enumerate(factors):
                coupled = any(not is_diagonal(m) for m in factors)
                if coupled and is_diagonal(factor) and not is_scalar(factor):
                    own = factor.diagonal() * np.sign(factor[0, 0])
                    profiles[axis] = own if own.min() > 0 else profiles[axis]
        return profiles

    @cached_property
    def _separated(self) -> tuple[sparse.csr_array, sparse.csr_array, list[Any]] | None:
        """Write A = D (x) I + T (x) (L_1 (+) ... (+) L_d). A steady A has D = 0 and T = +-1."""
        divide = tuple(sparse.diags_array(1 / own, format="csr") for own in self._layers)
        operator = KroneckerSum(((1.0, divide),)).times(self.operator)
        steady = 0 * identity(1), identity(1), operator
        difference, acted_on, spatial = split_steps(operator) or steady
        matrices = [0 * identity(length) for length in spatial.shape]
        for weight, factors in spatial.terms:
            axis, *others = [a for a, m in enumerate(factors) if not is_scalar(m)] or [0]
            if others:
                return None
            scale = math.prod(m[0, 0] for m in factors[:axis] + factors[axis + 1 :])
            matrices[axis] = matrices[axis] + weight * scale * factors[axis]
        sign = math.copysign(1.0, sum(matrix.diagonal().mean() for matrix in matrices))
        return difference, sign * acted_on, [sign * matrix for matrix in matrices]

    def _by_exponentials(self, source: ProductSum) -> ProductSum | None:
        """Fit (D + lambda T)^-1 by sum_j c_j exp(-t_j lambda) over L's eigenvalues lambda."""
        assert self._separated
        difference, acted_on, matrices = self._separated
        modes = [own for own in map(_diagonalise, matrices) if own]
        stepped = len(matrices) < len(source.shape)
        if len(modes) < len(matrices):
            return None
        least = sum(own.values.real.min() for own in modes)
        gaps = [own.values - own.values.real.min() for own in modes]
        slowest = abs(difference).max() / abs(acted_on).sum() if stepped else least
        if not slowest > 0:
            return None
        fastest = max(sum(abs(gap).max() for gap in gaps), slowest)
        rates = np.r_[
            0, np.exp(np.arange(np.log(0.02 / fastest), np.log(40 / slowest), _RATE_SPACING))
        ]
        samples = _sample_sums(gaps, slowest, fastest)
        loads = source.factors[0] if stepped else np.ones((source.terms, 1))
        ends = least + samples
        new, old = (difference.diagonal(k) + np.outer(ends, acted_on.diagonal(k)) for k in (0, -1))
        wanted = _substitute(new.T, old.T, loads.T[:, :, None]).transpose(2, 1, 0)
        scales = 1 / np.linalg.norm(wanted.reshape(samples.size, -1), axis=1)[:, None]
        basis = scales * np.exp(-np.outer(samples, rates))
        wanted = scales * wanted.reshape(samples.size, -1)
        if not np.isfinite(wanted).all():
            return None
        sizes = np.linalg.norm(basis, axis=0) + 1e-300
        fitted = np.linalg.lstsq(basis[::2] / sizes, wanted[::2], 1e-14)[0] / sizes[:, None]
        doubt = abs(basis @ fitted - wanted).max() * math.prod(own.condition for own in modes)
        if not doubt < _TOLERANCE:
            return None
        in_time = fitted.reshape(rates.size * source.terms, -1)
        in_space = [
            (np.exp(-np.outer(rates, gap))[:, None] * (rows @ own.left.T)).reshape(-1, gap.size)
            @ own.right.T
            for own, gap, rows in zip(modes, gaps, source.factors[stepped:], strict=True)
        ]
        coefficients = np.tile(source.coefficients, rates.size)
        if stepped:
            return ProductSum(coefficients, (in_time, *in_space))
        return ProductSum(coefficients * in_time.T, tuple(in_space))

    def _by_multigrid(self, source: ProductSum) -> ProductSum | None:
        from pyamg import ruge_stuben_solver

        matrix, rhs = self.operator.assemble(), source.dense()[0]
        matrix.indices, matrix.indptr = (
            own.astype(np.int32) for own in (matrix.indices, matrix.indptr)
        )
        # Classical interpolation prints from C++, and the default coarse solver is dense.
        levels = ruge_stuben_solver(matrix, interpolation="direct", coarse_solver="gauss_seidel")
        length = np.linalg.norm(rhs) or 1.0
        found, _ = bicgstab(
            matrix,
            rhs / length,
            rtol=_TOLERANCE / 100,
            maxiter=min(_MULTIGRID_WORK // rhs.size, _MOST_ITERATIONS),
            M=levels.aspreconditioner(),
        )
        solved = np.linalg.norm(matrix @ found - rhs / length) < _TOLERANCE
        return ProductSum.of(length * found) if solved else None


@dataclass(frozen=True, eq=False)
class _Modes:
    """M = right @ diag(values) @ left."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    condition: float = 1.0


def _diagonalise(matrix: sparse.csr_array) -> _Modes | None:
    entries, above, below = matrix.tocoo(), matrix.diagonal(1), matrix.diagonal(-1)
    if (abs(entries.row - entries.col) <= 1).all() and (np.sign(above) == np.sign(below)).all():
        # A diagonal scaling makes advection with diffusion symmetric.
        scales = np.cumprod(np.r_[1, np.sqrt(np.where(above == below, 1, below / above))])
        links = np.sign(above) * np.sqrt(above * below)
        values, vectors = linalg.eigh_tridiagonal(matrix.diagonal(), links)
        if (scales == 1).all():
            return _Modes(values, vectors, vectors.T)
        condition = scales.max() / scales.min()
        return _Modes(values, scales[:, None] * vectors, vectors.T / scales, condition)
    if not (matrix != matrix.T).nnz and matrix.shape[0] <= _MOST_DENSE_CELLS:
        values, vectors = np.linalg.eigh(matrix.toarray())
        return _Modes(values, vectors, vectors.T)
    if matrix.shape[0] > _MOST_DENSE_CELLS // 4:
        return None
    values, vectors = np.linalg.eig(matrix.toarray())
    return _Modes(values, vectors, np.linalg.pinv(vectors), float(np.linalg.cond(vectors)))


def _sample_sums(gaps: Sequence[np.ndarray], slowest: float, fastest: float) -> np.ndarray:
    """Cover the sums of one number from each axis. Half are fitted, and the rest test the fit."""
    samples = np.r_[0, np.geomspace(slowest / 100, fastest, _SAMPLED_EIGENVALUES)]
    if not any(map(np.iscomplexobj, gaps)):
        return samples
    rng = np.random.default_rng(0)
    ranks = rng.random((len(gaps), 2 * _SAMPLED_EIGENVALUES))
    drawn = sum(
        np.sort(gap)[(gap.size**rank).astype(int) - 1]
        for gap, rank in zip(gaps, ranks, strict=True)
    )
    return np.r_[samples, drawn, np.conj(drawn)]


def _substitute(new: np.ndarray, old: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Solve new_i u_i + old_(i-1) u_(i-1) = loads_i, where i runs along each array's first axis."""
    levels = [loads[0] / new[0]]
    for step in range(1, len(new)):
        levels.append((loads[step] - old[step - 1] * levels[-1]) / new[step])
    return np.array(levels)
