"""One linear system from files or arrays, equilibrated and padded for VQLS."""

from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import as_matrix, beyond_rounding
from bvqpco_hw.files.matrices import Log, as_line, read_matrix, read_vector
from bvqpco_hw.files.operators import expand_operators
from bvqpco_hw.problems.conditioning import SINGULAR_CONDITION
from bvqpco_hw.problems.padding import Padding
from bvqpco_hw.problems.system import LinearSystem

Scaling = tuple[np.ndarray, np.ndarray]
"""Factors for the rows and for the columns."""

MAX_EQUATIONS = 1024
_WORTHWHILE_GAIN = 4.0
_LARGEST_UNIT = 1e140
_ORDINARY_MAGNITUDES = (1e-3, 1e3)


@dataclass(frozen=True)
class Equations:
    """A x = b as VQLS takes it."""

    system: LinearSystem
    """Its outputs are x in the user's units; if complex, the real parts and then the imaginary."""
    is_complex: bool
    log: Log


def load_equations(matrix: Any, rhs: Any) -> LinearSystem:
    """Prepare A x = b from paths or arrays. The system's outputs are x, in the user's units."""
    return read_equations(matrix, rhs).system


def read_equations(matrix: Any, rhs: Any) -> Equations:
    """Prepare a real or complex A x = b from paths, arrays or a PennyLane operator."""
    log = Log()
    if isinstance(matrix, str | PathLike):
        matrix = read_matrix(Path(matrix), limit=MAX_EQUATIONS, real=False, log=log)
    (matrix,) = expand_operators([matrix], "The matrix", limit=MAX_EQUATIONS)
    dense = as_matrix(matrix, "The matrix", limit=MAX_EQUATIONS, real=False).toarray()
    if isinstance(rhs, str | PathLike):
        rhs = read_vector(Path(rhs), likely=("b", "rhs"), limit=MAX_EQUATIONS, real=False, log=log)
    rhs = as_line(rhs, "The right-hand side", real=False)
    if rhs.size != len(dense):
        raise InputError(
            f"Mismatched sizes: the right-hand side has {rhs.size} values, but needs {len(dense)}."
            + "".join(f" {line}." for line in log.inputs)
        )
    if np.iscomplexobj(dense) or np.iscomplexobj(rhs):
        # Judged after scaling, since in bad units a whole row can look like rounding.
        *scaled, columns = _scale(dense.astype(complex), rhs.astype(complex))
        pairs = zip(scaled, (dense, rhs), strict=True)
        if any(np.iscomplexobj(b) and beyond_rounding(a.astype(b.dtype)).any() for a, b in pairs):
            return Equations(_embed(scaled[0], scaled[1], columns), True, log)
    dense, rhs, columns = _scale(dense.real.astype(float), rhs.real.astype(float))
    return Equations(_pad(dense, rhs, columns, [len(dense)]), False, log)


def _embed(matrix: np.ndarray, rhs: np.ndarray, columns: np.ndarray) -> LinearSystem:
    """Write [[Re A, -Im A], [Im A, Re A]] [Re x, Im x] = [Re b, Im b], as well conditioned as A."""
    if 2 * len(rhs) > MAX_EQUATIONS:
        raise InputError(
            f"A complex system is solved as a real one of twice the size, so it takes at most "
            f"{MAX_EQUATIONS // 2} unknowns, but this one has {len(rhs):,}."
        )
    doubled = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
    return _pad(doubled, np.concatenate([rhs.real, rhs.imag]), np.tile(columns, 2), [2, len(rhs)])


