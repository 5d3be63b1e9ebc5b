"""The look that figures share. Everything is set on the given axes, never globally."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, ScalarFormatter

# Okabe and Ito's colours for colour-blind readers, with a darker purple: without red, theirs is
# close to the blue.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#882255", "#e69f00", "#56b4e9", "#000000")
BLUE, RED, GREEN, PURPLE, ORANGE, SKY, BLACK = PALETTE
GREY = "#8c8c8c"
MARKERS = "os^Dv<>"
Z95 = 1.96
"""Error bars and bands span this many standard errors on each side."""

_TICK_CHARACTERS = 40
_WIDE_RATIO = 30


def plain(text: Any, limit: int = 40) -> str:
    """Make a user's name safe to draw: one short line, and never mathtext."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    if len(line) > limit:
        line = f"{line[: limit // 2]}\N{HORIZONTAL ELLIPSIS}{line[1 - limit // 2 :]}"
    return line.replace("$", r"\$")


def is_wide(values: Any) -> bool:
    """Say whether numbers are positive, and spread widely enough to need a logarithmic scale."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    return bool(known.size and 0 < _WIDE_RATIO * known.min() < known.max())


def count_along(axis: Axis) -> None:
    """Tick whole numbers only."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def name_ticks(axis: Axis, names: Sequence[Any]) -> None:
    """Label the places 0, 1, ... with names, slanted if they would collide."""
    step = math.ceil(len(names) / 12)
    labels = [plain(name, 22) for name in names[::step]]
    crowded = axis is axis.axes.xaxis and len(labels) * max(map(len, labels)) > _TICK_CHARACTERS
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(range(0, len(names), step), labels, **(slant if crowded else {}))


def finish(ax: Axes, xlabel: str, ylabel: str, *, frame: bool = False) -> None:
    """Label the axes, and put the legend above them, where it hides no data."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(frame)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    for columns in range(len(ax.get_legend_handles_labels()[1]), 0, -1):
        legend = ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1.01),
            ncols=columns,
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            handlelength=1.6,
            handletextpad=0.4,
            columnspacing=1.0,
        )
        if legend.get_window_extent().width <= 1.05 * ax.bbox.width:
            break
