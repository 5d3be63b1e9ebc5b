"""Matrix Market files. SciPy's reader would take '1,5' for 1 and '2D3' for 2, without a word."""

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_size
from bvqpco_hw.files.formats.source import Source
from bvqpco_hw.files.formats.symmetry import mirror
from bvqpco_hw.files.numerals import parse_numbers

Row = tuple[int, list[str]]

_SYMMETRIES = ("general", "symmetric", "hermitian", "skew-symmetric")
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "pattern": 0, "complex": 2}
BANNER = "%%MatrixMarket matrix coordinate real general"


def read_matrix_market(source: Source, *, limit: int) -> sparse.coo_array:
    """Read any matrix or vector with at most `limit` rows and columns."""
    text = source.text()
    banner, *lines = text.lstrip().split("\n")
    axes, listed, parts, symmetry = _read_banner(banner, source)
    rows = (
        (number, words)
        for number, line in enumerate(lines, text.count("\n") - len(lines) + 2)
        if (words := line.partition("%")[0].split())
    )
    line, sizes = next(rows, (2, []))
    if axes == 1 and len(sizes) == 2 + listed:
        axes = 2  # Some programs give a vector's size as a matrix's.
    if len(sizes) != axes + listed or not all(n.isdecimal() and len(n) < 99 for n in sizes):
        wanted = ["rows", "columns"][:axes] + ["entries"] * listed
        named = " and ".join(filter(None, [", ".join(wanted[:-1]), wanted[-1]]))
        raise InputError(f"{source}, line {line}: expected the numbers of {named}.")
    height, width = int(sizes[0]), int(sizes[1]) if axes == 2 else 1
    check_size(max(height, width), f"The matrix in the header of {source}", limit=limit)
    halved, skew = symmetry != "general", symmetry == "skew-symmetric"
    if halved and height != width:
        raise InputError(f"{source} is marked symmetric, but is not square. Mark it 'general'.")
    if listed:
        body = _read_body(list(rows), int(sizes[-1]), axes + parts, source)
        indices = np.pad(body[:, :axes], ((0, 0), (0, 2 - axes)), constant_values=1)
        places, body = _check_places(indices, (height, width), source), body[:, axes:]
    else:
        count = height * (height + (-1 if skew else 1)) // 2 if halved else height * width
        entries = list(rows) if parts == 2 else [(n, [word]) for n, row in rows for word in row]
        body = _read_body(entries, count, parts, source)
        # Values run down the columns; with a symmetry, down their lower parts only.
        by_column = np.triu_indices(height, skew) if halved else np.indices((width, height))
        places = np.reshape(by_column, (2, -1))[::-1]
    values = body @ [1, 1j] if parts == 2 else body[:, 0] if parts else np.ones(len(body))
    return mirror(sparse.coo_array((values, tuple(places)), (height, width)), symmetry, str(source))


def _read_banner(banner: str, source: Source) -> tuple[int, bool, int, str]:
    """Give the axes, whether entries have places, the numbers in a value, and the symmetry."""
    match banner.lower().lstrip("%").split():
        case [
            "matrixmarket",
            "matrix" | "vector" as kind,
            "coordinate" | "array" as layout,
            field,
            symmetry,
        ] if symmetry in _SYMMETRIES and field in _VALUES and (_VALUES[field] or layout != "array"):
            return 1 + (kind == "matrix"), layout == "coordinate", _VALUES[field], symmetry
    raise InputError(
        f"{source} lacks a valid Matrix Market header. Its first line should be like '{BANNER}'."
    )


def _read_body(rows: list[Row], count: int, width: int, source: Source) -> np.ndarray:
    if len(rows) != count:
        raise InputError(
            f"{source} has {len(rows)} entries, but its header declares {count}. "
            "Correct the header, or copy the file again if it was cut short."
        )
    for line, words in rows:
        if len(words) != width:
            raise InputError(f"{source}, line {line}: expected {width} numbers, not {len(words)}.")
    cells = [(line, word) for line, words in rows for word in words]
    return parse_numbers(cells, f"{source}, line", delimiter=" ").reshape(count, width)


def _check_places(places: np.ndarray, shape: tuple[int, int], source: Source) -> np.ndarray:
    wrong = ((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1)
    if wrong.any():
        row, column = places[wrong][0]
        raise InputError(
            f"{source} has an entry at ({row:g}, {column:g}), outside its {shape[0]} x {shape[1]} "
            "matrix. Rows and columns count from 1."
        )
    return places.T.astype(int) - 1
