"""Matrices, vectors and tables from files of any supported format, with a log of what was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_UNKNOWNS, as_matrix, as_numbers, as_real, check_square
from bvqpco_hw.files.formats.boeing import read_boeing
from bvqpco_hw.files.formats.matlab import read_matlab
from bvqpco_hw.files.formats.matrix_market import BANNER, read_matrix_market
from bvqpco_hw.files.formats.numpy_files import read_numpy
from bvqpco_hw.files.formats.signatures import identify
from bvqpco_hw.files.formats.source import Source
from bvqpco_hw.files.formats.workbooks import read_workbook
from bvqpco_hw.files.layout.table import Table

LOG_KEY = "read"
_PLACES = (["i", "j"], ["row", "col"], ["row", "column"])


@dataclass
class Log:
    """What was read, for people to check."""

    inputs: list[str] = field(default_factory=list)
    """For each reading, the shape and what was skipped."""
    warnings: list[str] = field(default_factory=list)
    """Where a file allowed another reading."""

    def entry(self) -> dict[str, Any]:
        """Give the log as a stored problem or task keeps it, under LOG_KEY, if it has anything."""
        kept = {name: list(dict.fromkeys(lines)) for name, lines in vars(self).items()}
        return {LOG_KEY: kept} if self.inputs else {}

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Log":
        """Take the log from a stored problem or task."""
        return cls(**stored.get(LOG_KEY, {}))


def without_log(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the log, since the numbers alone decide whether two runs are the same."""
    return {key: value for key, value in stored.items() if key != LOG_KEY}


@dataclass(frozen=True)
class _Contents:
    """An array or a table, and where in which format it was found."""

    data: Any
    origin: str

    def take(self, table: Table | None, log: Log | None, *, real: bool = True) -> Any:
        """Give the numbers of an array, or of the part of a table that is wanted, and log them."""
        log = log or Log()
        if table is None:
            shape = " x ".join(map(str, self.data.shape)) or "one number"
            log.inputs.append(f"{self.origin}: {shape}")
            return self.data
        log.inputs.append(f"{self.origin}: {self.data.describe(table)}")
        log.warnings += table.doubts
        return table.numbers(real=real)

    @property
    def table(self) -> Table | None:
        return self.data if isinstance(self.data, Table) else None


def read_array(path: Path, *, column: str | None = None, log: Log | None = None) -> np.ndarray:
    """Read a real array of any shape, or one named column or variable as a vector."""
    wanted = () if column is None else (column,)
    contents = _open(path, wanted, MAX_UNKNOWNS, wanted=wanted, part=column)
    if table := contents.table:
        doubts = [*table.doubts, *table.numbered_header()]
        table = replace(table, doubts=doubts) if column is None else table.column(column)
    values = contents.take(table, log)
    if column is not None:
        return as_line(values, f"'{column}' in {path}")
    return as_real(values.toarray() if sparse.issparse(values) else values, str(path))


def read_matrix(
    path: Path, *, limit: int = MAX_UNKNOWNS, real: bool = True, log: Log | None = None
) -> sparse.csr_array:
    """Read a square matrix."""
    contents = _open(path, ("a", "matrix"), limit, square=True)
    if table := contents.table:
        table = _check_dense(table, limit)
    return as_matrix(contents.take(table, log, real=real), str(path), limit=limit, real=real)


def read_vector(
    path: Path,
    *,
    likely: tuple[str, ...],
    limit: int = MAX_UNKNOWNS,
    real: bool = True,
    log: Log | None = None,
) -> np.ndarray:
    """Read one row or column; of several, the one with a `likely` name."""
    contents = _open(path, likely, limit, wanted=likely)
    table = contents.table and contents.table.vector(likely)
    return as_line(contents.take(table, log, real=real), str(path), real=real)


def as_line(values: Any, what: str, *, real: bool = True) -> np.ndarray:
    """Flatten a single row or column, and refuse anything wider."""
    convert = as_real if real else as_numbers
    values = values if sparse.issparse(values) else convert(values, what)
    if sum(length > 1 for length in values.shape) > 1:
        raise InputError(f"{what} has the shape {values.shape}, but must be one row or column.")
    return convert(values.toarray() if sparse.issparse(values) else values, what).ravel()


def _check_dense(table: Table, limit: int) -> Table:
    """Refuse a table that is not square, by its format's name if it lists entries by place."""
    rows = [cells for _, cells in table.rows]
    placed = table.shape[1] == 3 and all(i.isdecimal() and j.isdecimal() for i, j, _ in rows)
    sized = placed and rows[0][0] == rows[0][1] and rows[0][2] == str(len(rows) - 1)
    if sized and len(rows) != 3:
        raise InputError(
            f"{table.what} seems to be Matrix Market without its first line, which says whether "
            f"it is symmetric. Add that line, like '{BANNER}'."
        )
    if [name.lower() for name in table.names[:2]] in _PLACES or (placed and len(rows) > 3):
        raise InputError(
            f"{table.what} seems to list entries by place, as (row, column, value) triplets, and "
            "is not a square matrix. Save those in Matrix Market format."
        )
    if table.shape[0] != table.shape[1] and max(table.shape) <= limit:
        table.numbers(real=False)  # A spoilt cell is the likelier cause.
        hint = f"{table.describe(table)}. {' '.join(table.numbered_header()) or 'Check its rows.'}"
        raise InputError(f"{table.what} is not a square matrix: it is {hint}")
    check_square(table.shape, table.what, limit=limit)
    if sized and [row[:2] for row in rows] == [["2", "2"], ["1", "1"], ["2", "2"]]:
        doubt = f"{table.what} was read as a 3 x 3 matrix, but may be Matrix Market with no banner."
        return replace(table, doubts=[doubt])
    return table


def _open(
    path: Path,
    likely: tuple[str, ...],
    limit: int,
    *,
    wanted: tuple[str, ...] = (),
    part: str | None = None,
    square: bool = False,
) -> _Contents:
    source = Source.locate(path)
    kind, name = identify(source), source.path.name
    likely = tuple(word.lower() for word in likely)
    if kind == "text":
        return _Contents(
            Table.parse(source.text(), str(source), wanted=wanted, square=square), name
        )
    if kind == "Excel":
        table, (sheet, *others) = read_workbook(source, likely=likely, wanted=wanted)
        skipped = [*table.skipped, *(f"sheet {other!r}" for other in others)]
        return _Contents(replace(table, skipped=skipped), f"{name}, sheet {sheet!r}")
    if part and (source.part or kind not in ("NumPy", "MATLAB")):
        raise InputError(f"{path} is a {kind} array, with no named columns. Remove 'column'.")
    if kind == "Matrix Market":
        return _Contents(read_matrix_market(source, limit=limit), f"{name} ({kind})")
    if kind == "Harwell-Boeing":
        return _Contents(read_boeing(source, limit=limit, rhs="rhs" in wanted), f"{name} ({kind})")
    read = read_numpy if kind == "NumPy" else read_matlab
    values, variable = read(replace(source, part=part or source.part), likely=likely, limit=limit)
    return _Contents(values, f"{name} ({kind})" + f", {variable!r}" * bool(variable))
