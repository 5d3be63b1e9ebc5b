"""One linear system from files or arrays, equilibrated and padded for VQLS."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.arrays import as_matrix, as_vector
from bvqpco_hw.problems.conditioning import SINGULAR_CONDITION
from bvqpco_hw.problems.padding import Padding
from bvqpco_hw.problems.readers import as_line, read_matrix, read_vector
from bvqpco_hw.problems.system import LinearSystem

MAX_EQUATIONS = 256
_WORTHWHILE_GAIN = 4.0
_LARGEST_UNIT = 1e140
_ORDINARY_MAGNITUDES = (1e-3, 1e3)


def load_equations(matrix: Any, rhs: Any) -> LinearSystem:
    """Prepare A x = b from paths or arrays. The system's outputs are x, in the user's units."""
    if isinstance(matrix, str | PathLike):
        matrix = read_matrix(Path(matrix), limit=MAX_EQUATIONS)
    dense = as_matrix(matrix, "The matrix", limit=MAX_EQUATIONS).toarray()
    if isinstance(rhs, str | PathLike):
        rhs = read_vector(Path(rhs), likely=("b", "rhs"), limit=MAX_EQUATIONS)
    rhs = as_vector(as_line(rhs, "The right-hand side"), "the right-hand side", len(dense))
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
    padding = Padding([len(dense)])
    return LinearSystem(
        parts=padding.complete(((1.0, padding.matrix(sparse.csr_array(dense))),)),
        rhs=padding.vector(rhs),
        outputs=padding.vector(np.diag(columns)),
        reference=np.zeros(padding.size),
        unknowns=padding.unknowns,
    )


def _equilibrate(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose the least scaling of rows and columns that conditions nearly as well as the best.

    Scaling columns comes last, since it stretches the errors of some unknowns.
    """
    ones = np.ones(len(matrix))
    scalings = [(ones, ones), (1 / abs(matrix).max(axis=1), ones), _balance(matrix)]
    scaled = [rows[:, None] * matrix * columns for rows, columns in scalings]
    conditions = np.array([np.linalg.cond(m) if np.isfinite(m).all() else np.inf for m in scaled])
    if not conditions.min() < SINGULAR_CONDITION:
        raise InputError(
            "The matrix is singular to working precision, so the system has no unique solution. "
            "Look for an empty, repeated or dependent row or column."
        )
    return scalings[int(np.argmax(conditions <= _WORTHWHILE_GAIN * conditions.min()))]


def _balance(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give every row and column nearly the same norm (Sinkhorn's iteration)."""
    rows = 1 / abs(matrix).max(axis=1)
    columns = 1 / abs(rows[:, None] * matrix).max(axis=0)
    for _ in range(2000):
        rows = rows / np.linalg.norm(rows[:, None] * matrix * columns, axis=1)
        norms = np.linalg.norm(rows[:, None] * matrix * columns, axis=0)
        columns = columns / norms
        if not np.ptp(norms) > 0.02:
            break
    return rows, columns


def _magnitude(values: np.ndarray) -> float:
    """Give the factor to divide out of very large or very small values, or else 1."""
    largest = float(abs(values).max())
    low, high = _ORDINARY_MAGNITUDES
    return 1.0 if largest == 0 or low <= largest <= high else largest
