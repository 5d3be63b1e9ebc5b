"""Classical solvers for systems too large to assemble, which serve only as checks.

Both diagonalise each axis. Where A is a sum of one matrix for each axis, steady or stepped in
time, A^-1 is a short sum of exponentials exp(-t A), each a Kronecker product, and the grid's size
does not matter. Any other A is solved by a Krylov method on whole vectors, up to 2^21 unknowns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from bvqpco_hw.problems.spectrum import Spectrum, is_stepped, split_steps
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum, identity, is_scalar

MAX_KRYLOV_UNKNOWNS = 2**21

_TOLERANCE = 1e-7
"""The most that a solution may be in doubt: by its fit, or by its relative residual."""
_RATE_SPACING = 0.2
"""Between the logarithms of the exponentials' rates. The fit errs by exp(-pi^2 / 2 spacing)."""
_SAMPLED_EIGENVALUES = 600
_MOST_DENSE_CELLS = 2048
"""An axis that is not tridiagonal takes seconds to diagonalise at this length."""
_KRYLOV_WORK = 2**27
"""Unknowns times iterations, which take about ten seconds."""
_MOST_ITERATIONS = 2000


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
        size = math.prod(shape)
        return 0.04 + diagonalising + 2e-6 * size if size <= MAX_KRYLOV_UNKNOWNS else math.inf

    def solve(self, source: ProductSum) -> ProductSum | None:
        """Give u, on A's axes or as one whole vector, or None. Its real part is meant."""
        if not source.terms:
            return source
        with np.errstate(all="ignore"):
            found = self._by_exponentials(source) if self._separated else None
            if found is None and source.size <= MAX_KRYLOV_UNKNOWNS:
                return self._by_krylov(source)
        return found

    @cached_property
    def _separated(self) -> tuple[sparse.csr_array, sparse.csr_array, list[Any]] | None:
        """Write A = D (x) I + T (x) (L_1 (+) ... (+) L_d). A steady A has D = 0 and T = +-1."""
        steps = split_steps(self.operator)
        difference, acted_on, spatial = steps or (0 * identity(1), identity(1), self.operator)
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

    def _by_krylov(self, source: ProductSum) -> ProductSum | None:
        operator, rhs = self.operator, source.dense()[0]

        def times(vector: np.ndarray) -> np.ndarray:
            return sum(w * _along_axes(own, vector) for w, own in operator.terms)

        shape = rhs.size, rhs.size
        found, _ = (cg if Spectrum(operator).symmetric else bicgstab)(
            LinearOperator(shape, times, dtype=float),
            rhs / (length := np.linalg.norm(rhs) or 1.0),
            rtol=_TOLERANCE / 100,
            maxiter=min(_KRYLOV_WORK // rhs.size, _MOST_ITERATIONS),
            M=_preconditioner(operator),
        )
        solved = np.linalg.norm(times(found) - rhs / length) < _TOLERANCE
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


def _along_axes(matrices: Sequence[Any], vector: np.ndarray) -> np.ndarray:
    """Apply a Kronecker product. Each step moves the axis that it acted on to the end."""
    for matrix in matrices:
        lines = vector.reshape(matrix.shape[1], -1)
        vector = (matrix @ lines).T if sparse.issparse(matrix) else lines.T @ matrix.T
    return vector.ravel()


def _preconditioner(operator: KroneckerSum) -> LinearOperator | None:
    """Invert the part of A that is diagonal in each axis's own modes, stepping through time."""
    stepped = is_stepped(operator)
    bases: list[Any] = [identity(operator.shape[0])] * stepped
    means = np.array([[m.diagonal().mean() for m in own] for _, own in operator.terms])
    if stepped:
        means[:, 0] = [own[0].sum() for _, own in operator.terms]
    for axis in range(stepped, len(operator.shape)):
        scales = np.delete(means, axis, axis=1).prod(axis=1)
        mean = sum(s * w * own[axis] for s, (w, own) in zip(scales, operator.terms, strict=True))
        if not (modes := _diagonalise(sparse.csr_array(mean + mean.T))):
            return None
        bases.append(modes.right)
    rows = [
        [np.sum(v * (m @ v), axis=0) for v, m in zip(bases[stepped:], own[stepped:], strict=True)]
        for _, own in operator.terms
    ]

    def band(offset: int) -> np.ndarray:
        terms = [
            (weight, [own[0].diagonal(offset) if stepped else np.ones(1 + offset), *diagonals])
            for (weight, own), diagonals in zip(operator.terms, rows, strict=True)
        ]
        total = ProductSum.from_terms(terms)
        return total.dense().reshape(total.shape[0], math.prod(total.shape[1:]))

    new, old = band(0), band(-1)

    def solve(vector: np.ndarray) -> np.ndarray:
        loads = _along_axes([basis.T for basis in bases], vector).reshape(new.shape)
        return _along_axes(bases, _substitute(new, old, loads))

    return LinearOperator((new.size, new.size), solve, dtype=float)
