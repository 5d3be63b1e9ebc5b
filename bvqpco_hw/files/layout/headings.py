"""Where a table's numbers begin, and what the lines above them are.

A line is left out only if it cannot be a row whose value is spoilt or missing.
"""

import re
from collections import Counter
from dataclasses import dataclass

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.layout.lines import Line, split
from bvqpco_hw.files.layout.wording import has_word, is_label, is_unit, is_value, simplify
from bvqpco_hw.files.numerals import is_number

_SAMPLE = 50


@dataclass(frozen=True)
class Heading:
    """What stands above the numbers."""

    start: int
    """The number of the first line of values."""
    names: list[str]
    header: Line | None = None
    units: Line | None = None
    doubts: tuple[str, ...] = ()


def counts(cells: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    """Tell whether cells are consecutive whole numbers, as an index is."""
    return any(cells == [str(start + i) for i in range(len(cells))] for start in starts)


class HeadingFinder:
    """Compares a table's first lines with its last rows, which show the columns of numbers."""

    def __init__(
        self, lines: list[Line], delimiter: str, place: str, wanted: tuple[str, ...]
    ) -> None:
        self.delimiter, self.place, self.wanted = delimiter, place, set(map(simplify, wanted))
        self.lines = {line.number: line for line in lines}
        self.plain = [x for x in lines if x.cells and x.comment is None and not x.is_rule]
        rows = [line for line in self.plain[-_SAMPLE:] if line.has_number][::-1]
        if not rows:
            file, _, unit = place.rpartition(", ")
            last = f" Its last is {unit} {self.plain[-1].number}." if self.plain else ""
            raise InputError(
                f"{file} has no rows of numbers.{last} Check that it is the right file, and write "
                "plain numbers, like -1.5 or 2e3, without units."
            )
        self._last_row = rows[0]
        # Where no width has a majority, words are likelier to be the damage than numbers.
        if len({row.count for row in rows}) == len(rows) <= 3:
            rows.sort(key=lambda row: (-sum(map(is_number, row.cells)), row.count))
        self.count, self.agreeing = Counter(row.count for row in rows).most_common(1)[0]
        self.typical = [row for row in rows if row.count == self.count]
        self.width = max(len(row.cells) for row in self.typical)
        self.numeric = sorted(
            {i for row in self.typical for i, cell in enumerate(row.cells) if is_number(cell)}
        )

    @property
    def labelled(self) -> bool:
        """Whether the rows begin with names."""
        return 0 not in self.numeric and any(is_label(row.cells[0]) for row in self.typical)

    def find(self) -> Heading:
        """Tell the header and the units from the first rows, or refuse where that is a guess."""
        first = next(i for i in range(len(self.plain)) if self._begins(i))
        while first and self._is_spoilt(self.plain[first - 1], self.plain[first]):
            first -= 1
        start = self.plain[first].number
        if not first:
            return self._commented(start)
        last = self.plain[first - 1]
        between = (self.lines.get(number) for number in range(last.number + 1, start))
        if any(x and not x.cells for x in between) and (commented := self._commented(start)).names:
            return commented
        above = self._header_above(last)
        if above and not self._is_wanted(last):
            if self._is_units(last):
                return Heading(start, self._names(above), above, last)
            if len(self.numeric) == 1:
                return self._under_a_title(start, above, last)
            if self._is_wanted(above) or not self._names(last):
                return Heading(start, self._names(above), above, None if last.has_number else last)
        names = self._names(last)
        if not names and self.delimiter == " " and first == len(self.plain) - 1:
            names = last.cells if len(last.cells) == self.width + 1 else []  # Its row has a gap.
        return Heading(start, names, last) if names else self._commented(start)

    def may_be_row(self, comment: Line) -> bool:
        """Tell whether a line that begins like a comment could hold a row."""
        if comment.is_fence:
            return False
        if self.width == 1:
            return True
        if self.delimiter == " ":
            numbers = sum(map(is_number, comment.cells))
            return numbers >= max(len(self.numeric) - 1, 1)
        return comment.count > 1 and (comment.has_number or self.labelled)

    def _under_a_title(self, start: int, above: Line, last: Line) -> Heading:
        """Judge a word between a possible header and the only column of numbers."""
        unclear = (
            f"{self.place} {last.number}: {last.text.strip()[:40]!r} may be a header or a row "
            "whose value is spoilt."
        )
        fix = "leave an empty line between it and the title."
        measured = any(len(word) > 2 and is_unit(word) for word in above.text.split())
        titled = self._is_prose(above) and not (measured or self._is_wanted(above))
        if titled and self._names(last) and not self._is_prose(last):
            doubt = f"{unclear} It was read as the header. If it is, {fix}"
            return Heading(start, self._names(last), last, doubts=(doubt,))
        raise InputError(f"{unclear} Write a number there; or, if it is the header, {fix}")

    def _begins(self, index: int) -> bool:
        line = self.plain[index]
        if not line.has_number or self._numbers_columns(index):
            return False
        words = [i for i, cell in enumerate(line.cells) if has_word(cell)]
        if not words or index == len(self.plain) - 1:
            return True
        if line.count == self.count and not set(words) & set(self.numeric):
            return True
        # Words over the numbers: a row if another row follows, and else a title.
        following = self.plain[index + 1]
        if not following.has_number:
            return line is self._last_row
        apart = following.number > line.number + 1 and not self._header_above(line)
        if not self._fits(line) or (apart and not index and line.count > self.count + 1):
            return False
        header_follows = any(
            not later.has_number and self._names(later) and not self._lacks_values(later)
            for later in self.plain[index + 2 : index + _SAMPLE]
        )
        return not (header_follows and len(self.numeric) > 1 and not self._is_whole(following))

    def _is_whole(self, line: Line) -> bool:
        cells = line.cells
        return all(i < len(cells) and is_number(cells[i]) for i in self.numeric)

    def _fits(self, line: Line) -> bool:
        """Tell whether a line is a row but for one cell, which may have split or vanished."""
        if self.agreeing == 1 or (line.count == self.count and self.width > 1):
            return True
        if self.width == 1:
            return is_value(line.text.strip(" ,;|\t"))
        cells = [*line.cells, *[""] * (line.count - len(line.cells))]
        shift = line.count - self.count
        holes = (i for i in self.numeric if i >= len(cells) or not is_number(cells[i]))
        hole = next(holes, self.count)
        return all(i + shift >= 0 and is_number(cells[i + shift]) for i in self.numeric if i > hole)

    def _numbers_columns(self, index: int) -> bool:
        """Recognise numbered columns above numbered rows, as pandas writes them."""
        corner, *names = self.plain[index].cells
        below = [line.cells[0] for line in self.plain[index + 1 :]] if not corner else []
        starts = (0, 1) if len(names) > 1 else (0,)
        return bool(below) and any(counts(names, (s,)) and counts(below, (s,)) for s in starts)

    def _is_spoilt(self, line: Line, below: Line) -> bool:
        if line.has_number and not line.cells[0] and counts(line.cells[1:]):
            return False
        adjacent = line.number + 1 == below.number
        if line.has_number and not adjacent and line.count != self.count:
            return False
        if self._is_wanted(line) or (self._header_above(line) and self._is_units(line)):
            return False
        if not self._lacks_values(line):
            return False
        filled = [cell for cell in line.cells if cell]
        if not any(map(is_value, filled)) and len(filled) == 1:
            # A title fills one cell too, but a label stands right above the other labels.
            if self.delimiter == " ":
                return self.labelled and adjacent and self.width == 2
            return self.labelled and (adjacent or line.count > 1)
        return True

    def _lacks_values(self, line: Line) -> bool:
        if self.width == 1:
            return is_value(" ".join(line.cells))
        cells = [line.cells[i] for i in self.numeric if i < len(line.cells)]
        return all(is_value(cell, alone=len(cells) == 1) for cell in cells)

    def _header_above(self, line: Line) -> Line | None:
        """Give the line right above, if that could be the header."""
        number = line.number - 1
        while number in self.lines and self.lines[number].is_rule:
            number -= 1
        above = self.lines.get(number)
        if above is None or not (names := self._names(above)):
            return None
        if above.comment is not None and self._is_prose(above):
            return None
        return above if all(names[i] for i in self.numeric) else None

    def _is_prose(self, line: Line) -> bool:
        return self.width == 1 and " " in re.split(r" ?[(\[]", self._names(line)[0])[0]

    def _is_units(self, line: Line) -> bool:
        if self.width == 1:
            return is_unit(" ".join(line.cells))
        if self.labelled and has_word(line.cells[0]) and not is_unit(line.cells[0]):
            return simplify(line.cells[0]) in ("unit", "units")
        cells = [cell for cell in line.cells if cell.strip("-[]()")]
        return 2 * sum(map(is_unit, cells)) > len(cells) and not line.has_number

    def _is_wanted(self, line: Line) -> bool:
        return bool(self.wanted & set(map(simplify, self._names(line))))

    def _commented(self, start: int) -> Heading:
        """Take the names from a comment above the numbers, where numpy.savetxt writes them."""
        comments: list[Line] = []
        end = start - 1
        while end in self.lines and not self.lines[end].cells:
            end -= 1
        while (line := self.lines.get(end - len(comments))) and line.comment is not None:
            comments.append(line)
        if end < start - 1:  # Past an empty line, only plain names make a header.
            comments = [
                line for line in comments[:1] if self._names(line) and not self._is_prose(line)
            ]
        named = [line for line in comments if self._names(line) and not line.has_number]
        named.sort(key=lambda line: (not self._is_wanted(line), self._is_units(line)))
        return Heading(start, self._names(named[0]), named[0]) if named else Heading(start, [])

    def _names(self, line: Line) -> list[str]:
        """Give a line's cells as the columns' names, or nothing if they are too few."""
        text, names = line.text if line.comment is None else line.comment, line.cells
        if line.comment is not None:
            if re.match(r"[^,;\t|]*(: |=)", text) or line.is_fence:  # Such as "Date: 3 May".
                return []
            names = Line.of(0, "", split(text[:100_000], self.delimiter)).cells
            names = names if any(names[: line.indent]) else names[line.indent :]
        if self.delimiter == " " and self.width == 1:
            return [" ".join(names)] if names else []
        if self.delimiter == " " or (line.comment is not None and len(names) < self.width):
            spellings = (r"\s+", r"\s+(?![\s(\[])", r"\s{2,}", r"\s*[,;]\s*")
            text = re.sub(r"\s{3,}", "  ", text.strip())
            for cells in (names, *(re.split(gap, text) for gap in spellings)):
                if len(cells) == self.width:
                    return cells
        if len(names) == self.width - 1 > 0 and self._omits_corner(line):
            return ["", *names]
        return names if len(names) >= self.width and self.delimiter != " " else []

    def _omits_corner(self, line: Line) -> bool:
        """Recognise R's and pandas's header, which has no cell above the rows' names."""
        rows = sorted(self.typical, key=lambda row: row.number)
        quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in rows)
        if quoted and line.text.startswith('"'):
            return line.count == self.count - 1 and (self.labelled or rows[0].cells[0].isdigit())
        indexed = self.labelled or counts([row.cells[0] for row in rows], (0,))
        return self.delimiter == " " and line.text.startswith("  ") and indexed
