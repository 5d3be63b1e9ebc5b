"""The progress bar that a notebook shows when the caller gives no function of its own."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from bvqpco_hw.ledger.records import Progress

_REDRAW_SECONDS = 0.2
_BRIEF_SECONDS = 1.0


@contextmanager
def showing(
    progress: Callable[[Progress], None] | None, unit: str = "trials"
) -> Iterator[Callable[[Progress], None]]:
    """Give the caller's function; or else a bar in a notebook, and silence anywhere else."""
    if progress is not None or not _in_notebook():
        yield progress or (lambda progress: None)
        return
    bar = _Bar(unit)
    try:
        yield bar.update
    finally:
        bar.close()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _Bar:
    """An HTML progress element, which needs no widget extension and survives saving."""

    def __init__(self, unit: str) -> None:
        self.unit, self.began = unit, time.monotonic()
        self.last: Progress | None = None
        self.drawn = 0.0
        self.handle: Any = None

    def update(self, progress: Progress) -> None:
        # A kernel drops output that comes too fast. News of a wait may be the last for hours.
        news = self.last is None or self.last.done != progress.done
        self.last = progress
        due = time.monotonic() - self.drawn > _REDRAW_SECONDS
        if news or due or progress.activity.startswith("waiting"):
            self._draw(progress, progress.activity)

    def close(self) -> None:
        if self.last is None:
            return
        seconds = time.monotonic() - self.began
        if seconds < _BRIEF_SECONDS:  # A loop of quick solves leaves no pile of bars.
            self.handle.update({"text/html": "", "text/plain": ""}, raw=True)
        else:
            self._draw(self.last, f"{seconds:,.0f} s")

    def _draw(self, progress: Progress, note: str) -> None:
        from IPython.display import display

        text = f"{progress.done}/{progress.total} {self.unit}; {note}"
        bar = f'<progress value="{progress.done}" max="{max(progress.total, 1)}"></progress>'
        data = {"text/html": f"{bar} {escape(text)}", "text/plain": text}
        if self.handle is None:
            self.handle = display(data, raw=True, display_id=True)
        else:
            self.handle.update(data, raw=True)
        self.drawn = time.monotonic()
