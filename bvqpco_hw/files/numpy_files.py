"""NumPy's .npy and .npz files, read without pickles and sized up before they are loaded."""

import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_size

_DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, OSError, RuntimeError, SyntaxError),
    *(TokenError, zipfile.BadZipFile, zlib.error),
)


def read_numpy(path: Path, *, zipped: bool, likely: tuple[str, ...], limit: int) -> Any:
    """Read an array or a SciPy sparse matrix. Of several arrays, take one with a `likely` name."""
    try:
        if zipped:
            return _read_archive(path, likely, limit)
        with path.open("rb") as file:
            return _read_array(file, path, limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path} is a damaged NumPy file ({error}). Save it again.") from None


def _read_archive(path: Path, likely: tuple[str, ...], limit: int) -> Any:
    with zipfile.ZipFile(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(
                f"{path} is a spreadsheet or an archive with no arrays. Save it as CSV."
            )
        if {"format", "shape", "data"} <= set(names):
            for name in names:
                _check_header(archive.open(f"{name}.npy"), path, limit)
            shape = _read_array(archive.open("shape.npy"), path, limit)
            check_size(int(shape.max()), f"The matrix in {path}", limit=limit)
            matrix = sparse.load_npz(path)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)  # SciPy trusts indices, and would crash.
            return matrix
        chosen = names if len(names) == 1 else [name for name in names if name.lower() in likely]
        if len(chosen) != 1:
            fix = f"Keep one, or name the right one '{likely[0]}'." if likely else "Keep one."
            raise InputError(f"{path} holds several arrays: {', '.join(names)}. {fix}")
        return _read_array(archive.open(f"{chosen[0]}.npy"), path, limit)


def _read_array(file: IO[bytes], path: Path, limit: int) -> np.ndarray:
    shape = _check_header(file, path, limit)
    check_size(max(shape, default=1), f"The array in {path}", limit=limit)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _check_header(file: IO[bytes], path: Path, limit: int) -> tuple[int, ...]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled objects, which are never loaded. Save plain numbers with "
            "numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
    if math.prod(shape) * dtype.itemsize > 32 * limit**2:
        raise InputError(
            f"{path} is too large: its header declares the shape {shape}, and the limit is "
            f"{limit} unknowns. Make it smaller."
        )
    return shape
