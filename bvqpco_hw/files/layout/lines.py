"""From a table's text to lines of cells."""

import csv
import re
from dataclasses import dataclass
from functools import cached_property

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.numerals import MISSING, is_number

MAX_CELLS = 2**20
MAX_LINES = 2**16

_SAMPLE = 50
_MOST_WRAPPED = 6
_MARK = re.compile(r"\s*([#%](?!\d)|//|```)[#%]*\s*")
_RULE = re.compile(r"[\s|+:]*(---|===|:--|--:)[\s|+:=-]*")
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([-+]) (?=[\d.]+([eE][-+]?\d+)?(i|j|im)\b)")


@dataclass(eq=False)
class Line:
    """A line of text or a row of a sheet."""

    number: int
    text: str
    cells: list[str]
    """Without the empty ones at its end."""
    count: int
    """How many cells its delimiters mark out, empty or not."""
    indent: int = 0
    """The empty columns left of the table, which a comment's text still has."""

    @cached_property
    def comment(self) -> str | None:
        """What follows a comment's mark, if the line begins with one."""
        return _uncomment(self.text)

    @property
    def is_fence(self) -> bool:
        """Whether it opens or closes a block of Markdown."""
        return self.text.lstrip().startswith("```")

    @property
    def is_rule(self) -> bool:
        """Whether it is drawn with dashes, as under a header."""
        return bool(_RULE.fullmatch(self.text[:1000]))

    @cached_property
    def has_number(self) -> bool:
        """Whether any cell is a number."""
        return any(map(is_number, self.cells))

    @classmethod
    def of(cls, number: int, text: str, cells: list[str]) -> "Line":
        """Trim cells."""
        cells = [cell.strip() for cell in cells]
        count = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        return cls(number, text, cells, count)


def check_extent(lines: int, cells: int, what: str) -> None:
    """Refuse a table past the limits."""
    if lines > MAX_LINES or cells > MAX_CELLS:
        limit = f"{MAX_LINES} rows" if lines > MAX_LINES else f"{MAX_CELLS} cells"
        raise InputError(f"{what} is too large: the limit for a table is {limit}.")


def split_lines(text: str, what: str) -> tuple[list[Line], str]:
    """Give every line's cells, and the delimiter between them."""
    text = re.sub("[\ufeff\u200b]", "", text).rstrip("\n")
    check_extent(text.count("\n") // 2, 0, what)
    texts = _unwrap(text.split("\n"))
    check_extent(sum(bool(line.strip()) for line in texts), 0, what)
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', texts[0])
    content = [line for line in texts[bool(declared) :] if re.search(r'[^\s,;|"]', line)]
    plain = [
        line for line in content if _uncomment(line) is None and not _RULE.fullmatch(line[:1000])
    ]
    delimiter = declared[1] if declared else _detect(plain[-_SAMPLE:], content[-_SAMPLE:], what)
    lines, total = [], 0
    for number, line in list(enumerate(texts, 1))[bool(declared) :]:
        check_extent(0, total + line.count(delimiter) * (delimiter != " "), what)
        try:
            lines.append(Line.of(number, line, split(line, delimiter)))
        except csv.Error as error:
            raise InputError(f"{what}, line {number}: it is not a table row ({error}).") from None
        check_extent(0, total := total + lines[-1].count, what)
    return lines, delimiter


def split(text: str, delimiter: str) -> list[str]:
    """Cut one line into cells."""
    if delimiter == " ":
        text = _SPACED_COMPLEX.sub(r"\1", text.replace("\t", " ").strip())
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _unwrap(texts: list[str]) -> list[str]:
    """Move each quoted cell that has line breaks onto its last line."""
    for first, text in enumerate(texts):
        if text.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]+$', text[-2000:]):
            for last in range(first + 1, min(first + _MOST_WRAPPED, len(texts))):
                inside, quote, after = texts[last].partition('"')
                if any(is_number(cell.strip()) for cell in re.split("[,;\t]", inside)):
                    break  # It may be a row.
                if quote:
                    if after[:1] in ",;\t":
                        joined = " ".join(texts[first : last + 1])
                        texts[first : last + 1] = [*[""] * (last - first), joined]
                    break
    return texts


def _uncomment(text: str) -> str | None:
    if not (mark := _MARK.match(text)):
        return None
    # A spreadsheet's errors begin with # too.
    first = re.split(r"[\s,;|]", text.strip()[:50])[0]
    return None if first.strip("#") and MISSING.fullmatch(first) else text[mark.end() :]


def _detect(plain: list[str], content: list[str], what: str) -> str:
    """Judge by the last rows, since a title may hold any punctuation."""
    rows = [re.sub(r'"[^"]*"', _mask, line[:2000]).replace('"', "?") for line in plain] or [""]
    rows = [re.sub(r"([,;])[ \t]+", r"\1 ", row) if ",\t" in row else row for row in rows]
    if not any("\t" in row.strip() for row in [*rows, *content]):
        rows = [row.strip() for row in rows]
    order = ";\t|, "
    for rank, delimiter in enumerate(order[:-1]):
        above = len(rows)
        while above and delimiter in rows[above - 1]:
            above -= 1
        run = rows[above:]
        if not any(_has_number(row, delimiter) for row in run):
            continue
        # A stray mark in the last row does not outvote the rows above it.
        stray = above > 0 and len(run) == 1
        if stray and any(_alike(rows[above - 1], run[0], other) for other in order[rank + 1 :]):
            continue
        return " " if delimiter == "," and _is_spaced(run, above > 0, what) else delimiter
    # The last row may lack a delimiter that the others have.
    for delimiter in order[:-1]:
        cut = [row for row in rows[-3:] if delimiter in row and not _spaced(row)]
        if any(is_number(split(row, delimiter)[0].strip()) for row in cut):
            return delimiter
    return " "


def _mask(quoted: re.Match[str]) -> str:
    text = quoted[0].strip('" ')
    return "0" if is_number(text) else "x"


def _has_number(row: str, delimiter: str) -> bool:
    return any(is_number(cell.strip()) for cell in split(row, delimiter))


def _alike(row: str, last: str, delimiter: str) -> bool:
    count = len(split(row, delimiter))
    enough = count > 1 or (delimiter == " " and "," not in last)
    return enough and count == len(split(last, delimiter)) and _has_number(row, delimiter)


def _spaced(row: str) -> bool:
    """Tell whether spaces can be the delimiter, with any commas inside numbers."""
    words = row.split()
    inside = all(is_number(word) and word.strip(",") == word for word in words if "," in word)
    return len(words) > 1 and inside


def _is_spaced(rows: list[str], headed: bool, what: str) -> bool:
    """Tell decimal commas between spaces from spaces between commas."""
    if not _has_number(rows[0], ",") and rows[0].count(",") == rows[len(rows) // 2].count(","):
        return False
    rows = [row for row in rows if _has_number(row, " ") or _has_number(row, ",")]
    if 2 * sum(map(_spaced, rows)) < len(rows):
        return False
    if not headed and all(re.fullmatch(r"\s*[^\W\d][^,]*,\d+\s*", row) for row in rows):
        raise InputError(
            f"{what}, line 1 and below: the comma in {rows[0].strip()[:40]!r} may be a decimal "
            "comma or part two columns. Add a header row."
        )
    return True
