"""Results as HTML tables, for notebooks. All text is escaped."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from html import escape
from inspect import get_annotations
from typing import Any

_MOST_ROWS = 60
_FOLDED = ("jobs", "earlier", "cells", "snapshot", "definition")


def to_html(result: Any) -> str:
    """Lay out a dataclass: its plain fields in one table, and each list of records in another."""
    values = {name: value for name, value in _fields(result).items() if _is_filled(value)}
    records = {name: value for name, value in values.items() if _is_list(value, is_dataclass)}
    series = {name: value for name, value in values.items() if _is_list(value, _is_float)}
    if len({len(column) for column in series.values()}) > 1:
        series = {}
    parts = []
    if series:
        rows = [(index, *row) for index, row in enumerate(zip(*series.values(), strict=True))]
        parts.append(_table(["#", *series], rows))
    parts.append(
        "<table>"
        + "".join(
            f'<tr><th style="text-align:left">{escape(name)}</th>'
            f'<td style="text-align:left">{_fold(name, _cell(value))}</td></tr>'
            for name, value in values.items()
            if name not in records and name not in series
        )
        + "</table>"
    )
    for name, listed in records.items():
        opened = "" if name in _FOLDED else " open"
        summary = f"<summary>{escape(name)} ({len(listed)})</summary>"
        parts.append(f"<details{opened}>{summary}{_records(listed)}</details>")
    # The classes keep dollar signs from being typeset as mathematics.
    title = f"<b>{escape(type(result).__name__)}</b>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}{"".join(parts)}</div>'


def _fields(record: Any) -> dict[str, Any]:
    """Give a record's own fields, and then those that it shares with others."""
    values = {item.name: getattr(record, item.name) for item in fields(record)}
    declared = (name for kind in type(record).__mro__ for name in get_annotations(kind))
    return {name: values[name] for name in declared if name in values}


def _is_filled(value: Any) -> bool:
    return value is not None and not (isinstance(value, str | list | dict) and not value)


def _is_float(value: Any) -> bool:
    return isinstance(value, float)


def _is_list(value: Any, test: Any) -> bool:
    return isinstance(value, list) and all(map(test, value))


def _fold(name: str, html: str) -> str:
    return f"<details><summary>show</summary>{html}</details>" if name in _FOLDED else html


def _records(records: Sequence[Any]) -> str:
    rows = [_fields(record) for record in records]
    names = [name for name in rows[0] if any(_is_filled(row[name]) for row in rows)]
    return _table(names, [[row[name] for name in names] for row in rows])


def _table(names: Iterable[str], rows: Sequence[Sequence[Any]]) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_cell(cell)}</{tag}>' for cell in cells)}</tr>"

    if len(rows) > _MOST_ROWS:
        gap = [f"({len(rows) - _MOST_ROWS} more)", *["..."] * (len(rows[0]) - 1)]
        rows = [*rows[: _MOST_ROWS // 2], gap, *rows[-_MOST_ROWS // 2 :]]
    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', names)}</thead><tbody>{body}</tbody></table>"


def _cell(value: Any) -> str:
    if is_dataclass(value):
        value = _fields(value)
    if isinstance(value, dict):
        pairs = ((key, item) for key, item in value.items() if _is_filled(item))
        return ", ".join(f"{_cell(key)}={_nested(item)}" for key, item in pairs)
    if isinstance(value, list | tuple):
        wordy = any(isinstance(item, str) and " " in item for item in value)
        return ("<br>" if wordy else ", ").join(map(_nested, value))
    if isinstance(value, float):
        return f"{value:.7g}" if math.isfinite(value) else "unknown"
    return "" if value is None else escape(str(value))


def _nested(value: Any) -> str:
    compound = is_dataclass(value) or isinstance(value, dict | list | tuple)
    return f"({_cell(value)})" if compound else _cell(value)
