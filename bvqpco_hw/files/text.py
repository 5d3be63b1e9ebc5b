"""Reading users' text files, however an editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from bvqpco_hw.errors import InputError

MAX_BYTES = 16 * 2**20
UNREADABLE = "\ufffd"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Begins with UTF-16's mark, so it is tried first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a spreadsheet, document or archive. Save it as text",
    (b"\x1f\x8b", b"BZh9"): "compressed. Unpack it first",
    (b"{\\rtf",): "rich text. Save it as plain text",
}
_TOML_HINTS = {
    "[\u2018\u2019\u201c\u201d\u201e]": 'It has curly quotes: use straight ones (").',
    "[\u00a0\u202f\u200b\u3000]": "It has a non-breaking or invisible space: use a plain one.",
    "[\u2212\u2013]": "It has a typographic dash: use a plain minus (-).",
    r'"[^"]*\\': "A backslash in double quotes is an escape: write paths with / instead.",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point and no comma, like 0.25.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*(?!true|false)[A-Za-z]": "Put text in double quotes.",
    r"(?<![\w.])\.\d|\d\.(?![\w.])": "Write a digit on each side of a decimal point, like 0.5.",
}


def read_bytes(path: Path, count: int) -> bytes:
    """Read at most `count` bytes from the start of a file."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        hint = "Check the path." if str(path).isprintable() else "Write paths with /, not \\."
        raise InputError(f"Cannot read {str(path)!r}: {cause}. {hint}") from None


def read_text(path: Path, *, lenient: bool = False) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with any line ending.

    A legacy code page cannot be identified, so it is refused. With `lenient`, its letters become
    UNREADABLE instead, for callers that can tell whether those letters matter.
    """
    return decode(read_bytes(path, MAX_BYTES + 1), path, lenient=lenient)


def decode(data: bytes, path: Path, *, lenient: bool) -> str:
    """Turn a file's bytes into text, as `read_text` describes."""
    for signatures, cause in _NOT_TEXT.items():
        if data.startswith(signatures):
            raise InputError(f"{path} is {cause}.")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB for text files.")
    text = data.decode(_detect_encoding(data), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    text = re.sub("\r{1,2}\n|\r", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))
    if UNREADABLE in text and not lenient:
        raise _encoding_error(path, text)
    return text


def _encoding_error(path: Path, text: str) -> InputError:
    line = text.partition(UNREADABLE)[0].count("\n") + 1
    return InputError(
        f"{path}, line {line}: the encoding is not UTF-8. It is probably a legacy code page such "
        "as Windows-1252, whose letters cannot be told apart. Save the file as UTF-8."
    )


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte that each digit and Latin letter has.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. Its comments may be in any encoding."""
    text = read_text(path, lenient=True)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_hint(text, error)}") from None
    if UNREADABLE in text and UNREADABLE in repr(data):
        raise _encoding_error(path, re.sub("#.*", "", text))
    return data


def _hint(text: str, error: Exception) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000].partition("#")[0]
    if UNREADABLE in line:
        return "Its encoding is not UTF-8: save it as UTF-8."
    hints = (hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line))
    return next(hints, "Correct it there.")
