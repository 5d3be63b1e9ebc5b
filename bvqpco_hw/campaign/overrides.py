"""Changes to a campaign's keys, as `--set section.key=value` gives them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from bvqpco_hw.errors import InputError

_WORD_LIST = re.compile(r"\[\s*[\w./~+-]+\s*\]|\[?\s*[\w./~+-]+\s*(,\s*[\w./~+-]+\s*)+\]?")


def split_assignments(texts: Iterable[str], option: str) -> list[tuple[str, str]]:
    """Split each NAME=VALUE of a repeatable option."""
    pairs = []
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{option} takes NAME=VALUE, but got '{text}'.")
        pairs.append((name.strip(), value.strip()))
    return pairs


def parse_value(text: str) -> Any:
    """Read a TOML value, a bare word, or a list of those with commas; "none" is None."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if _WORD_LIST.fullmatch(text):
            return [parse_value(item.strip()) for item in text.strip("[]").split(",")]
        return None if text.lower() == "none" else text


def flatten(table: Mapping[str, Any]) -> dict[str, Any]:
    """Turn nested tables into dotted keys."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat.update({f"{key}.{inner}": item for inner, item in flatten(value).items()})
        else:
            flat[key] = value
    return flat


def apply_overrides(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a table with some dotted keys replaced. None restores a key's default."""
    result: dict[str, Any] = _copy_plainly(table)
    for dotted, value in overrides.items():
        *sections, key = dotted.split(".")
        inner = result
        for section in sections:
            inner = inner.setdefault(section, {})
            if not isinstance(inner, dict):
                raise InputError(f"Cannot set {dotted}: '{section}' is a value, not a table.")
        if value is None:
            inner.pop(key, None)
        else:
            inner[key] = _copy_plainly(value)
    return result


def _copy_plainly(value: Any) -> Any:
    """Copy nested values, turning NumPy's arrays and numbers into those that a file would give."""
    if isinstance(value, Mapping):
        return {key: _copy_plainly(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copy_plainly(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
