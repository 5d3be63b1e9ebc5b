"""A report as data, and how it becomes one HTML file with its figures beside it."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bvqpco_hw._version import __version__
from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.report.files import MARK

SIZE = (5.0, 3.7)
"""Inches. At a journal's column width, the text comes out at about 7 points."""

_DPI = 220
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": MARK,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial", "Helvetica"],
    "hatch.linewidth": 0.5,
}
_NUMERIC = re.compile(r"[-+$]?\d[\d.,e+-]*%?(\s(\+/-|\().*)?")


@dataclass(frozen=True)
class Chart:
    """A drawn figure."""

    name: str
    title: str
    caption: str
    svg: bytes
    png: bytes
    wide: bool

    @property
    def uri(self) -> str:
        """The SVG as an image's source, which keeps its styles and ids out of the page."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


@dataclass(frozen=True)
class Table:
    """Text in columns. Without headers, the rows are labels and values."""

    title: str
    rows: Sequence[Sequence[str]]
    headers: Sequence[str] = ()
    folded: bool = False

    @classmethod
    def of(cls, title: str, columns: Iterable[tuple[str, list[str]]], **options: bool) -> "Table":
        """Make a table from named columns, leaving out the empty ones."""
        filled = [(header, cells) for header, cells in columns if any(cells)]
        rows = list(zip(*(cells for _, cells in filled), strict=True))
        return cls(title, rows, [header for header, _ in filled], **options)

    @property
    def numeric(self) -> list[bool]:
        """Which columns hold numbers."""
        columns = zip(*self.rows, strict=True)
        return [all(_NUMERIC.fullmatch(cell) for cell in cells if cell) for cells in columns]


@dataclass
class Section:
    """A heading with its paragraphs, figures, tables and listings, shown in that order."""

    title: str
    text: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    listings: dict[str, str] = field(default_factory=dict)

    def draw(
        self,
        name: str,
        title: str,
        caption: str,
        draw: Callable[[Axes], None],
        size: tuple[float, float] = SIZE,
    ) -> None:
        """Add a figure, or else the reason why the results cannot give it."""
        svg, png = io.BytesIO(), io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # A browser has fonts for every script, even if the PNG does not.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = Figure(figsize=size, layout="constrained")
            try:
                draw(figure.add_subplot())
            except BvqpcoError as reason:
                self.say(str(reason))
                return
            figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": MARK})
            figure.set_layout_engine("none")
            figure.savefig(svg, format="svg", dpi=_DPI, metadata={"Creator": MARK, "Date": None})
        wide = size[0] > SIZE[0]
        self.charts.append(Chart(name, title, caption, svg.getvalue(), png.getvalue(), wide))

    def say(self, paragraph: str) -> None:
        """Add a paragraph, once."""
        if paragraph not in self.text:
            self.text.append(paragraph)


@dataclass(frozen=True)
class Page:
    """A whole report."""

    kind: str
    name: str
    facts: list[tuple[str, str]]
    warnings: list[str]
    sections: list[Section]

    def render(self) -> str:
        """Write the HTML. All text is escaped."""
        environment = Environment(
            loader=PackageLoader(__package__, "."),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        sections = [s for s in self.sections if s.text or s.charts or s.tables or s.listings]
        return environment.get_template("page.html.jinja").render(
            page=self, sections=sections, mark=f"{MARK} {__version__}"
        )
