"""The one reader of users' tables: numbers in rows, below any title and header."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.layout.headings import HeadingFinder, counts
from bvqpco_hw.files.layout.lines import Line, split_lines
from bvqpco_hw.files.layout.rows import collect_rows
from bvqpco_hw.files.layout.wording import is_label, is_unit, simplify
from bvqpco_hw.files.numerals import is_number, parse_numbers

_AXES = ("time", "step", "node", "index")
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+([eE][-+]?\d+)?)?")
_MOST_SHOWN = 4


@dataclass(frozen=True)
class Table:
    """Cells as text, so that a column nobody asks for may hold notes."""

    what: str
    """The file, for messages."""
    unit: str
    """What its rows are called: lines, or a sheet's rows."""
    delimiter: str
    names: list[str]
    rows: list[tuple[int, list[str]]]
    skipped: list[str]
    """All that the file holds beside the names and the rows."""
    doubts: list[str] = field(default_factory=list)
    """Warnings of another reading that the file allows."""

    @classmethod
    def parse(
        cls, text: str, what: str, *, wanted: tuple[str, ...] = (), square: bool = False
    ) -> "Table":
        """Read text. `wanted` names the one column to be read; `square` expects a matrix."""
        lines, delimiter = split_lines(text, what)
        doubts: list[str] = []
        if delimiter == "," and not square and _is_one_column(lines, wanted, what, doubts):
            lines = [Line.of(x.number, x.text, [",".join(x.cells)]) for x in lines]
            delimiter = " "
        table = cls.arrange(lines, delimiter, what, "line", wanted)
        return replace(table, doubts=[*doubts, *table.doubts])

    @classmethod
    def arrange(
        cls, lines: list[Line], delimiter: str, what: str, unit: str, wanted: tuple[str, ...]
    ) -> "Table":
        """Find the header and the rows among lines of cells."""
        lines = _unindent(_single_spaced(lines))
        finder = HeadingFinder(lines, delimiter, f"{what}, {unit}", wanted)
        heading = finder.find()
        rows = collect_rows(lines, heading, finder)
        width = len(heading.names) or max(len(row.cells) for row in rows)
        used = {line.number for line in (*rows, heading.header) if line}
        skipped = [
            f"{unit} {line.number} ({_quote(line.text) if line.cells else 'empty'})"
            for line in lines
            if line.number not in used
            and (line.cells or rows[0].number < line.number < rows[-1].number)
        ]
        cells = [(row.number, row.cells + [""] * (width - len(row.cells))) for row in rows]
        table = cls(what, unit, delimiter, heading.names, cells, skipped, list(heading.doubts))
        return table._without_labels()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.rows), len(self.rows[0][1])

    def numbers(self, *, real: bool = True) -> np.ndarray:
        """Give every cell."""
        cells = [(line, cell) for line, row in self.rows for cell in row]
        place = f"{self.what}, {self.unit}"
        return parse_numbers(cells, place, delimiter=self.delimiter, real=real).reshape(self.shape)

    def column(self, name: str) -> "Table":
        """Keep the column of that name, whatever its case and any unit in brackets."""
        places = self.find(name)
        if len(places) != 1:
            first = f"It has no header row: its values begin in {self.unit} {self.rows[0][0]}."
            found = suggest(name, self.names) if self.names else first
            raise InputError(f"{self.what} has {len(places)} columns named '{name}'. {found}")
        rows = [(line, [row[places[0]]]) for line, row in self.rows]
        return replace(self, names=[self.names[places[0]]], rows=rows)

    def vector(self, likely: tuple[str, ...]) -> "Table":
        """Keep the column with a `likely` name, or else the only column or row."""
        for name in likely:
            if self.find(name):
                return self.column(name)
        self.numbers(real=False)
        if min(self.shape) == 1 and not (self.names and simplify(self.names[0]) in _AXES):
            return self
        found = ", ".join(self.names) or f"{self.shape[1]} columns"
        fix = f"Keep only the column of values, or head it '{likely[0]}'."
        if self.delimiter == "," and self.shape[1] == 2 and not self.names:
            fix += " If the commas are decimal commas, write decimal points instead."
        raise InputError(
            f"{self.what} must hold one row or column of values, but has {found}. {fix}"
        )

    def find(self, name: str) -> list[int]:
        """List the places of the columns of a name."""
        exact = [place for place, found in enumerate(self.names) if found == name]
        keys = [simplify(found) for found in self.names]
        return exact or [place for place, key in enumerate(keys) if key == simplify(name)]

    def describe(self, taken: "Table") -> str:
        """Say what the table holds, which part of it was `taken`, and what was skipped."""
        first, last = self.rows[0][0], self.rows[-1][0]
        span = f"{self.unit} {first}" if first == last else f"{self.unit}s {first}-{last}"
        header = f"headed {_some(self.names)}" if self.names else "with no header"
        parts = [f"a {self.shape[0]} x {self.shape[1]} table in {span}, {header}"]
        values = [cell for _, row in taken.rows[: _MOST_SHOWN + 1] for cell in row]
        part = f"column {taken.names[0]}: " if taken.shape != self.shape else ""
        parts.append(f"read {part}{_some(values, ' ')}")
        more = len(self.skipped) - 2 * _MOST_SHOWN
        shown = self.skipped[: 2 * _MOST_SHOWN] + [f"and {more} more"] * (more > 0)
        return "; ".join([*parts, f"skipped {', '.join(shown) or 'nothing'}"])

    def numbered_header(self) -> list[str]:
        """Warn of a first row that may be the column numbers that pandas writes."""
        (line, first), *rest = self.rows
        decimals = rest and all("." in cell for cell in rest[0][1])
        if self.names or not (decimals and counts(first, (0,))):
            return []
        return [
            f"{self.what}, {self.unit} {line}: {_some(first)} was read as values. If pandas wrote "
            "it as the header, save the table with header=False."
        ]

    def _without_labels(self) -> "Table":
        """Drop a first column of row names, or the unnamed index that pandas and R write."""
        first = [cells[0] for _, cells in self.rows]
        if self.shape[1] > 1 and (
            all(map(is_label, first)) or (self.names[:1] == [""] and counts(first))
        ):
            rows = [(line, cells[1:]) for line, cells in self.rows]
            skipped = [f"the rows' names ({_some(first)})", *self.skipped]
            return replace(self, names=self.names[1:], rows=rows, skipped=skipped)
        return self


