"""Tables in seeded styles: whole, they are read; with one cell damaged, nothing is misread."""

import random
import re
from dataclasses import dataclass

import numpy as np
import pytest

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.layout.table import Table

NAMES = ["time", "flux", "sigma", "Reading", "T1", "depth_m"]
LABELS = ["inlet", "mid", "outlet", "wall", "B7", "top", "Zone_2"]
UNITS = ["s", "W/m2", "K", "[mm]", "°C"]
TITLES = ["Cooling test of the second rig", "Run 3 of May, as measured; draft", "Results"]
MARKERS = [
    *("", '""', "-", "--", "---", "?", "*", "N/A", "n/a", "nan", "NULL", "n.d.", "#N/A", "#NV"),
    *("#DIV/0!", "#VALUE!", "###", "TRUE", "missing", "about 1.5", "ca. 2", "~3", "<0.1", "1.5 mm"),
    *("5O", "1.2.3", "1-2", "12%", "%5", "#5", "(4)", "2024-05-03", "1 2", "1;2", "1|2", "1\t2"),
]
COMMENTS = ["# note", "% note", "// x"]
WORDS = ["broken", "not measured", "see note, page 3", "err", "x7", *COMMENTS]


@dataclass
class Written:
    lines: list[list[str] | str]
    rows: list[int]
    values: np.ndarray
    names: list[str]
    first: int
    """The place of the first value in a row."""
    join: object
    other_mark: str

    def text(self):
        return "\n".join(x if isinstance(x, str) else self.join(x) for x in self.lines) + "\n"


def write(rng):
    height, width = rng.randint(2, 6), rng.randint(1, 4)
    delimiter = rng.choice([",", ", ", ";", "\t", " ", "aligned", "|"])
    header = rng.choice(["none", "plain", "plain", "units", "comment"])
    label = rng.choice(["", "", "names", "index"] if header == "plain" else ["", "", "names"])
    spaced = delimiter in (" ", "aligned")
    label = "" if label == "index" and spaced else label
    quoted = not spaced and delimiter != "|" and rng.random() < 0.2
    comma = (delimiter[0] != "," or quoted) and rng.random() < 0.3
    comma = comma and (width > 1 or (header == "plain" and not label))
    form = rng.choice(["{:.2f}", "{:.0f}", "{:.4e}", "{:.1f}"] + ["{:.3f}"] * (delimiter == ","))
    form = "{:.2f}" if comma and form == "{:.3f}" else form
    texts = [[form.format(rng.uniform(-40, 90)) for _ in range(width)] for _ in range(height)]
    values = np.array(texts, float)
    rows = [[cell.replace(".", ",") if comma else cell for cell in row] for row in texts]
    names = rng.sample(NAMES, width)
    if label:
        starts = rng.sample(LABELS, height) if label == "names" else map(str, range(height))
        rows = [[start, *row] for start, row in zip(starts, rows, strict=True)]
    trailing = delimiter in ",;" and not (comma and width == 1) and rng.random() < 0.15

    def join(cells):
        if delimiter == "aligned":
            return " ".join(cell.rjust(12) for cell in cells)
        if delimiter == "|":
            return f"| {' | '.join(cells)} |"
        cells = [f'"{cell}"' if quoted and '"' not in cell else cell for cell in cells]
        return delimiter.join(cells) + delimiter * trailing

    lines = rng.choice([[], [], [rng.choice(TITLES), ""], ["# Exported: 2024-05-03", "# Rig: 7"]])
    lines = [] if header == "none" and width == 1 and not label and "" in lines else list(lines)
    top = {"names": ["sensor"], "index": [""], "": []}[label] + names
    if header == "comment":
        lines.append("# " + join(top))
    elif header != "none":
        lines.append(top)
        if header == "units":
            lines.append(["-"] * bool(label) + rng.sample(UNITS, width))
        if delimiter == "|":
            lines.append("|" + "---|" * len(top))
    places = []
    for row in rows:
        if places and len(top) > 1 and rng.random() < 0.1:
            lines.append("")
        places.append(len(lines))
        lines.append(row)
    marked = ("2.5" if comma else "2,5") if form != "{:.0f}" else ""
    names = names * (header != "none")
    return Written(lines, places, values, names, len(top) - width, join, marked)


def read(written, column):
    name = None if column is None else written.names[column]
    table = Table.parse(written.text(), "t.csv", wanted=(name,) if name else ())
    return table.column(name).numbers().ravel() if name else table.numbers()


def readings(written):
    yield None, written.values
    yield from ((column, written.values[:, column]) for column in range(len(written.names)))


def check_whole(seed):
    written = write(random.Random(seed))
    for column, wanted in readings(written):
        assert np.array_equal(read(written, column), wanted), written.text()


def check_damaged(seed):
    rng = random.Random(seed)
    written = write(rng)
    height, width = written.values.shape
    row, place = rng.choice([0, height - 1, rng.randrange(height)]), rng.randrange(width)
    # A word in the place of the only value of a headless table's first row makes a header.
    heads = row == 0 and width == 1 and not written.names
    damage = rng.choice([*MARKERS, *WORDS * (not heads), written.other_mark])
    if row == 0 and width == 1 and written.other_mark == "2.5" and (", " in damage or not damage):
        return  # This makes a title, with two columns of whole numbers under it.
    headed = any(isinstance(line, list) for line in written.lines[: written.rows[0]])
    if (row, written.first + place) == (0, 0) and damage in COMMENTS and not headed:
        return  # Above the numbers, a comment is a comment.
    cells = written.lines[written.rows[row]]
    cells[written.first + place] = damage
    if not written.join(cells).strip() and (heads or row == height - 1):
        return  # An empty line at either end of a file leaves no trace of a row.
    for column, wanted in readings(written):
        try:
            found = read(written, column)
        except InputError as refusal:
            named = re.search(rf"\bline {written.rows[row] + 1}\b", str(refusal))
            assert named, f"{refusal}\n{written.text()}"
        else:
            if damage == written.other_mark != "" and column in (None, place):
                wanted = wanted.copy()
                wanted[(row, place) if column is None else row] = 2.5
            elif column in (None, place):
                pytest.fail(f"{damage!r} passed for a number in\n{written.text()}\n{found}")
            assert np.array_equal(found, wanted), f"{written.text()}\n{found}"


@pytest.mark.parametrize("batch", range(2))
def test_every_style_is_read(batch):
    for seed in range(500 * batch, 500 * (batch + 1)):
        check_whole(seed)


@pytest.mark.parametrize("batch", range(4))
def test_one_damaged_cell_is_refused_by_its_line_or_does_not_matter(batch):
    for seed in range(1000 * batch, 1000 * (batch + 1)):
        check_damaged(seed)
