"""Make the sidebar from the links of each index.md, which then reads well as plain Markdown.

A bullet or a table row that starts with a link to a page of the index's own folder, or to the index
of a subfolder, makes that page a child. Sphinx warns of a page that is nobody's child.
"""

import re

from sphinx.application import Sphinx

_CHILD = re.compile(r"^(?:[-*|]|\d+\.) +\**\[[^]]+\]\(([\w-]+(?:/index)?)\.md\)", re.MULTILINE)


def _add_children(app: Sphinx, page: str, source: list[str]) -> None:
    if page.rpartition("/")[2] == "index":
        children = dict.fromkeys(_CHILD.findall(source[0]))
        source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", "", *children, "```\n"])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_children)
