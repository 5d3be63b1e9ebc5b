"""Real matrices as weighted sums of tensor products, and those products as circuits.

A term is a word with one letter per wire. Pauli words use I, X, Z and W = XZ = -iY, which keeps
every coefficient real. Sigma words (arXiv:2404.16991) use I, the projectors 0 and 1, + = |0><1|
and - = |1><0|; they become unitary with one flag qubit, which stays 0 where the term applies.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.blocks import cnot, multiplexed_ry, walsh_transform
from bvqpco_hw.circuits.template import Gate

Basis = Literal["pauli", "sigma"]
Terms = dict[str, float]
_Entries = dict[tuple[int, int], float]

_NEGLIGIBLE = 1e-13
_INPUT_BIT = {"0": 0, "1": 1, "+": 1, "-": 0}


def decompose(parts: Iterable[tuple[float, sparse.csr_array]], basis: Basis) -> Terms:
    """Write a matrix as a linear combination of terms, A = sum_l c_l A_l.

    Args:
        parts: A as (weight, matrix) pairs, each of shape (2^n, 2^n). A matrix seen before is only
            reweighted.
        basis: The terms' letters.

    Returns:
        Each c_l by its word, whose first letter acts on the most significant bit.
    """
    total: Terms = defaultdict(float)
    for weight, matrix in parts:
        entries = matrix.tocoo()
        entries.sum_duplicates()
        content = np.array([entries.row, entries.col, entries.data], dtype=float).tobytes()
        for word, value in _decompose_part(content, matrix.shape[0], basis).items():
            total[word] += weight * value
    return _significant(dict(sorted(total.items())))


def transpose(word: str) -> tuple[str, int]:
    """Give a term's transpose as a word and a sign."""
    return word.translate(str.maketrans("+-", "-+")), (-1) ** word.count("W")


def controlled_term(word: str, *, control: int, flag: int, first: int = 0) -> list[Gate]:
    """Apply a term to the register when `control` is 1.

    Args:
        word: The term, one letter for each wire.
        control: The ancilla's wire.
        flag: A wire in |0>, which a sigma word raises wherever the term gives zero. That takes
            2^(k + 1) CNOTs for k letters other than I.
        first: The register's first wire.
    """
    letters = dict(enumerate(word, first))
    conditions = {wire: _INPUT_BIT[c] for wire, c in letters.items() if c in _INPUT_BIT}
    gates = []
    if conditions:
        size = 1 << len(conditions)
        raise_flag = np.repeat([0, np.pi], size)
        raise_flag[size + int("".join(map(str, conditions.values())), 2)] = 0
        gates += multiplexed_ry([control, *conditions], flag, raise_flag)
    for wire, letter in letters.items():
        if letter in "ZW":
            gates.append(Gate("CZ", (control, wire)))
        if letter in "XW+-":
            gates.append(cnot(control, wire))
    return gates


def _significant(terms: Terms) -> Terms:
    floor = _NEGLIGIBLE * max(map(abs, terms.values()), default=0.0)
    return {word: value for word, value in terms.items() if abs(value) > floor}


@lru_cache(maxsize=64)
def _decompose_part(content: bytes, size: int, basis: Basis) -> Terms:
    rows, columns, values = np.frombuffer(content).reshape(3, -1)
    rows, columns, qubits = rows.astype(int), columns.astype(int), size.bit_length() - 1
    if basis == "pauli":
        return _significant(_pauli_terms(rows, columns, values, qubits))
    positions = zip(rows.tolist(), columns.tolist(), strict=True)
    return _sigma_terms(dict(zip(positions, values.tolist(), strict=True)), qubits)


def _pauli_terms(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, qubits: int) -> Terms:
    """Use A[x ^ a, x] = sum over b of c(a, b) (-1)^(b.x), for the word X^a Z^b."""
    terms = {}
    for flips in np.unique(rows ^ columns):
        band, on_band = np.zeros(1 << qubits), rows ^ columns == flips
        band[columns[on_band]] = values[on_band]
        weights = walsh_transform(band) / band.size
        for signs in np.flatnonzero(weights):
            codes = ((flips >> at & 1) + 2 * (signs >> at & 1) for at in reversed(range(qubits)))
            terms["".join("IXZW"[code] for code in codes)] = float(weights[signs])
    return terms


def _sigma_terms(entries: _Entries, qubits: int) -> Terms:
    """Split into 2 x 2 blocks, writing a diagonal block as an identity where that saves terms."""

    @cache
    def expand(content: frozenset[tuple[tuple[int, int], float]], wires: int) -> Terms:
        if not content or not wires:
            return {"": next(iter(content))[1]} if content else {}
        half = 1 << (wires - 1)
        blocks: list[_Entries] = [{}, {}, {}, {}]
        for (row, column), value in content:
            blocks[2 * (row >= half) + (column >= half)][row % half, column % half] = value
        blocks.append(_subtract(blocks[3], blocks[0]))
        upper, right, left, lower, rise = (expand(frozenset(b.items()), wires - 1) for b in blocks)
        fall = {word: -value for word, value in rise.items()}
        splits = [{"0": upper, "1": lower}, {"I": upper, "1": rise}, {"I": lower, "0": fall}]
        best = min(splits, key=lambda split: sum(map(len, split.values())))
        return {
            letter + word: value
            for letter, terms in (best | {"+": right, "-": left}).items()
            for word, value in terms.items()
        }

    return expand(frozenset(entries.items()), qubits)


def _subtract(first: _Entries, second: _Entries) -> _Entries:
    pairs = ((at, first.get(at, 0.0), second.get(at, 0.0)) for at in first | second)
    return {at: a - b for at, a, b in pairs if abs(a - b) > _NEGLIGIBLE * abs(a)}
