"""The one reader of users' tables: numbers in rows, below any title and header."""

import csv
import itertools
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.numerals import looks_numeric, parse_numbers
from bvqpco_hw.files.text import read_text

MAX_CELLS = 2**20
_MAX_LINES = 2**16

Row = tuple[int, list[str]]

_AXES = ("time", "step", "node", "index")
_UNIT = re.compile(r"[-sK]|[(\[].*|\S*[/°]\S*")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/[AV]|#*\s*$)|%|//|```)")
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+([eE][-+]?\d+)?)?")


def read_table(path: str | PathLike[str], *, column: str | None = None) -> np.ndarray:
    """Read a text table as a 2-D array, or one named column of it as a vector."""
    if column is None:
        return Table.read(Path(path)).numbers()
    return Table.read(Path(path), wanted=(column,)).column(column)


@dataclass(frozen=True)
class Table:
    """Cells as text, so that a column nobody asks for may hold notes."""

    path: Path
    delimiter: str
    names: list[str]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path, *, wanted: tuple[str, ...] = ()) -> "Table":
        """Find a file's delimiter, header and rows. `wanted` names the one column to be read."""
        lines = _content_lines(path)
        delimiter = _detect_delimiter([line for _, line in lines])
        rows = _split(lines, delimiter, path)
        start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, rows)), None)
        if start is None:
            raise InputError(f"{path} has no rows of numbers. Check that it is the right file.")
        headers, rows = [cells for _, cells in rows[:start]], rows[start:]
        if delimiter == "," and wanted and _is_one_column(headers, rows, wanted):
            delimiter, rows = " ", [(line, [",".join(cells)]) for line, cells in rows]
        names = _choose_names(headers, len(rows[0][1]), delimiter)
        width = len(names or rows[0][1])
        for line, cells in rows:
            if len(cells) > width or (len(cells) < width and not names):
                raise InputError(
                    f"{path}, line {line}: this row is {len(cells)} wide, but the table is "
                    f"{width}. Fill in every cell, and write numbers with a decimal point."
                )
            cells += [""] * (width - len(cells))
        return cls(path, delimiter, names, rows)._without_labels()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.rows), len(self.rows[0][1])

    def numbers(self) -> np.ndarray:
        """Give every cell."""
        cells = [(line, cell) for line, row in self.rows for cell in row]
        return parse_numbers(cells, self.path, delimiter=self.delimiter).reshape(self.shape)

    def column(self, name: str) -> np.ndarray:
        """Give the column of that name, whatever its case and any unit in brackets."""
        places = self._find(name)
        if len(places) != 1:
            found = suggest(name, self.names) if self.names else "It has no header row."
            raise InputError(f"{self.path} has {len(places)} columns named '{name}'. {found}")
        cells = [(line, row[places[0]]) for line, row in self.rows]
        return parse_numbers(cells, self.path, delimiter=self.delimiter)

    def vector(self, likely: tuple[str, ...]) -> np.ndarray:
        """Give the column with a `likely` name, or else the only column or row."""
        for name in likely:
            if self._find(name):
                return self.column(name)
        if min(self.numbers().shape) == 1 and not (
            self.names and _simplify(self.names[0]) in _AXES
        ):
            return self.numbers().ravel()
        found = ", ".join(self.names) or f"{self.shape[1]} columns"
        fix = f"Keep only the column of values, or head it '{likely[0]}'."
        if self.delimiter == "," and self.shape[1] == 2 and not self.names:
            fix += " If the commas are decimal commas, write decimal points instead."
        raise InputError(
            f"{self.path} must hold one row or column of values, but has {found}. {fix}"
        )

    def _find(self, name: str) -> list[int]:
        exact = [place for place, found in enumerate(self.names) if found == name]
        keys = [_simplify(found) for found in self.names]
        return exact or [place for place, key in enumerate(keys) if key == _simplify(name)]

    def _without_labels(self) -> "Table":
        """Drop a first column of row names, or the unnamed index that pandas and R write."""
        first = [cells[0] for _, cells in self.rows]
        named = all(cell[:1].isalpha() and not looks_numeric(cell) for cell in first)
        if self.shape[1] > 1 and (named or (self.names[:1] == [""] and _counts(first))):
            rows = [(line, cells[1:]) for line, cells in self.rows]
            return Table(self.path, self.delimiter, self.names[1:], rows)
        return self


