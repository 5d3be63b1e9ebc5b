"""The files that a problem names: read from disk once, and from the stored copy ever after."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bvqpco_hw._schema import Section
from bvqpco_hw._text import read_text


class Column(Section):
    """One named column of a table."""

    file: str
    column: str


@dataclass
class Inputs:
    """A campaign's folder and the contents, as JSON data, of what has been read from it."""

    folder: Path
    stored: dict[str, Any] = field(default_factory=dict)

    def vector(self, entry: str | Column, *, likely: tuple[str, ...] = ()) -> np.ndarray:
        """Read a vector."""
        return np.array(
            self._fetch(
                "vector", str(entry), lambda path: [float(x) for x in read_text(path).split()]
            )
        )

    def _fetch(self, kind: str, name: str, read: Callable[[Path], Any]) -> Any:
        key = f"{kind}:{name}"
        if key not in self.stored:
            self.stored[key] = read(self.folder / name)
        return self.stored[key]
