"""Harwell-Boeing and Rutherford-Boeing files.

SciPy's reader takes only unsymmetric ones without a right-hand side, and cannot part numbers
that touch in their fixed columns.
"""

import math
import re

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_size
from bvqpco_hw.files.formats.source import Source
from bvqpco_hw.files.formats.symmetry import mirror

_SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}
_TYPE = re.compile(r"\s*([rcpiq])([suhzr])([ae]) +(\d{1,14}) +(\d{1,14}) +(\d{1,14})\b")
_SUPPLEMENT = re.compile(
    r"\s*(?P<content>[a-z]{3})[rls ](?P<storage>[sde ]) .{0,9}?(?<= )(?P<field>[rcip])"
    r" +(?P<height>\d{1,14}) +(?P<width>\d{1,14})(?: +(?P<count>\d{1,14}))?\s*"
)
"""The second line of a Rutherford-Boeing file of vectors that go with a matrix."""
_FORMAT = re.compile(
    r"\((?:(?P<scale>-?\d{1,2})P,?)?(?P<repeat>\d{0,4})\(?(?P<kind>ES|[IEDFG])"
    r"(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d{1,2}))?(?:E\d)?\)?\)"
)
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[ED]([-+]?\d{1,4})|([-+]\d{1,4}))?")


def read_boeing(source: Source, *, limit: int, rhs: bool) -> sparse.coo_array | np.ndarray:
    """Read a matrix or a file of vectors; with `rhs`, the right-hand side that a matrix has."""
    lines = source.text().rstrip().split("\n")
    head = [*lines[:5], *[""] * 4]
    if supplement := _SUPPLEMENT.fullmatch(head[1].lower()):
        return _read_vectors(source, supplement, _Cards(source, lines, 3, 3), limit)
    declared, cards = _TYPE.match(head[2].lower()), head[1].split()
    has_rhs = len(cards) > 4 and cards[4] != "0"
    body = _Cards(source, lines, 4, 4 + has_rhs)
    if not declared or not body.formats[1]:
        raise InputError(
            f"{source}, line {4 if declared else 3}: this is not the header of a Harwell-Boeing or "
            "Rutherford-Boeing matrix. Copy the file again, or save it in Matrix Market format."
        )
    field, symmetry, storage = declared.groups()[:3]
    height, width, count = map(int, declared.groups()[3:])
    if storage == "e" or field == "q":
        kind = "unassembled elements" if storage == "e" else "its values in another file"
        raise InputError(
            f"{source} is a Harwell-Boeing or Rutherford-Boeing matrix with {kind}, which is not "
            "read. Save the assembled matrix with its values."
        )
    check_size(max(height, width), f"The matrix in the header of {source}", limit=limit)
    if symmetry in _SYMMETRIES and height != width:
        raise InputError(f"{source} is marked symmetric, but is not square. Correct line 3.")
    half = body.columns(height, width, count, field)
    if rhs and has_rhs:
        if not re.match(r"\s*F.{0,2}\s+1\b", head[4].upper()):
            raise InputError(
                f"{source}, line 5: only one full right-hand side is read from a Harwell-Boeing "
                "file. Save the right one in a file of its own."
            )
        return body.values(3, height, field)
    return mirror(half, _SYMMETRIES.get(symmetry, "general"), str(source))


def _read_vectors(
    source: Source, header: re.Match[str], body: "_Cards", limit: int
) -> sparse.coo_array | np.ndarray:
    """Read Rutherford-Boeing right-hand sides, solutions or estimates, as columns."""
    if header["content"] not in ("rhs", "sln", "est") or header["storage"] == "e":
        raise InputError(
            f"{source} is a Rutherford-Boeing file of the type '{header[0].strip()[:5].strip()}', "
            "which is not read. Only assembled right-hand sides, solutions and estimates are."
        )
    height, width, field = int(header["height"]), int(header["width"]), header["field"]
    check_size(max(height, width), f"The array in the header of {source}", limit=limit)
    if header["storage"] == "s":
        return body.columns(height, width, int(header["count"] or 0), field)
    return body.values(0, height * width, field).reshape(width, height).T


class _Cards:
    """The lines below the header, read block by block under the header's Fortran formats."""

    def __init__(self, source: Source, lines: list[str], format_line: int, header: int):
        """The formats are on a line counted from 1, and the `header` has that many lines."""
        written = "".join(lines[format_line - 1 : format_line]).upper().replace(" ", "")
        self.formats = [*re.findall(r"\((?:[^()]|\([^()]*\))*\)", written), *[""] * 4]
        self.source, self.format_line = source, format_line
        self.lines = iter(list(enumerate(lines, 1))[header:])

    def columns(self, height: int, width: int, count: int, field: str) -> sparse.coo_array:
        starts, rows = self.read(0, width + 1) - 1, self.read(1, count) - 1
        values = np.ones(count) if field == "p" else self.values(2, count, field)
        ordered = starts[0] == 0 and starts[-1] == count and (np.diff(starts) >= 0).all()
        if not ordered or ((rows < 0) | (rows >= height) | (rows % 1 != 0)).any():
            raise InputError(
                f"{self.source} has pointers or row indices that do not fit its {height} x {width} "
                f"matrix of {count} entries. Copy the file again."
            )
        columns = np.repeat(np.arange(width), np.diff(starts.astype(int)))
        return sparse.coo_array((values, (rows.astype(int), columns)), shape=(height, width))

    def values(self, block: int, count: int, field: str) -> np.ndarray:
        if field == "c":
            return self.read(block, 2 * count).reshape(count, 2) @ [1, 1j]
        return self.read(block, count)

    def read(self, block: int, count: int) -> np.ndarray:
        if not (form := _FORMAT.fullmatch(self.formats[block])):
            raise InputError(
                f"{self.source}, line {self.format_line}: the Fortran format "
                f"{self.formats[block][:40]!r} is not read. Save it in Matrix Market format."
            )
        numbers: list[float] = []
        while len(numbers) < count:
            number, line = next(self.lines, (0, ""))
            if not number:
                raise InputError(f"{self.source} has fewer entries than its header declares.")
            due = min(int(form["repeat"] or 1) or 1, count - len(numbers))
            fields, width = line.upper().split(), int(form["width"])
            # Numbers may touch; and some programs, SciPy too, write narrower than they declare.
            if len(fields) != due or not all(map(_NUMBER.fullmatch, fields)):
                fields = [line[i * width : (i + 1) * width].strip().upper() for i in range(due)]
                # Old programs leave out an exponent's plus, and fill a last line with zeros.
                fields = [re.sub(r"(?<=[ED]) (?=\d)", "+", text) for text in fields]
                fields += [x for x in line[due * width : 72].split() if _number(x.upper(), form)]
            found = [_number(text, form) for text in fields]
            if len(found) != due or not all(map(math.isfinite, found)):
                raise InputError(
                    f"{self.source}, line {number}: expected {due} finite number(s) in the format "
                    f"{form[0]}. Correct the line, or copy the file again."
                )
            numbers += found
        return np.array(numbers)


def _number(text: str, form: re.Match[str]) -> float:
    """Read a field as Fortran does, which implies a decimal point and a scale that it lacks."""
    if not (match := _NUMBER.fullmatch(text)):
        return math.nan
    if form["kind"] == "I":
        return float(text) if text.lstrip("+-").isdecimal() else math.nan
    exponent = int(match[2] or match[3] or -int(form["scale"] or 0))
    if "." not in match[1]:
        exponent -= int(form["decimals"] or 0)
    return float(f"{match[1]}e{exponent}")
