"""NumPy's .npy and .npz files, read without pickles and sized up before they are loaded."""

import math
import zipfile
import zlib
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_indices, check_size
from bvqpco_hw.files.formats.source import Source

_DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, OSError, RuntimeError, SyntaxError),
    *(TokenError, zipfile.BadZipFile, zlib.error),
)


def read_numpy(source: Source, *, likely: tuple[str, ...], limit: int) -> tuple[Any, str]:
    """Give an array or a SciPy sparse matrix, and its name if it is one of several."""
    try:
        with source.open() as file:
            if source.start.startswith(b"PK"):
                return _read_archive(file, source, likely, limit)
            source.refuse_part()
            return _read_array(file, source, limit), ""
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source} is a damaged NumPy file ({error}). Save it again.") from None


def _read_archive(
    file: IO[bytes], source: Source, likely: tuple[str, ...], limit: int
) -> tuple[Any, str]:
    with zipfile.ZipFile(file) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not {"format", "shape", "data"} <= set(names):
            name = source.choose(names, likely, "arrays")
            return _read_array(archive.open(f"{name}.npy"), source, limit), name
        source.refuse_part()
        for name in names:
            _check_header(archive.open(f"{name}.npy"), source, limit)
        shape = _read_array(archive.open("shape.npy"), source, limit)
        check_size(int(shape.max()), f"The matrix in {source}", limit=limit)
    file.seek(0)
    matrix = sparse.load_npz(file)
    check_indices(matrix)
    return matrix, ""


def _read_array(file: IO[bytes], source: Source, limit: int) -> np.ndarray:
    shape = _check_header(file, source, limit)
    check_size(max(shape, default=1), f"The array in {source}", limit=limit)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _check_header(file: IO[bytes], source: Source, limit: int) -> tuple[int, ...]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled objects, which are never loaded. Save plain numbers with "
            "numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
    if math.prod(shape) * dtype.itemsize > 32 * limit**2:
        raise InputError(
            f"{source} is too large: its header declares the shape {shape}, and the limit is "
            f"{limit} unknowns. Make it smaller."
        )
    return shape
