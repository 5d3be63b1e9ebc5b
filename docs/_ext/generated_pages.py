"""Fill in the reference pages that come from the source. The repository holds only their stubs."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Iterator
from functools import cache

from docutils import nodes
from key_pages import write_key_pages
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation
from typer.main import get_command

import bvqpco_hw
from bvqpco_hw.cli.main import app as program
from bvqpco_hw.reference.docstrings import describe_fields

_PLACE = "<!-- The build puts the generated reference in place of what follows. -->"
_API_SECTIONS = {
    "Campaigns": ("api", "campaign", "runner", "ledger", "backends"),
    "Problems": ("problems",),
    "Studies": ("studies",),
    "Reports and plots": ("report",),
    "Files": ("files", "reference"),
    "Errors": ("errors",),
}
"""The packages whose exported names each section lists."""


def _commands() -> Iterator[str]:
    group = get_command(program)
    for name, command in {"": group, **group.commands}.items():
        words = f"bvqpco {name}".strip()
        arguments = [own.metavar for own in command.params if own.param_type_name == "argument"]
        usage = " ".join([words, *(arguments if name else ["COMMAND"]), "[OPTIONS]"])
        yield from (f"## `{words}`", _mark_flags(command.help), f"```text\n{usage}\n```")
        for own in command.params:
            if own.param_type_name == "argument":
                term = own.metavar.strip("[]")
            else:
                term = ", ".join(own.opts) + ("" if own.is_flag else f" {own.metavar or 'VALUE'}")
            default = f" By default, {own.default}." if own.default else ""
            yield f"`{term}`\n: {_mark_flags(own.help)}{default}"


def _mark_flags(text: str) -> str:
    return re.sub(r"--[\w-]+", r"`\g<0>`", text)


def _api() -> Iterator[str]:
    exported = [getattr(bvqpco_hw, name) for name in bvqpco_hw.__all__]
    titles = {package: title for title, packages in _API_SECTIONS.items() for package in packages}
    sections: dict[str, list[str]] = {title: [] for title in _API_SECTIONS}
    for item in sorted(exported, key=inspect.isclass):
        sections[titles[item.__module__.split(".")[1]]].append(_document(item, "bvqpco_hw"))
    held = {record for item in exported for record in _records_in(item)} - set(exported)
    sections["Parts of results"] = sorted(_document(record, record.__module__) for record in held)
    for title, entries in sections.items():
        yield from (f"## {title}", *entries)


def _records_in(annotation: object) -> Iterator[type]:
    """Yield the dataclasses that a type is or holds, at any depth."""
    inner = typing.get_args(annotation)
    if dataclasses.is_dataclass(annotation):
        yield annotation
        inner = typing.get_type_hints(annotation).values()
    for part in inner:
        yield from _records_in(part)


def _document(item: type, module: str) -> str:
    name = f"{module}.{item.__name__}"
    if not inspect.isclass(item):
        lines = [f".. autofunction:: {name}"]
    elif issubclass(item, Exception):
        lines = [f".. autoexception:: {name}", "   :show-inheritance:"]
    elif fields := describe_fields(item):
        # Nobody constructs a result, so its fields stand in place of its signature.
        lines = [f".. autoclass:: {name}()", "", *_members(item, fields)]
    else:
        lines = [f".. autoclass:: {name}"]
    return "\n".join(["```{eval-rst}", *lines, "```"])


def _members(record: type, fields: dict[str, str]) -> Iterator[str]:
    typed = dataclasses.is_dataclass(record)
    hints = typing.get_type_hints(record) if typed else {}
    for name, description in fields.items():
        yield f"   .. attribute:: {name}\n      :no-contents-entry:"
        if typed:
            yield f"      :type: {stringify_annotation(hints[name], 'smart', short_literals=True)}"
        yield f"\n      {description}\n"
    for name, member in vars(record).items():
        if isinstance(member, property) and not name.startswith("_"):
            yield f"   .. property:: {name}\n      :no-contents-entry:\n\n      {member.__doc__}\n"


@cache
def _pages() -> dict[str, str]:
    pages = {"reference/commands": _commands(), "reference/api": _api(), **write_key_pages()}
    return {page: "\n\n".join(blocks) for page, blocks in pages.items()}


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if _PLACE in source[0]:
        source[0] = source[0].partition(_PLACE)[0] + _pages()[page]


def _name_anchors(app: Sphinx, doctree: nodes.document) -> None:
    """Let Markdown link to a name or a key, as api.md#bvqpco_hw.run, and not just to headings."""
    anchors = app.env.metadata[app.env.docname].setdefault("myst_slugs", {})
    for signature in doctree.findall(addnodes.desc_signature):
        anchors |= {anchor: (signature.line, anchor, anchor) for anchor in signature["ids"]}


def setup(app: Sphinx) -> None:
    app.connect("source-read", _fill)
    app.connect("doctree-read", _name_anchors)
