"""The files that a problem names: read from disk once, and from the stored copy ever after."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw._schema import Section
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.layout.lines import MAX_CELLS
from bvqpco_hw.files.matrices import Log, read_array, read_matrix, read_vector


class Column(Section):
    """One named column of a table."""

    file: str
    """A table, relative to the campaign file."""
    column: str
    """The column's heading."""


@dataclass
class Inputs:
    """A campaign's folder and the contents, as JSON data, of what has been read from it."""

    folder: Path
    stored: dict[str, Any] = field(default_factory=dict)
    log: Log = field(default_factory=Log)

    def locate(self, name: str) -> Path:
        """Find a file, whichever way its name's slashes lean."""
        name = name.strip().replace("\\", "/")
        return self.folder / (Path.home() / name[2:] if name.startswith("~/") else name)

    def vector(self, entry: str | Column, *, likely: tuple[str, ...]) -> np.ndarray:
        """Read a named column, a column with a `likely` name, or a file's only row or column."""
        if isinstance(entry, Column):
            return self.array(entry)
        key = f"vector:{entry}:{likely[0]}"
        return self._fetch_array(
            key, lambda: read_vector(self.locate(entry), likely=likely, log=self.log)
        )

    def array(self, entry: str | Column) -> np.ndarray:
        """Read a named column, or a whole file in its own shape."""
        if isinstance(entry, str):
            return self._fetch_array(
                f"array:{entry}", lambda: read_array(self.locate(entry), log=self.log)
            )
        key = f"column:{entry.file}:{entry.column}"
        return self._fetch_array(
            key, lambda: read_array(self.locate(entry.file), column=entry.column, log=self.log)
        )

    def matrix(self, name: str) -> sparse.csr_array:
        """Read a square matrix."""

        def read() -> dict[str, Any]:
            matrix = read_matrix(self.locate(name), log=self.log).tocoo()
            _check_storable(matrix.nnz, name)
            places = [matrix.row.tolist(), matrix.col.tolist()]
            return {"size": int(matrix.shape[0]), "places": places, "values": matrix.data.tolist()}

        kept = self.fetch(f"matrix:{name}", read)
        return sparse.csr_array((kept["values"], tuple(kept["places"])), shape=[kept["size"]] * 2)

    def fetch(self, key: str, read: Callable[[], Any]) -> Any:
        """Give stored JSON data, reading it first if there is none."""
        if key not in self.stored:
            self.stored[key] = read()
        return self.stored[key]

    def _fetch_array(self, key: str, read: Callable[[], np.ndarray]) -> np.ndarray:
        def listed() -> list[Any]:
            array = read()
            _check_storable(array.size, key.split(":")[1])
            return array.tolist()

        return np.array(self.fetch(key, listed))


def _check_storable(count: int, name: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{name} is too large to store with a run: it has {count} values, and the limit is "
            f"{MAX_CELLS}. Build it in a Python problem instead."
        )
