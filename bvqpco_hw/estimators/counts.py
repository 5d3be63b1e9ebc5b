"""Count tables: the outcomes that occurred in each row of a request, and how often.

A table is a CSR array of shape (rows, chains * 2^n) for n measured bits, whose column is
chain * 2^n + outcome. It holds integer counts, or an exact device's probabilities. Its size follows
the shots and not 2^n, as long as nothing sums over its rows, transposes it or multiplies it by
another sparse array: SciPy would then allocate an entry for each column.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.mps.state import MatrixProductState

Table: TypeAlias = sparse.csr_array | MatrixProductState
"""What a request returns: a count table, or from an exact device the states of a wide circuit."""
MAX_WIRES = 61
"""A column must fit a signed 64-bit integer, and no chip holds more than four chains this long."""
_DENSE_FILL = 8
"""Cells for each entry, up to which dense arithmetic is quicker than sparse."""
_ALWAYS_DENSE = 4096


def is_nearly_dense(shape: tuple[int, int], entries: int) -> bool:
    """Say whether a dense array of this shape is at most a few times the size of its entries."""
    return int(shape[0]) * int(shape[1]) <= _DENSE_FILL * entries + _ALWAYS_DENSE


def count_table(
    rows: np.ndarray, columns: np.ndarray, amounts: np.ndarray | None, shape: tuple[int, int]
) -> sparse.csr_array:
    """Add up entries into a count table.

    Args:
        rows: Each entry's row, in shape (entries,). A place may recur.
        columns: Each entry's column, chain * 2^n + outcome.
        amounts: Each entry's count or probability; None if each is one sample.
        shape: The table's (rows, chains * 2^n).
    """
    rows, columns = np.asarray(rows, np.int64), np.asarray(columns, np.int64)
    amounts = np.ones(len(rows), np.int64) if amounts is None else np.asarray(amounts)
    if is_nearly_dense(shape, len(rows)):
        cells = np.zeros(shape[0] * shape[1], amounts.dtype)
        np.add.at(cells, rows * shape[1] + columns, amounts)
        return as_table(cells.reshape(shape))
    table = sparse.csr_array((amounts, (rows, columns)), shape=shape)
    table.eliminate_zeros()
    return table


def as_table(counts: np.ndarray | Table) -> sparse.csr_array:
    """Take a device's result as it is, or make a count table from a dense array."""
    if not isinstance(counts, np.ndarray):
        return counts
    rows, columns = counts.nonzero()
    starts = np.searchsorted(rows, np.arange(len(counts) + 1))
    return sparse.csr_array((counts[rows, columns], columns.copy(), starts), shape=counts.shape)


def entry_rows(table: sparse.csr_array) -> np.ndarray:
    """Give the row of each entry, to go with `table.indices` and `table.data`."""
    return np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))


def split_columns(table: sparse.csr_array, chains: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each entry's chain and its outcome."""
    return np.divmod(table.indices, np.int64(table.shape[1] // chains))


def chain_totals(table: sparse.csr_array, chains: int = 1) -> np.ndarray:
    """Count the samples of each row on each chain, as floats in shape (rows, chains)."""
    cells = entry_rows(table)
    if chains > 1:
        cells = cells * chains + split_columns(table, chains)[0]
    return np.bincount(cells, table.data, table.shape[0] * chains).reshape(-1, chains)


def bit_counts(table: sparse.csr_array, chains: int = 1) -> np.ndarray:
    """Count how often each bit read 0 and 1 over all rows, in shape (chains, bits, 2)."""
    chain, outcome = split_columns(table, chains)
    bits = int(table.shape[1] // chains).bit_length() - 1
    by_bit = [
        np.bincount(2 * chain + (outcome >> shift & 1), table.data, 2 * chains).reshape(chains, 2)
        for shift in reversed(range(bits))
    ]
    return np.stack(by_bit, axis=1)


def table_of_rows(
    samples: Mapping[tuple[int, int], tuple[np.ndarray, np.ndarray | None]],
    shape: tuple[int, int, int],
) -> sparse.csr_array:
    """Build a count table from what each row returned on each chain.

    Args:
        samples: By (row, chain), the outcomes and their counts; None if each is one sample.
        shape: The numbers of rows, of chains, and of possible outcomes.
    """
    rows, columns, amounts = ([np.zeros(0, np.int64)] for _ in range(3))
    for (row, chain), (outcomes, counts) in samples.items():
        rows.append(np.full(len(outcomes), row))
        columns.append(chain * shape[2] + outcomes.astype(np.int64))
        amounts.append(np.ones(len(outcomes), np.int64) if counts is None else counts)
    whole = shape[0], shape[1] * shape[2]
    return count_table(
        np.concatenate(rows), np.concatenate(columns), np.concatenate(amounts), whole
    )


def gather_rows(
    pieces: Sequence[tuple[np.ndarray, sparse.csr_array]], shape: tuple[int, int]
) -> sparse.csr_array:
    """Add up count tables. Each comes with the row of the sum that each of its rows joins.

    A single piece that is whole is given back as it is, so it may also be states.
    """
    if len(pieces) == 1 and np.array_equal(pieces[0][0], np.arange(shape[0])):
        return pieces[0][1]
    nothing = (np.zeros(0, np.int64),) * 3
    parts = [(rows[entry_rows(table)], table.indices, table.data) for rows, table in pieces]
    rows, columns, amounts = map(np.concatenate, zip(nothing, *parts, strict=True))
    return count_table(rows, columns, amounts, shape)


def rows_that_ran(table: Table) -> np.ndarray:
    """Mark the rows that have any count."""
    if isinstance(table, MatrixProductState):
        return np.ones(len(table), dtype=bool)
    return np.diff(table.indptr) > 0


def fill_missing(table: sparse.csr_array, spare: sparse.csr_array) -> sparse.csr_array:
    """Take the rows that did not run from another table of the same request."""
    missing = np.flatnonzero(~rows_that_ran(table))
    return gather_rows([(np.arange(table.shape[0]), table), (missing, spare[missing])], table.shape)