def _scale(dense: np.ndarray, rhs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the scaled matrix and right-hand side, and the factors that restore the unknowns."""
    with np.errstate(all="ignore"):
        rows, columns = _equilibrate(dense)
        rows = rows / _magnitude(rows[:, None] * dense * columns)
        unit = _magnitude(rows * rhs)
        dense, rhs, columns = rows[:, None] * dense * columns, rows * rhs / unit, columns * unit
    in_range = (columns > 1 / _LARGEST_UNIT) & (columns < _LARGEST_UNIT)
    if not (in_range & np.isfinite(rhs)).all():
        raise InputError(
            "The solution is too large or too small for its variance to fit in floating point. "
            "Change the units."
        )
    return dense, rhs, columns


def _pad(dense: np.ndarray, rhs: np.ndarray, columns: np.ndarray, shape: list[int]) -> LinearSystem:
    padding = Padding(shape)
    return LinearSystem.of(
        parts=padding.complete(((1.0, padding.matrix(sparse.csr_array(dense))),)),
        rhs=padding.vector(rhs),
        outputs=padding.vector(np.diag(columns)),
        reference=np.zeros(padding.size),
        unknowns=padding.unknowns,
    )


def _equilibrate(matrix: np.ndarray) -> Scaling:
    """Choose the least scaling of rows and columns that serves nearly as well as the best."""
    ones = np.ones(len(matrix))
    starts = _scale_by_largest(matrix), _scale_by_logarithms(matrix)
    balanced = (scaling for start in starts for scaling in _balance(matrix, *start))
    best = min(balanced, key=lambda scaling: _difficulty(matrix, *scaling))
    scalings = [(ones, ones), (starts[0][0], ones), best]
    difficulties = np.array([_difficulty(matrix, *scaling) for scaling in scalings])
    if np.isinf(difficulties.min()):
        raise InputError(
            "The matrix is singular to working precision, so the system has no unique solution. "
            "Look for an empty, repeated or dependent row or column."
        )
    return scalings[int(np.argmax(difficulties <= _WORTHWHILE_GAIN * difficulties.min()))]


def _difficulty(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> float:
    """Give the scaled condition number, raised for the errors that uneven columns stretch.

    Undoing bad units gains about as much as the columns' spread, so it outweighs the root. But a
    triangular matrix can be scaled towards the identity, with a vast spread and little gain.
    """
    scaled = rows[:, None] * matrix * columns
    condition = np.linalg.cond(scaled) if np.isfinite(scaled).all() else np.inf
    stretch = np.sqrt(columns.max()) / np.sqrt(columns.min())
    return float(condition * stretch) if condition < SINGULAR_CONDITION else np.inf


def _scale_by_largest(matrix: np.ndarray) -> Scaling:
    rows = 1 / abs(matrix).max(axis=1)
    return rows, 1 / abs(rows[:, None] * matrix).max(axis=0)


def _scale_by_logarithms(matrix: np.ndarray) -> Scaling:
    """Bring the non-zero entries nearest to 1, whatever their units (Curtis and Reid)."""
    filled = matrix != 0
    logs = np.log(abs(np.where(filled, matrix, 1)))
    normal = np.block([[np.diag(filled.sum(1)), filled], [filled.T, np.diag(filled.sum(0))]])
    fitted = np.linalg.lstsq(normal, -np.concatenate([logs.sum(1), logs.sum(0)]))[0]
    rows, columns = np.split(np.exp(fitted), 2)
    return rows, columns


def _balance(matrix: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Iterator[Scaling]:
    """Yield scalings under which rows and columns have ever more equal norms (Sinkhorn's)."""
    for step in range(2000):
        if step.bit_count() <= 1:
            yield rows, columns
        rows = rows / np.linalg.norm(rows[:, None] * matrix * columns, axis=1)
        norms = np.linalg.norm(rows[:, None] * matrix * columns, axis=0)
        columns = columns / norms
        if not np.ptp(norms) > 0.02:
            break
    yield rows, columns


def _magnitude(values: np.ndarray) -> float:
    """Give the factor to divide out of very large or very small values, or else 1."""
    largest = float(abs(values).max())
    low, high = _ORDINARY_MAGNITUDES
    return 1.0 if largest == 0 or low <= largest <= high else largest