def _quote(text: str) -> str:
    text = " ".join(text.split())
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def _some(texts: list[str], between: str = ", ") -> str:
    shown = [text[:30] if text.isprintable() else repr(text[:30]) for text in texts[:_MOST_SHOWN]]
    return between.join(shown + ["..."] * (len(texts) > _MOST_SHOWN))


def _single_spaced(lines: list[Line]) -> list[Line]:
    """Leave out the empty lines of a file that has one after every line."""
    doubled = len(lines) > 5 and not any(line.text.strip() for line in lines[1::2])
    return lines[::2] if doubled else lines


def _unindent(lines: list[Line]) -> list[Line]:
    """A table that does not start in a sheet's first column has empty cells on its left."""
    plain = [line for line in lines if line.cells and line.comment is None]
    # A title may stand further left.
    tabular = [
        x.cells for x in plain if sum(map(bool, x.cells)) > 1 or (x.count > 1 and x.has_number)
    ]
    indent = min((next(i for i, cell in enumerate(row) if cell) for row in tabular), default=0)
    if not indent:
        return lines
    return [
        replace(line, indent=indent)
        if any(line.cells[:indent])
        else Line(line.number, line.text, line.cells[indent:], line.count - indent)
        for line in lines
    ]


def _is_one_column(lines: list[Line], wanted: tuple[str, ...], what: str, doubts: list) -> bool:
    """Tell whether commas are decimal commas, as in one column saved in much of Europe."""
    filled = [line for line in lines if line.cells]
    rows = [line for line in filled if line.has_number and line.comment is None]
    joined = [row.text.strip() for row in rows]
    if not all(map(is_number, joined)) or all(len(row.cells) == 1 for row in rows):
        return False
    above = [line for line in filled if line.number < rows[0].number]
    if len(above) > 1 and above[-1].comment is not None and above[-2].comment is None:
        above = above[:-1] if above[-2].number + 1 == above[-1].number else above
    if len(above) > 1 and is_unit(above[-1].text):
        above.pop()
    if above and above[-1].count > 1:
        return False
    stacked = len(above) > 1 and above[-2].number + 2 == rows[0].number
    if stacked and re.fullmatch(r"\s*\w+\s*", above[-2].text):
        return True  # A name, and then a spoilt value or the header under a title.
    name = (above[-1].comment or above[-1].cells[0]) if above else ""
    plain = all(map(_DECIMAL_COMMA.fullmatch, joined))
    uneven = any(row.count == 1 for row in rows)
    padded = plain and any(re.search(r",0\d", text) for text in joined)
    if simplify(name) in map(simplify, wanted) or (uneven and (wanted or name)):
        return True
    apart = (
        not above
        or above[-1].comment
        or not lines[above[-1].number - lines[0].number + 1].text.strip()
    )
    unclear = f"{what}, line {rows[0].number}: {joined[0]!r} may be one number or two."
    titled = " " in re.split(r" ?[(\[]", name)[0]
    if apart and not padded:
        if plain and name and not titled:
            doubts.append(f"{unclear} It was read as two, under the title {_quote(name)}.")
        return False
    if apart or not plain or (titled and not padded):
        raise InputError(
            f"{unclear} Head each column with a name of one word, or write decimal points "
            "instead of decimal commas."
        )
    digits = all(re.fullmatch(r"-?\d,\d", text) for text in joined)
    if len(rows) == 2 and digits and name.istitle() and not wanted:
        doubts.append(f"{unclear} The file was read as a 2 x 2 matrix under a title.")
        return False
    if (len(rows) == 2 and not wanted) or (rows[1:] and counts([row.cells[0] for row in rows])):
        doubts.append(f"{unclear} It was read as one, since there is one name above it.")
    return True
