"""A table's rows below its heading: none is dropped, and no cell moves to another column."""

import re
from collections import Counter

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.layout.headings import Heading, HeadingFinder
from bvqpco_hw.files.layout.lines import Line
from bvqpco_hw.files.layout.wording import simplify
from bvqpco_hw.files.numerals import is_number

_SUMS = ("total", "totals", "grandtotal", "sum")


def collect_rows(lines: list[Line], heading: Heading, finder: HeadingFinder) -> list[Line]:
    """Give the lines of values, and refuse any other line that might have held one."""
    place, single = finder.place, finder.width == 1 and len(heading.names) < 2
    top = heading.units or heading.header
    opened = top.number + 1 if top and top.comment is None else heading.start
    last = finder.plain[-1].number
    before = [x for x in lines if x.number < heading.start and x.text.strip()][-1:]
    rows, rules = [], 0
    for line in lines:
        if line.number < opened:
            if single and top and top.number < line.number and not line.cells:
                raise _missing(line, place)
            if line in before and _leads(line, heading, finder):
                raise _unclear(line, place)
        elif not line.cells:
            if single and (line.text.strip() or line.number < last):
                raise _missing(line, place)
        elif line.is_rule and not heading.start <= line.number <= last:
            underlines = "|" in line.text and line.number < heading.start and not rules
            rules += 1
            if single and not underlines and _is_short(line):
                raise _unclear(line, place)
        elif line.comment is None:
            rows.append(line)
        elif finder.may_be_row(line):
            raise _unclear(line, place)
    _check_widths(rows, heading, place)
    summaries = _SUMS if finder.labelled else (*_SUMS, "mean", "average")
    if len(rows) > 2 and simplify(rows[-1].cells[0]).rstrip(":") in summaries:
        raise InputError(
            f"{place} {rows[-1].number}: {rows[-1].cells[0]!r} seems to sum up the rows above. "
            "Delete that row, or give it another name if it is one of them."
        )
    return rows


def _leads(line: Line, heading: Heading, finder: HeadingFinder) -> bool:
    """Tell whether the line above the first numbers is a row that only looks like no row."""
    if not line.cells:
        return finder.width == 1 and bool(line.text.strip())
    if line.is_rule:
        return finder.width == 1 and _is_short(line)
    if line.comment is None or line.is_fence:
        return False
    if finder.width == 1:
        # A column too narrow for its number shows as ###, but a banner has two such lines.
        repeated = sum(other.text == line.text for other in finder.lines.values()) > 1
        return not repeated and bool(re.fullmatch(r"\s*#{3,9}\s*", line.text))
    shaped = all(i < len(line.cells) and is_number(line.cells[i]) for i in finder.numeric if i)
    if not shaped or line is heading.header or line.count != finder.count:
        return False
    return not is_number(line.cells[0].lstrip("#%/ ")) or finder.labelled


def _is_short(rule: Line) -> bool:
    """Tell whether a rule is short enough to stand for a missing value."""
    return len(rule.text.strip("| \t")) < 4


def _missing(line: Line, place: str) -> InputError:
    return InputError(
        f"{place} {line.number}: a value is missing. Fill it in, with 0 where that is meant, or "
        "delete the empty line."
    )


def _unclear(line: Line, place: str) -> InputError:
    return InputError(
        f"{place} {line.number}: {line.text.strip()[:40]!r} may be a row or a remark. "
        "Write its values without the mark, or delete the line."
    )


def _check_widths(rows: list[Line], heading: Heading, place: str) -> None:
    """Refuse a row with a cell too many or too few, unless it only leaves out a last remark."""
    named = len(heading.names)
    usual = Counter(row.count for row in rows if row.count >= named).most_common(1)
    regular = [row for row in rows if usual and row.count == usual[0][0]]
    width = named or max(len(row.cells) for row in regular)
    odd = [row for row in rows if len(row.cells) > width or not usual or row.count != usual[0][0]]
    if not odd:
        return
    reach = max((_reach(row) for row in regular), default=0)
    for row in odd:
        if len(row.cells) == _reach(row) == reach <= width:
            continue
        other = next((x for x in (*regular, heading.header) if x and x is not row), row)
        size = len(row.cells) if len(row.cells) != width else row.count
        raise InputError(
            f"{place} {row.number}: this row is {size} wide, but the table is {width}, as in "
            f"{place.split()[-1]} {other.number}. Fill in every cell, write numbers with a decimal "
            "point, and put quotes around a text that holds the delimiter."
        )


def _reach(row: Line) -> int:
    """Count the cells up to a row's last number."""
    return next((i for i in range(len(row.cells), 0, -1) if is_number(row.cells[i - 1])), 0)
