"""Checks that turn users' arrays into finite vectors and sparse matrices."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError

MAX_QUBITS = 12
MAX_UNKNOWNS = 2**MAX_QUBITS
_ROUNDING = 1e-14


def check_size(unknowns: int, what: str, *, limit: int = MAX_UNKNOWNS) -> None:
    """Refuse a size past the limit, before anything of that size is allocated."""
    if unknowns > limit:
        raise InputError(
            f"{what} is too large: {unknowns} unknowns need {(unknowns - 1).bit_length()} qubits, "
            f"and the limit is {limit.bit_length() - 1} qubits ({limit} unknowns). Make it smaller."
        )


def as_numbers(values: Any, what: str) -> np.ndarray:
    """Make an array of finite real or complex numbers."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise ValueError
    except (ValueError, TypeError):
        raise InputError(f"{what} must hold only numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} has a non-finite value (NaN or infinity). Replace it.")
    return array if array.dtype.kind == "c" else array.astype(float)


def beyond_rounding(values: np.ndarray) -> np.ndarray:
    """Mark the imaginary parts that rounding in the largest entry cannot explain."""
    tolerance = max(_ROUNDING, 4 * float(np.finfo(values.dtype).eps))
    return abs(values.imag) > tolerance * abs(values.real).max(initial=0)


def as_real(values: Any, what: str) -> np.ndarray:
    """Make an array of finite floats."""
    array = as_numbers(values, what)
    if array.dtype.kind != "c":
        return array
    if beyond_rounding(array).any():
        raise InputError(
            f"{what} is complex, and only `solve` takes complex systems. Write a design problem's "
            "real and imaginary parts as separate unknowns."
        )
    return array.real.astype(float)


def as_vector(values: Any, what: str, size: int | None = None) -> np.ndarray:
    """Flatten an array, which must have `size` entries if that is given."""
    vector = as_real(values.toarray() if sparse.issparse(values) else values, what).ravel()
    if size is not None and vector.size != size:
        raise InputError(f"Mismatched sizes: {what} has {vector.size} values, but needs {size}.")
    return vector


def as_number(value: Any, what: str) -> float:
    """Make one finite float."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    return as_vector(value, what, 1).item()


def check_square(shape: tuple[int, ...], what: str, *, limit: int = MAX_UNKNOWNS) -> None:
    """Refuse the shape of anything but a square matrix within the limit."""
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        shown = " x ".join(map(str, shape)) or "a single number"
        raise InputError(f"{what} is not a square matrix: its shape is {shown}. Check its rows.")
    check_size(shape[0], what, limit=limit)


def check_indices(matrix: Any) -> None:
    """Raise ValueError for a sparse matrix with bad indices, which SciPy trusts and crashes on."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():  # SciPy skips this if the last pointer is 0.
            raise ValueError("its pointers are out of order")


def as_matrix(
    values: Any, what: str, *, limit: int = MAX_UNKNOWNS, real: bool = True
) -> sparse.csr_array:
    """Make a square sparse matrix of finite numbers."""
    convert = as_real if real else as_numbers
    if not sparse.issparse(values):
        values = convert(values, what)
    check_square(values.shape, what, limit=limit)
    stored = sparse.csr_array(values, copy=True)
    return sparse.csr_array(
        (convert(stored.data, what), stored.indices, stored.indptr), stored.shape
    )
