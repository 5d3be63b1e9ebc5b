"""Numbers as spreadsheets and other programs print them, with a decimal point or a comma."""

import math
import re
from collections.abc import Sequence

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import beyond_rounding
from bvqpco_hw.files.text import UNREADABLE

Cell = tuple[int, str]
"""A line number, and a text on that line."""

MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞)|<?n[./]?[ad]\.?>?|nat|null|none|nil|missing|undefined|tbd"
    r"|blank|empty|lost|failed|invalid|unknown"
    r"|true|false|(?-i:#[A-Z][^\sa-z]*[!?]|#N[/A-Z]{1,2}|#+)|err:\d+",
    re.IGNORECASE,
)
"""What programs and people write where there is no value."""

_SPACES = " '\u00a0\u202f\u2009\u2019"
_LONGEST = 400
_PLAIN = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")
_PART = r"[\d.,]+(?:[eEdD][-+]?\d+)?"
_COMPLEX = re.compile(
    rf"\(?(?:(?P<real>[-+]?{_PART}) ?(?=[-+]))?(?:\+?(?P<minus>-)|(?P<plus>\+))? ?"
    rf"(?P<imag>{_PART})?\*?(?:[ijIJ]|im)\)?"
)


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+(?!.*[eEdD])|\d*"
    return re.compile(
        rf"([-+]?)(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*))?(?:[eEdD]([-+]?\d+))?"
    )


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")


def is_number(text: str) -> bool:
    """Tell whether a text is a real or complex number under either decimal mark."""
    if len(text) < _LONGEST and _PLAIN.fullmatch(text):
        return True
    return len(text) < _LONGEST and all(
        _WITH_POINT.fullmatch(part) or _WITH_COMMA.fullmatch(part) for part in _parts(text)
    )


def parse_numbers(
    cells: Sequence[Cell], place: str, *, delimiter: str, real: bool = True
) -> np.ndarray:
    """Read cells, whose line numbers follow `place` in messages, as real or complex numbers."""
    if delimiter != ";" and all(_PLAIN.fullmatch(text) for _, text in cells):
        plain = np.array([float(text) for _, text in cells])
        if np.isfinite(plain).all():
            return plain
    parts = [_parts(text) for _, text in cells]
    reals = [(line, part[0]) for (line, _), part in zip(cells, parts, strict=True)]
    mixed = [index for index, part in enumerate(parts) if len(part) == 2]
    imaginary = [(cells[index][0], parts[index][1]) for index in mixed]
    values = _parse_reals([*reals, *imaginary], place, delimiter)
    if not mixed:
        return values
    numbers = values[: len(cells)].astype(complex)
    numbers.imag[mixed] = values[len(cells) :]
    if real and (truly := beyond_rounding(numbers)).any():
        line, text = cells[int(np.argmax(truly))]
        raise InputError(f"{place} {line}: {text!r} is complex. Only `solve` takes such numbers.")
    return numbers.real if real else numbers


def _parts(text: str) -> tuple[str, ...]:
    """Split a complex number into its two parts. Any other text is one part."""
    text = text.replace("\u2212", "-")
    match = text[-1:] in "ijIJm)" and len(text) < _LONGEST and _COMPLEX.fullmatch(text)
    if not match or not (match["imag"] or match["minus"] or match["plus"]):
        return (text,)
    return match["real"] or "0", (match["minus"] or "") + (match["imag"] or "1")


def _parse_reals(cells: Sequence[Cell], place: str, delimiter: str) -> np.ndarray:
    """Read cells under the one decimal mark that fits them all; refuse if both do and disagree."""
    texts = [text for _, text in cells]
    point = np.array([_parse(text, _WITH_POINT) for text in texts])
    # Only a semicolon casts doubt on a point, and only a semicolon vouches for a comma.
    if np.isfinite(point).all() and delimiter != ";" and not any("," in text for text in texts):
        return point
    comma = np.array([_parse(text, _WITH_COMMA) for text in texts])
    no_point, no_comma = ~np.isfinite(point), ~np.isfinite(comma)
    if (spoilt := no_point & no_comma).any():
        line, text = cells[int(np.argmax(spoilt))]
        raise InputError(f"{place} {line}: {_fault(text)}")
    if no_point.any() and no_comma.any():
        rare, usual = sorted((no_point, no_comma), key=np.count_nonzero)
        raise _two_marks(cells[int(np.argmax(rare))], cells[int(np.argmax(usual))], place)
    values, settling = (point, no_comma) if no_comma.any() else (comma, no_point)
    twofold = np.flatnonzero((point != comma) & ~settling)
    grouped = [index for index in twofold if ("," if values is point else ".") in texts[index]]
    if not settling.any():
        for index in grouped if delimiter == ";" else twofold:
            raise InputError(
                f"{place} {cells[index][0]}: '{texts[index]}' is ambiguous: it may be "
                f"{point[index]:g} or {comma[index]:g}. Remove thousands separators, or show a "
                "fourth decimal."
            )
    elif grouped and np.count_nonzero(settling) == 1:
        # One slip of the decimal mark must not multiply the other values by a thousand.
        witness = cells[int(np.argmax(settling))]
        vouched = delimiter == ("," if values is point else ";") and len(grouped) == 1
        if not vouched and len(re.findall("[.,]", witness[1])) < 2:
            raise _two_marks(witness, cells[grouped[0]], place)
    return values


def _parse(text: str, spelling: re.Pattern[str]) -> float:
    if len(text) >= _LONGEST or not (match := spelling.fullmatch(text)):
        return math.nan
    sign, whole, fraction, exponent = match.groups("0")
    digits = whole if whole.isdigit() else "".join(filter(str.isdigit, whole))
    return float(f"{sign}0{digits}.{fraction}e{exponent}")


def _two_marks(odd: Cell, usual: Cell, place: str) -> InputError:
    return InputError(
        f"{place} {odd[0]}: {odd[1]!r} has another decimal mark than {usual[1]!r} in "
        f"{place.split()[-1]} {usual[0]}. Use one throughout, and no thousands separators."
    )


def _fault(text: str) -> str:
    shown = repr(text[:40])
    if not text:
        return "a value is missing. Fill in every cell, with 0 where that is meant."
    if MISSING.fullmatch(text) or math.isinf(_parse(text, _WITH_POINT)):
        return f"{shown} is non-finite or missing. Replace it with a finite number."
    if UNREADABLE in text:
        return f"{shown} has a letter that is not UTF-8. Save the file as UTF-8."
    return f"{shown} is not a number. Write plain numbers, like -1.5 or 2e3, without units."