def _simplify(name: str) -> str:
    return re.sub(r"[\s_-]+", "", re.split(r"[(\[]", name)[0]).casefold()


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _content_lines(path: Path) -> list[tuple[int, str]]:
    text = re.sub("[\ufeff\u200b]", "", read_text(path, lenient=True))
    numbered = enumerate(text.split("\n"), 1)
    kept = (
        (number, line)
        for number, line in numbered
        if re.search(r'[^\s,;|"]', line) and not (_COMMENT.match(line) or line.startswith("sep="))
    )
    lines = list(itertools.islice(kept, _MAX_LINES + 1))
    if len(lines) > _MAX_LINES:
        raise InputError(f"{path} is too large: the limit for a table is {_MAX_LINES} rows.")
    return lines


def _detect_delimiter(lines: list[str]) -> str:
    """Judge by the last rows without words, since a title may hold any punctuation."""
    sample = [re.sub(r'"[^"]*"', "0", line[:1000]) for line in lines[-100:]] or [""]
    sample = [line for line in sample if not re.search(r"[^\W\d]{2}", line)] or sample[-1:]
    last = sample[-1].strip() if "," in sample[-1] else sample[-1]
    for delimiter in ";|\t":
        if delimiter in last:
            return delimiter
    spaces_between_numbers = re.fullmatch(r" *(\S*\d +)+\S*\d *", last)
    return "," if any("," in line for line in sample) and not spaces_between_numbers else " "


def _split(lines: list[tuple[int, str]], delimiter: str, path: Path) -> list[Row]:
    rows, count = [], 0
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: it is not a table row ({error}).") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append((number, cells))
        if (count := count + len(cells)) > MAX_CELLS:
            raise InputError(f"{path} is too large: the limit for a table is {MAX_CELLS} cells.")
    # A table that does not start in a sheet's first column is saved with empty cells on its left.
    indents = (next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    indent = min(indents, default=0)
    return [(number, cells[indent:]) for number, cells in rows]


def _choose_names(headers: list[list[str]], width: int, delimiter: str) -> list[str]:
    if not headers:
        return []
    units_last = len(headers) > 1 and any(map(_UNIT.fullmatch, headers[-1]))
    names = headers[-2 if units_last else -1]
    if delimiter != " ":
        return names if len(names) >= width else []  # A row of numbers may end in empty cells.
    if width == 1:
        return [" ".join(names)]
    return names if len(names) == width else []


def _is_data(cells: list[str], rows: list[Row]) -> bool:
    if not any(map(looks_numeric, cells)):
        return False
    if not cells[0] and _counts(cells[1:]) and _counts([row[0] for _, row in rows[1:]]):
        return False  # Numbered columns above numbered rows.
    # A title may hold a number, but it is not as wide as the table, and has words over numbers.
    last = rows[-1][1]
    return len(cells) == len(last) or not any(
        looks_numeric(below) and not looks_numeric(cell) and re.search(r"[^\W\d]{3}", cell)
        for cell, below in zip(cells, last, strict=False)
    )


def _is_one_column(headers: list[list[str]], rows: list[Row], wanted: tuple[str, ...]) -> bool:
    """Tell whether commas can only be decimal commas, as in one column saved in much of Europe."""
    if not all(_DECIMAL_COMMA.fullmatch(",".join(cells)) for _, cells in rows):
        return False
    wholes = [float(cells[0].replace("\u2212", "-")) for _, cells in rows]
    could_be_an_index = all(a < b for a, b in itertools.pairwise(wholes))
    if headers and len(headers[-1]) > 1:
        return False
    headed = bool(headers) and _simplify(headers[-1][0]) in map(_simplify, wanted)
    return (headed or any(len(cells) == 1 for _, cells in rows)) and not could_be_an_index
