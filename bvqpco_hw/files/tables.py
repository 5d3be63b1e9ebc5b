"""The public reader of tables."""

import warnings
from os import PathLike
from pathlib import Path

import numpy as np

from bvqpco_hw.files.matrices import Log, read_array


def read_table(path: str | PathLike[str], *, column: str | None = None) -> np.ndarray:
    """Read a table as a 2-D array, or one named column of it as a vector.

    A file that allows another reading raises a UserWarning that says how it was read.

    Args:
        path: A text table, a workbook, or an array's file.
        column: The heading of the one column to read.

    Returns:
        An array of shape (rows, columns), or (rows,) for one column.
    """
    log = Log()
    values = read_array(Path(path), column=column, log=log)
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=2)
    return values
