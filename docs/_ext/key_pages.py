"""The keys of campaign, study and profile files as Markdown, from their JSON Schemas."""

import json
import re
from collections.abc import Iterator
from typing import Any

import bvqpco_hw

Schema = dict[str, Any]

_TYPES = {
    "array": "list",
    "boolean": "true or false",
    "integer": "whole number",
    "number": "number",
    "object": "table",
    "string": "text",
}
_LIMITS = {
    "exclusiveMinimum": "above {}",
    "minimum": "at least {}",
    "exclusiveMaximum": "below {}",
    "maximum": "at most {}",
}
_HUGE = 10**15
"""A limit from here up only guards against overflow, and is not shown."""


def write_key_pages() -> dict[str, Iterator[str]]:
    """Give each page's blocks of Markdown."""
    indexed: set[str] = set()
    return {
        f"reference/{file}-keys": _Page(bvqpco_hw.schema(file), indexed).write()
        for file in ("campaign", "study", "profile")
    }


class _Page:
    """One file's tables, each under a heading of its own, once."""

    def __init__(self, schema: Schema, indexed: set[str]) -> None:
        self._schema, self._tables, self._indexed = schema, schema["$defs"], indexed
        self._headings: dict[str, str] = {}
        self._waiting: list[tuple[str, str]] = []

    def write(self) -> Iterator[str]:
        if "anyOf" in self._schema:
            for provider, table in self._alternatives(self._schema, "provider"):
                yield from self._section(f"## `{provider}`", table, "")
            return
        keys = self._schema["properties"]
        own = [name for name, key in keys.items() if "$ref" in key or name in ("problem", "design")]
        plain = {name: key for name, key in keys.items() if name not in own}
        yield from self._section("## Top level", self._schema | {"properties": plain}, "")
        for name in sorted(own, key=lambda name: "$ref" in keys[name]):
            table = self._resolve(keys[name]) | keys[name]
            yield from self._section(f"## `[{name}]`", table, f"{name}.")
            for kind, variant in self._alternatives(table, "kind"):
                yield from self._section(f"### `[{name}]` {kind}", variant, f"{name}.")

    def _alternatives(self, union: Schema, tag: str) -> list[tuple[str, Schema]]:
        tables = map(self._resolve, union.get("anyOf", ()))
        return [(table["properties"][tag]["const"], table) for table in tables]

    def _resolve(self, part: Schema) -> Schema:
        return self._tables[part["$ref"].rpartition("/")[2]] if "$ref" in part else part

    def _section(self, heading: str, table: Schema, prefix: str) -> Iterator[str]:
        yield from (heading, table["description"])
        keys = table.get("properties", {})
        if isinstance(named := table.get("additionalProperties"), dict):
            keys = {"NAME": named} | keys
        for name in sorted(keys, key=lambda name: name not in ("kind", "provider")):
            yield self._entry(prefix + name, keys[name], name in table.get("required", ()))
        nested, self._waiting = self._waiting, []
        for name, inner_prefix in nested:
            level = "#" * min(heading.index(" ") + 1, 4)
            title = f"{level} {self._headings[name]}"
            yield from self._section(title, self._tables[name], inner_prefix)

    def _entry(self, path: str, key: Schema, required: bool) -> str:
        if path == "profile":
            facts = ["table of [profile keys](profile-keys.md)"]
        else:
            facts = [self._type(key, path)]
        if required:
            facts.append("**required**")
        elif key.get("default", "") != "":
            facts.append(f"default `{_as_toml(key['default'])}`")
        # A name that several tables share is found by search under the first.
        options = [":no-contents-entry:", *[":no-index:"] * (path in self._indexed)]
        self._indexed.add(path)
        lines = [*options, "", "; ".join(facts), "", key["description"]]
        return "\n".join([f"```{{confval}} {path}", *lines, "```"])

    def _type(self, part: Schema, path: str, *, direct: bool = True) -> str:
        """Say in words what a value may be. `direct` is false inside a list, a table or a union."""
        if "$ref" in part:
            if "properties" in (table := self._resolve(part)):
                return self._link(part["$ref"].rpartition("/")[2], path if direct else None)
            return self._type(table, path)
        if "anyOf" in part:
            words = dict.fromkeys(self._type(own, path, direct=False) for own in part["anyOf"])
            return " or ".join(words) if direct or len(words) == 1 else f"({' or '.join(words)})"
        if "enum" in part or "const" in part:
            values = part.get("enum") or [part["const"]]
            return " or ".join(f"`{_as_toml(value)}`" for value in values)
        word = _TYPES.get(part.get("type"), "any value")
        inner = part.get("items") or part.get("additionalProperties")
        if isinstance(inner, dict) and self._resolve(inner):
            count = f"{part['maxItems']} × " if "maxItems" in part else ""  # noqa: RUF001
            word += f" of {count}{self._type(inner, path, direct=False)}"
        limits = [
            text.format(_as_toml(part[name]))
            for name, text in _LIMITS.items()
            if part.get(name, _HUGE) < _HUGE
        ]
        return f"{word} ({', '.join(limits)})" if limits else word

    def _link(self, name: str, path: str | None) -> str:
        """Link to a nested table, which is written after the first section that names it."""
        if name not in self._headings:
            uses = re.findall(rf'"(\w+)": {{"\$ref": "#/\$defs/{name}"', json.dumps(self._schema))
            path = path if len(set(uses)) == 1 else None
            label = f"`[{path}]`" if path else f"{name.removesuffix('Settings')} table"
            self._headings[name] = label
            self._waiting.append((name, f"{path}." if path else ""))
        anchor = re.sub(r"[^\w -]", "", self._headings[name]).lower().replace(" ", "-")
        return f"[{self._headings[name]}](#{anchor})"


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    return f"{value:_}" if type(value) is int and value > 9999 else json.dumps(value)
