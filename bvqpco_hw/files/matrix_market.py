"""Matrix Market files. SciPy's reader would take '1,5' for 1 and '2D3' for 2, without a word."""

from pathlib import Path

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_size
from bvqpco_hw.files.numerals import parse_numbers
from bvqpco_hw.files.tables import Row
from bvqpco_hw.files.text import read_text

_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(path: Path, *, limit: int) -> sparse.coo_array:
    """Read any real, integer or pattern matrix with at most `limit` rows and columns."""
    banner, *lines = read_text(path, lenient=True).lstrip().split("\n")
    listed, field, mirror = _read_banner(banner, path)
    rows = (
        (number, words)
        for number, line in enumerate(lines, 2)
        if (words := line.partition("%")[0].split())
    )
    line, sizes = next(rows, (2, []))
    if len(sizes) != 2 + listed or not all(size.isdecimal() and len(size) < 99 for size in sizes):
        wanted = "rows, columns and entries" if listed else "rows and columns"
        raise InputError(f"{path}, line {line}: expected the numbers of {wanted}.")
    height, width, *declared = map(int, sizes)
    check_size(max(height, width), f"The matrix in the header of {path}", limit=limit)
    if mirror and height != width:
        raise InputError(f"{path} is marked symmetric, but is not square. Mark it 'general'.")
    if listed:
        body = _read_body(list(rows), declared[0], 2 if field == "pattern" else 3, path)
        places = _check_places(body[:, :2], (height, width), path)
        values = np.ones(len(body)) if field == "pattern" else body[:, 2]
    else:
        count = height * (height + mirror) // 2 if mirror else height * width
        singles = [(number, [word]) for number, row in rows for word in row]
        values = _read_body(singles, count, 1, path)[:, 0]
        # Values run down the columns; with a symmetry, down their lower parts only.
        by_column = np.triu_indices(height, mirror < 0) if mirror else np.indices((width, height))
        places = np.reshape(by_column, (2, -1))[::-1]
    matrix = sparse.coo_array((values, tuple(places)), shape=(height, width))
    return _mirror(matrix, mirror, path) if mirror else matrix


def _read_banner(banner: str, path: Path) -> tuple[bool, str, int]:
    """Give whether entries are listed with their places, their field, and their mirror sign."""
    match banner.lower().lstrip("%").split():
        case ["matrixmarket", "matrix", _, "complex", _]:
            raise InputError(f"{path} is complex. Only real systems are supported.")
        case [
            "matrixmarket",
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "unsigned-integer" | "pattern" as field,
            symmetry,
        ] if symmetry in _MIRROR_SIGNS:
            return layout == "coordinate", field, _MIRROR_SIGNS[symmetry]
    raise InputError(
        f"{path} lacks a valid Matrix Market header. Its first line should be like "
        "'%%MatrixMarket matrix coordinate real general'."
    )


def _read_body(rows: list[Row], count: int, width: int, path: Path) -> np.ndarray:
    if len(rows) != count:
        raise InputError(
            f"{path} has {len(rows)} entries, but its header declares {count}. "
            "Correct the header, or copy the file again if it was cut short."
        )
    for line, words in rows:
        if len(words) != width:
            raise InputError(f"{path}, line {line}: expected {width} numbers, not {len(words)}.")
    cells = [(line, word) for line, words in rows for word in words]
    return parse_numbers(cells, path, delimiter=" ").reshape(count, width)


def _check_places(places: np.ndarray, shape: tuple[int, int], path: Path) -> np.ndarray:
    wrong = ((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1)
    if wrong.any():
        row, column = places[wrong][0]
        raise InputError(
            f"{path} has an entry at ({row:g}, {column:g}), outside its {shape[0]} x {shape[1]} "
            "matrix. Rows and columns count from 1."
        )
    return places.T.astype(int) - 1


def _mirror(half: sparse.coo_array, sign: int, path: Path) -> sparse.coo_array:
    off_diagonal = sparse.tril(half, -1) + sparse.triu(half, 1)
    if off_diagonal.multiply(off_diagonal.T).count_nonzero() or (
        sign < 0 and half.diagonal().any()
    ):
        raise InputError(
            f"{path} declares a symmetry, but lists entries that the symmetry already fixes. "
            "Keep the lower triangle only, or mark it 'general'."
        )
    return sparse.coo_array(half + sign * off_diagonal.T)
