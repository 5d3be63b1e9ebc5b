"""Measuring <psi|M|psi> for a sparse M, by extended Bell measurements on every axis at once.

One measurement gives all entries (i, j) of an axis's factor that have the same mask i XOR j
(Kondo et al., Quantum 6, 688). A tridiagonal factor on m qubits has m + 1 masks. Terms of M that
act on different axes share their circuits, so their number does not grow with the axes.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.blocks import shift
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import Probe, make_probe
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

_ROUNDING = 1e-14
_MAX_PIECES = 20_000


class _Basis(NamedTuple):
    """The states |i> +- |i XOR mask> of one axis, or |i> +- i |i XOR mask> if `imaginary`."""

    mask: int
    imaginary: bool = False

    def gates(self, qubits: int) -> list[Gate]:
        gates = list(bell_basis(self.mask, qubits).gates)
        if self.imaginary:
            gates.insert(-1, Gate("RZ", gates[-1].wires, None, -math.pi / 2))
        return gates


class _Piece(NamedTuple):
    """A product of operators that are diagonal in `bases`, where None stands for any basis."""

    bases: tuple[_Basis | None, ...]
    scales: np.ndarray
    weights: tuple[np.ndarray, ...]


def bell_probes(
    ansatz: Ansatz, matrices: Sequence[KroneckerSum | None], *, as_squares: bool = False
) -> list[Probe]:
    """List the circuits whose weighted counts add up to <psi|(M + M^T) / 2|psi> for each M.

    Args:
        ansatz: Prepares psi.
        matrices: One for each quantity, on the same axes; None for a quantity that is not measured.
        as_squares: Measure a|psi_i - psi_j|^2 in place of -2a psi_i psi_j, and take that share out
            of the diagonal. For a diffusion operator each circuit then gives a small positive part
            of the sum, so neither shot noise nor a circuit's damping is magnified by cancellation.
    """
    pieces: list[_Piece] = []
    for matrix, unit in zip(matrices, np.eye(len(matrices)), strict=True):
        for weight, factors in matrix.terms if matrix else ():
            by_axis = [_split(factor, as_squares=as_squares) for factor in factors]
            if len(pieces) + math.prod(map(len, by_axis)) > _MAX_PIECES:
                raise InputError(
                    f"The matrix falls into over {_MAX_PIECES:,} parts that are measured apart. "
                    "Write it with fewer terms, or with sparser factors."
                )
            for chosen in product(*by_axis):
                bases, weights = zip(*chosen, strict=True)
                # A product of an odd number of antisymmetric factors has no symmetric part.
                pairs, odd = divmod(sum(bool(own and own.imaginary) for own in bases), 2)
                if not odd:
                    pieces.append(_Piece(bases, (-1) ** pairs * weight * unit, weights))
    return [_probe(ansatz, bases, _add_up(members)) for bases, members in _share_circuits(pieces)]


def mask_probes(
    ansatz: Ansatz, masks: Iterable[int], entries: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[Probe]:
    """Measure k dense symmetric matrices on the whole register, with a circuit for each mask.

    `entries(i, j)` gives their entries at those pairs of indices, in shape (k, len(i)).
    """
    probes = []
    for mask in map(int, masks):
        _, first, sign = bell_basis(mask, ansatz.qubits)
        weights = ProductSum.of(sign * entries(first, first ^ mask))
        probes.append(_probe(ansatz, [_Basis(mask)], weights))
    return probes


def _split(factor: sparse.csr_array, *, as_squares: bool) -> list[tuple[_Basis | None, np.ndarray]]:
    """Write a factor as a sum of operators, each given by its weight for a basis's outcomes."""
    size, diagonal = factor.shape[0], factor.diagonal()
    least = _ROUNDING * np.abs(factor.data).max(initial=0)
    parts: dict[_Basis | None, np.ndarray] = {}
    pairs = {}
    for imaginary, half in enumerate([(factor + factor.T) / 2, (factor - factor.T) / 2]):
        entries = sparse.coo_array(half)
        masks = (entries.row ^ entries.col)[np.abs(entries.data) > least]
        for mask in np.unique(masks[masks > 0]).tolist():
            _, first, sign = bell_basis(mask, size.bit_length() - 1)
            parts[_Basis(mask, bool(imaginary))] = sign * half[first, first ^ mask]
            if as_squares and not imaginary:
                pairs[_Basis(mask)] = first, first ^ mask

    def move(basis: _Basis, amounts: np.ndarray) -> None:
        """Both outcomes of a pair together give |psi_i|^2 + |psi_j|^2."""
        parts[basis] = parts[basis] + amounts
        for index in pairs[basis]:
            diagonal[index] = diagonal[index] - amounts

    for basis in pairs:
        move(basis, np.abs(parts[basis]))
    if (as_squares or np.ptp(diagonal) <= least) and abs(constant := diagonal.min()) > least:
        parts[None], diagonal = np.full(size, constant), diagonal - constant
    for basis, (first, second) in pairs.items():
        move(basis, np.minimum(diagonal[first], diagonal[second]))
    if np.abs(diagonal).max() > least:
        parts[_Basis(0)] = diagonal
    return list(parts.items())


def _share_circuits(pieces: Sequence[_Piece]) -> list[tuple[list[_Basis | None], list[_Piece]]]:
    """Put each piece with the first whose bases agree with its own, the most demanding first."""
    groups: list[tuple[list[_Basis | None], list[_Piece]]] = []

    def order(piece: _Piece) -> tuple[int, list[_Basis]]:
        return piece.bases.count(None), [basis for basis in piece.bases if basis]

    for piece in sorted(pieces, key=order):
        for bases, members in groups:
            if all(not (a and b) or a == b for a, b in zip(bases, piece.bases, strict=True)):
                bases[:] = [a or b for a, b in zip(bases, piece.bases, strict=True)]
                members.append(piece)
                break
        else:
            groups.append((list(piece.bases), [piece]))
    return groups


def _add_up(members: Sequence[_Piece]) -> ProductSum:
    by_axis = zip(*(piece.weights for piece in members), strict=True)
    scales = np.transpose([piece.scales for piece in members])
    return ProductSum(scales, tuple(np.array(rows) for rows in by_axis))


def _probe(ansatz: Ansatz, bases: Sequence[_Basis | None], weights: ProductSum) -> Probe:
    gates, first = list(ansatz.gates), 0
    for basis, length in zip(bases, weights.shape, strict=True):
        qubits = length.bit_length() - 1
        gates += shift((basis or _Basis(0)).gates(qubits), first)
        first += qubits
    return make_probe(ansatz, gates, range(ansatz.qubits), weights)
