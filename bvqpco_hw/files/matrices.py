"""Matrices and vectors from files of any supported format, told apart by their contents."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_UNKNOWNS, as_matrix, as_real, as_vector, check_square
from bvqpco_hw.files.matrix_market import read_matrix_market
from bvqpco_hw.files.numpy_files import read_numpy
from bvqpco_hw.files.tables import Table
from bvqpco_hw.files.text import read_bytes


def read_matrix(path: Path, *, limit: int = MAX_UNKNOWNS) -> sparse.csr_array:
    """Read a square matrix."""
    contents = _open(path, ("a", "matrix"), limit)
    if isinstance(contents, Table):
        if [name.lower() for name in contents.names[:2]] in (
            ["i", "j"],
            ["row", "col"],
            ["row", "column"],
        ):
            raise InputError(f"{path} lists entries by place. Save those in Matrix Market format.")
        check_square(contents.shape, str(path), limit=limit)
        contents = contents.numbers()
    return as_matrix(contents, str(path), limit=limit)


def read_vector(path: Path, *, likely: tuple[str, ...], limit: int = MAX_UNKNOWNS) -> np.ndarray:
    """Read one row or column; of several, the one with a `likely` name."""
    contents = _open(path, likely, limit, vector=True)
    if isinstance(contents, Table):
        return contents.vector(likely)
    return as_line(contents, str(path))


def as_line(values: Any, what: str) -> np.ndarray:
    """Flatten a single row or column, and refuse anything wider."""
    values = values if sparse.issparse(values) else as_real(values, what)
    if sum(length > 1 for length in values.shape) > 1:
        raise InputError(f"{what} has the shape {values.shape}, but must be one row or column.")
    return as_vector(values, what)


def read_array(path: Path) -> np.ndarray:
    """Read an array of any shape."""
    contents = _open(path, (), MAX_UNKNOWNS)
    if isinstance(contents, Table):
        return contents.numbers()
    return as_real(contents.toarray() if sparse.issparse(contents) else contents, str(path))


def _open(path: Path, likely: tuple[str, ...], limit: int, *, vector: bool = False) -> Any:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a pipe. Name an ordinary file.")
    start = read_bytes(path, 256)
    if start.startswith((b"\x93NUMPY", b"PK")):
        return read_numpy(path, zipped=start.startswith(b"PK"), likely=likely, limit=limit)
    if b"matrixmarket" in start.replace(b"\0", b"").lower() or path.suffix.lower() == ".mtx":
        return read_matrix_market(path, limit=limit)
    return Table.read(path, wanted=likely if vector else ())
