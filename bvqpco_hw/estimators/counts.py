"""Count tables: the outcomes that occurred in each row of a request, and how often.

A table is a CSR array of shape (rows, chains * 2^n) for n measured bits, whose column is
chain * 2^n + outcome. It holds integer counts, or an exact device's probabilities. Its size follows
the shots and not 2^n, as long as nothing sums over its rows, transposes it or multiplies it by
another sparse array: SciPy would then allocate an entry for each column.
"""

import numpy as np
from scipy import sparse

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


def as_table(counts: np.ndarray | sparse.csr_array) -> sparse.csr_array:
    """Take a count table as it is, or make one from the dense array of a narrow circuit."""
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
