"""How Sphinx builds the manual. `make docs` runs it, and needs no network."""

import sys
from pathlib import Path

import bvqpco_hw

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "bvqpco-hw"
release = bvqpco_hw.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "generated_pages",
    "mathml",
    "navigation",
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
# So that "from $1.60 to $5" is two prices, and not an equation.
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
smartquotes_action = "D"  # Dashes only: a value such as "auto" must be fit to copy.
highlight_language = "text"

default_role = "literal"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
toc_object_entries_show_parents = "all"

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # A page opened as a file may not fetch the others.
html_search_scorer = str(Path(__file__).parent / "_ext" / "search_scores.js")
