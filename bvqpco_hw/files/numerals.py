"""Numbers as spreadsheets and other programs print them, with a decimal point or a comma."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import UNREADABLE

Cell = tuple[int, str]
"""A line number, and a text on that line."""

_SPACES = " '\u00a0\u202f\u2009\u2019"
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#\S+", re.IGNORECASE)
_COMPLEX = re.compile(r"\(?[-+\d.,eE ]*\d ?(i|j|im)\)?")


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+|\d*"
    return re.compile(
        rf"([-+]?)(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*))?(?:[eEdD]([-+]?\d+))?"
    )


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")


def looks_numeric(text: str) -> bool:
    """Tell a value, even a spoilt or missing one, from a name or a title."""
    if _MISSING.fullmatch(text) or (text and not text.strip(UNREADABLE)):
        return True
    return bool(re.match(r"\W{0,3}\d", text)) and len(re.findall(r"[^\W\d]{2,}", text)) < 2


def parse_numbers(cells: Sequence[Cell], path: Path, *, delimiter: str) -> np.ndarray:
    """Read cells under the one decimal mark that fits them all; refuse if both do and disagree."""
    texts = [text.replace("\u2212", "-") for _, text in cells]
    point = np.array([_parse(text, _WITH_POINT) for text in texts])
    # Only a semicolon casts doubt on a point, and only a semicolon vouches for a comma.
    if np.isfinite(point).all() and delimiter != ";" and not any("," in text for text in texts):
        return point
    comma = np.array([_parse(text, _WITH_COMMA) for text in texts])
    readings = [values for values in (comma, point) if np.isfinite(values).all()]
    if not readings:
        spoilt = ~np.isfinite(point) & ~np.isfinite(comma)
        line, text = cells[int(np.argmax(spoilt if spoilt.any() else ~np.isfinite(point)))]
        raise InputError(f"{path}, line {line}: {_fault(text, mixed=not spoilt.any())}")
    for place in np.flatnonzero(readings[0] != readings[-1]):
        line, text = cells[place]
        if delimiter != ";" or "." in text:
            raise InputError(
                f"{path}, line {line}: '{text}' is ambiguous: it may be {point[place]:g} or "
                f"{comma[place]:g}. Remove thousands separators, or show a fourth decimal."
            )
    return readings[0]


def _parse(text: str, spelling: re.Pattern[str]) -> float:
    if not (match := spelling.fullmatch(text)):
        return math.nan
    sign, whole, fraction, exponent = match.groups("0")
    digits = whole if whole.isdigit() else "".join(filter(str.isdigit, whole))
    return float(f"{sign}0{digits}.{fraction}e{exponent}")


def _fault(text: str, *, mixed: bool) -> str:
    shown = repr(text[:40])
    if mixed:
        return f"{shown} has a decimal comma, but other numbers have a point. Use one throughout."
    if not text:
        return "a value is missing. Fill in every cell, with 0 where that is meant."
    if _MISSING.fullmatch(text) or math.isinf(_parse(text, _WITH_POINT)):
        return f"{shown} is non-finite or missing. Replace it with a finite number."
    if _COMPLEX.fullmatch(text[:100]):
        return f"{shown} is complex. Only real systems are supported."
    if UNREADABLE in text:
        return f"{shown} has a letter that is not UTF-8. Save the file as UTF-8."
    return f"{shown} is not a number. Write plain numbers, like -1.5 or 2e3, without units."
