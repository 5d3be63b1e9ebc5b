"""Typeset equations as MathML while building, so that a page needs no script and no web font."""

import re

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def _convert_display(latex: str) -> str:
    """Convert equations that stand side by side one by one, so that a phone can stack them."""
    try:
        pieces = re.split(r"\\q?quad\b", latex)
        parts = [_CONVERTER.convert_with_local_state(own, displaystyle=True) for own in pieces]
    except LatexError:  # A space inside a group or an environment divides nothing.
        parts = [_CONVERTER.convert_with_local_state(latex, displaystyle=True)]
    return f'<div class="equations">{"".join(parts)}</div>'


def _typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    latex = node.astext()
    try:
        if isinstance(node, nodes.math_block):
            translator.body.append(_convert_display(latex))
        else:
            translator.body.append(_CONVERTER.convert_with_local_state(latex, displaystyle=False))
    except LatexError as error:
        logging.getLogger(__name__).warning("%s in $%s$", error, latex, location=node)
    raise nodes.SkipNode


def _keep_punctuation(app: Sphinx, doctree: nodes.document) -> None:
    """Keep a comma or a full stop on the line of the formula before it."""
    for formula in list(doctree.findall(nodes.math)):
        parent, after = formula.parent, formula.next_node(descend=False, siblings=True)
        if isinstance(after, nodes.Text) and (mark := re.match(r"[.,;:)']\S*", after)):
            place = parent.index(formula)
            both = nodes.inline("", "", formula, nodes.Text(mark[0]), classes=["unbroken"])
            parent[place : place + 2] = [both, nodes.Text(after[mark.end() :])]


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("doctree-read", _keep_punctuation)
