"""The keys of campaign, study and profile files as Markdown, from their JSON Schemas."""

import json
import re
from collections.abc import Iterator
from typing import Any

import bvqpco_hw

Schema = dict[str, Any]

_TYPES = {
    "array": ("list", "lists"),
    "boolean": ("true or false", "true or false"),
    "integer": ("whole number", "whole numbers"),
    "number": ("number", "numbers"),
    "object": ("table", "tables"),
    "string": ("text", "texts"),
    None: ("any value", "any values"),
}
_LIMITS = {
    "exclusiveMinimum": "above",
    "minimum": "at least",
    "exclusiveMaximum": "below",
    "maximum": "at most",
}
_HUGE = 10**15
"""A limit from here up only guards against overflow, and is not shown."""


def write_key_pages() -> dict[str, list[str]]:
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

    def write(self) -> list[str]:
        blocks = list(self._sections())
        headings = [block.partition(" ")[2] for block in blocks if re.match(r"## |### `.* ", block)]
        return [" · ".join(map(_link_to, headings)), *blocks]

    def _sections(self) -> Iterator[str]:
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
        named = [(table["properties"][tag]["const"], table) for table in tables]
        return sorted(named, key=lambda pair: pair[0] != "pde")  # Most readers come for it.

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
        lines = [*options, "", " · ".join(facts), "", key["description"]]
        return "\n".join([f"```{{confval}} {path}", *lines, "```"])

    def _type(self, part: Schema, path: str | None = None, *, many: bool = False) -> str:
        """Say in words what a value may be; or, for `many`, what a list or a table may hold."""
        if "$ref" in part and "properties" in self._resolve(part):
            return self._link(part["$ref"].rpartition("/")[2], path) + "s" * many
        part = self._resolve(part)
        if "anyOf" in part:
            words = [self._type(own, many=many) for own in part["anyOf"]]
            plain = many or not any(" or " in word or " of " in word for word in words)
            return _list_alternatives(words) if plain else "; or ".join(words)
        if "enum" in part or "const" in part:
            values = part.get("enum") or [part["const"]]
            return _list_alternatives([f"`{_as_toml(value)}`" for value in values])
        word = _TYPES[part.get("type")][many]
        inner = part.get("items") or part.get("additionalProperties")
        if isinstance(inner, dict) and self._resolve(inner):
            count = f"{part['maxItems']} " if "maxItems" in part else ""
            word += f" of {count}{self._type(inner, many=True)}"
        limits = [name for name in _LIMITS if part.get(name, _HUGE) < _HUGE]
        if "minimum" in limits and part.get("exclusiveMinimum", _HUGE) < part["minimum"]:
            limits.remove("exclusiveMinimum")
        stated = ", ".join(f"{_LIMITS[name]} {part[name]:,.15g}" for name in limits)
        return f"{word} ({stated})" if limits else word

    def _link(self, name: str, path: str | None) -> str:
        """Link to a nested table, which is written after the first section that names it."""
        if name not in self._headings:
            uses = re.findall(rf'"(\w+)": {{"\$ref": "#/\$defs/{name}"', json.dumps(self._schema))
            path = path if len(set(uses)) == 1 else None
            label = f"`[{path}]`" if path else f"{name.removesuffix('Settings')} table"
            self._headings[name] = label
            self._waiting.append((name, f"{path}." if path else ""))
        return _link_to(self._headings[name])


def _link_to(heading: str) -> str:
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[{heading}](#{anchor})"


def _list_alternatives(words: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _as_toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    return f"{value:_}" if type(value) is int and value > 9999 else json.dumps(value)
