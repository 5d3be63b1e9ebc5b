"""What a cell that is not a number stands for: a spoilt value, a unit or a name."""

import re

from bvqpco_hw.files.numerals import MISSING, is_number
from bvqpco_hw.files.text import UNREADABLE

_HEDGED = re.compile(
    r"(about|approx\w*|around|ca|circa|roughly|nearly|over|under|above|below|(less|more) than)"
    r"\W*\d",
    re.IGNORECASE,
)
_UNIT = re.compile(
    rf"[pnuµμmcdhkMG{UNREADABLE}]?(m|g|s|A|K|mol|Hz|N|Pa|J|Wh?|C|V|F|S|T|H|[lL]|eV|bar|rad|Ω|[oO]hm)"
    rf"|[°{UNREADABLE}][CF]?|deg ?[CF]?|%|h|hr|min|sec|ms|in|ft|lbf?|psi|rpm|ppm|dB|BTU|Btu"
    r"|(?i:(second|minute|hour|day|meter|metre|watt|volt|degree|kelvin|celsius|percent)s?)"
)


def has_word(text: str) -> bool:
    """Tell whether a cell has letters that are not part of a number."""
    return bool(re.search(r"[^\W\d_]", text)) and not is_number(text)


def is_value(text: str, *, alone: bool = True) -> bool:
    """Tell a value, even a spoilt or missing one, from a name or a title.

    "Depth 0.5" counts as a name only if it is not `alone`, but has other names beside it.
    """
    text = text.strip("()[]")
    if not has_word(text) or MISSING.fullmatch(text) or _HEDGED.match(text):
        return True
    leads = re.match(r"\W{0,3}\d", text) and not re.match(r"\d+[^\W\d]{4}|[123]D\b", text)
    return bool(leads or (alone and re.fullmatch(r"\S+ +-?\d+[.,]\d+", text[:100])))


def is_label(text: str) -> bool:
    """Tell whether a cell may be a row's name."""
    named = re.match(rf"[^\W\d]|{UNREADABLE}|#\d|\W+[^\W\d]{{2}}", text)
    return bool(named and not MISSING.fullmatch(text) and not _HEDGED.match(text))


def is_unit(text: str) -> bool:
    """Recognise a physical unit, such as "mm", "[W/m^2]" or "°C", or a name in brackets."""
    if re.fullmatch(r"\([^()]+\)|\[[^\[\]]+\]", text) and not is_value(text):
        return True
    parts = [part for part in re.split(r"[\s/*·^()\[\]\d²³⁻¹-]+", text[:40]) if part]
    parts = [part.rstrip(UNREADABLE) or part for part in parts]
    sized, gone = (
        re.match(r"\W*\d(?!/)|\W*[A-Za-z][014-9]", text),
        MISSING.fullmatch(text.strip("()[]")),
    )
    return bool(parts) and all(map(_UNIT.fullmatch, parts)) and not (sized or gone)


def simplify(name: str) -> str:
    """Reduce a column's name to what is compared: no case, spacing or bracketed unit."""
    return re.sub(r"[\s_-]+", "", re.split("[(\\[\uff08]", name)[0]).casefold()
