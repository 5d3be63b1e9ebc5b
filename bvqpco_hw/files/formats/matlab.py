"""MATLAB's .mat files up to version 7, checked before SciPy loads them."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_indices, check_size
from bvqpco_hw.files.formats.source import MAX_UNPACKED, Source, check_unpacked

_HEADER = 128
_ARRAY, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE, _NUMERIC = 5, range(6, 16)


def read_matlab(source: Source, *, likely: tuple[str, ...], limit: int) -> tuple[Any, str]:
    """Give one numeric variable, or a struct's field such as `Problem.A`, and its name."""
    from scipy.io import loadmat

    with source.open() as file:
        data = file.read(MAX_UNPACKED + 1)
    check_unpacked(len(data), source)
    try:
        if 0 not in data[:4]:  # Version 4 has no elements.
            _check_elements(
                memoryview(data)[_HEADER:], "<" if data[126:128] == b"IM" else ">", source
            )
        with warnings.catch_warnings(action="ignore"):
            found = dict(_variables(loadmat(io.BytesIO(data))))
        name = source.choose(list(found), likely, "variables")
        check_size(max(found[name].shape), f"{name} in {source}", limit=limit)
        check_indices(found[name])
    except InputError:
        raise
    except Exception as error:  # SciPy raises a dozen kinds.
        raise InputError(f"{source} is a damaged MATLAB file ({error}). Save it again.") from None
    return found[name], name


def _variables(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if name.startswith("__"):
            continue
        if sparse.issparse(value) or (
            isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
        ):
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            fields = {field: value[field].item() for field in value.dtype.names}
            yield from _variables(fields, f"{prefix}{name}.")


def _check_elements(data: memoryview, order: str, source: Source) -> None:
    """SciPy unpacks without a limit, and crashes on an element of an unknown type."""
    waiting, unpacked = list(_elements(data, order)), 0
    while waiting:
        kind, body = waiting.pop()
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            body = memoryview(stream.decompress(body, MAX_UNPACKED + 1))
            check_unpacked(unpacked := unpacked + len(body), source)
            if not stream.eof:
                raise ValueError("it is cut short")
            waiting += _elements(body, order)
        elif kind == _ARRAY and len(body):
            parts = list(_elements(body, order))
            _check_array(parts, len(body), order)
            waiting += parts
        elif kind != _ARRAY and kind not in _PLAIN_TYPES:
            raise ValueError(f"it has an element of the unknown type {kind}")


def _check_array(parts: list[tuple[int, memoryview]], size: int, order: str) -> None:
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if kind == _SPARSE or kind in _NUMERIC or kind == 4:
        wanted = (6 if kind == _SPARSE else 4) + is_complex
        if len(parts) < wanted or any(part not in _PLAIN_TYPES for part, _ in parts):
            raise ValueError("an array lacks its values")
    if kind <= 4:  # SciPy allocates cells, structs and texts by their declared shape.
        shape = np.frombuffer(parts[1][1], f"{order}i4").tolist()
        if not shape or math.prod(shape) > size:
            raise ValueError("an array is larger than its data")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # A small element shares its eight bytes with its tag.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
