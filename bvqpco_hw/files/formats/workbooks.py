"""Excel's .xlsx workbooks, whose sheets are read as tables."""

import re
import warnings
import zipfile
from contextlib import closing
from typing import Any

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.formats.source import Source, check_unpacked
from bvqpco_hw.files.layout.lines import MAX_LINES, Line, check_extent
from bvqpco_hw.files.layout.table import Table
from bvqpco_hw.files.layout.wording import simplify

_LAST_ROW = 2**20


def read_workbook(
    source: Source, *, likely: tuple[str, ...], wanted: tuple[str, ...]
) -> tuple[Table, list[str]]:
    """Give one sheet's table, and the names of that sheet and then of the others."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _read_sheets(source)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{source} is a damaged Excel file ({error}). Save it again.") from None

    names = [name for name, lines in sheets.items() if any(line.has_number for line in lines)]
    headed = [name for name in names if _has_column(sheets[name], wanted)]
    names = list(sheets) if source.part or not names else headed if len(headed) == 1 else names
    chosen = source.choose(names, likely, "sheets")
    table = Table.arrange(sheets[chosen], "\t", f"{source}, sheet '{chosen}'", "row", wanted)
    return table, [chosen, *(name for name in sheets if name != chosen)]


def _has_column(lines: list[Line], wanted: tuple[str, ...]) -> bool:
    texts = {cell for line in lines if not line.has_number for cell in line.cells}
    return bool(set(map(simplify, texts)) & set(map(simplify, wanted)))


def _read_sheets(source: Source) -> dict[str, list[Line]]:
    from openpyxl import load_workbook

    with source.open() as file, source.open() as again:
        with zipfile.ZipFile(file) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), source)
        with (
            closing(load_workbook(file, read_only=True, data_only=True)) as values,
            closing(load_workbook(again, read_only=True)) as formulas,
        ):
            return {
                sheet.title: _read_lines(sheet, formulas[sheet.title], str(source))
                if source.part in ("", sheet.title)
                else []
                for sheet in values.worksheets
            }


def _read_lines(values: Any, formulas: Any, what: str) -> list[Line]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs declare too few rows, and others a million.
    lines, total = [], 0
    for number, row in enumerate(zip(values.values, formulas.values, strict=True), 1):
        # A formula that was never calculated shows as itself, and so is refused.
        cells = [
            _text(typed if value is None else value) for value, typed in zip(*row, strict=True)
        ]
        line = Line.of(number, "\t".join(cells).strip(), cells)
        counted = line.cells or number > _LAST_ROW
        check_extent(number if counted else 0, total := total + len(cells), what)
        if number <= MAX_LINES:
            lines.append(line)
    width = max((len(line.cells) for line in lines), default=0)
    return [Line(line.number, line.text, line.cells, width) for line in lines]


def _text(value: Any) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps the point from being taken for a thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return "" if value is None else str(value)
