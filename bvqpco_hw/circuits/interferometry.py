"""The circuits that compare states: Hadamard, overlap and SWAP tests, and Bell measurements.

A Hadamard test puts an ancilla in |+>, lets it control a unitary U, and reads it in the X basis:

    <X (x) D> = Re <psi|D U|psi>   for any diagonal D that is read on the register.

The paper's tests (Bravo-Prieto et al., Quantum 7, 1188) have D = 1 and one term of A in each. Their
solution register is wires 0 to n - 1, and the device's compiler routes them. `flip_test`,
`echo_test` and `product_overlap_test` serve many terms at once, and say where their wires end.
All take circuits as lists of gates, and end ready to be measured.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bvqpco_hw.circuits.blocks import (
    cnot,
    controlled_swap,
    hadamard,
    invert,
    leave_zeros_under_control,
    prepare_under_control,
    shift,
    when_zero,
)
from bvqpco_hw.circuits.lcu import controlled_term, transpose
from bvqpco_hw.circuits.statevector import bit
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.circuits.walking import Routed, walk_ancilla


def _interfere(ancilla: int, gates: Sequence[Gate]) -> list[Gate]:
    return [hadamard(ancilla), *gates, hadamard(ancilla)]


def expectation_test(ansatz: Sequence[Gate], word: str) -> list[Gate]:
    """A Hadamard test: Z on wire n averages <psi|term|psi>."""
    n = len(word)
    return [*ansatz, *_interfere(n, controlled_term(word, control=n, flag=n + 1))]


def amplitude_test(ansatz: Sequence[Gate], word: str, prepared: Sequence[Gate]) -> list[Gate]:
    """A Hadamard test with a controlled ansatz: Z on wire n averages <prepared|term|psi>."""
    n = len(word)
    # The preparation's two-qubit gates have no control, so they are undone beforehand.
    skeleton = [gate for gate in prepared if len(gate.wires) == 2]
    return _interfere(
        n,
        [
            *prepare_under_control(ansatz, n),
            *controlled_term(word, control=n, flag=n + 1),
            *invert(skeleton),
            *when_zero(n, prepare_under_control(prepared, n)),
        ],
    )


def local_test(
    ansatz: Sequence[Gate], words: tuple[str, str], prepared: Sequence[Gate]
) -> list[Gate]:
    """A Hadamard test for <psi|B^T U D U^T A|psi>, for terms (A, B) and any diagonal D.

    It is the average of Z on wire n times D on the register, where the flag on wire n + 1 is 0.
    """
    n = len(words[0])
    first, second = (controlled_term(word, control=n, flag=n + 1) for word in words)
    return [*ansatz, *_interfere(n, first + when_zero(n, second)), *invert(prepared)]


def overlap_test(
    ansatz: Sequence[Gate], words: tuple[str, str], prepared: Sequence[Gate]
) -> tuple[list[Gate], np.ndarray]:
    """The Hadamard-overlap test for <prepared|A|psi> <prepared|B|psi>, for terms (A, B).

    Also gives the value of each outcome of wires 0 to 2n. Only the terms are controlled.
    """
    n = len(words[0])
    transposed, sign = transpose(words[1])
    terms = controlled_term(words[0], control=2 * n, flag=2 * n + 1)
    terms += controlled_term(transposed, control=2 * n, flag=2 * n + 2, first=n)
    bell = [gate for wire in range(n) for gate in (cnot(wire, n + wire), hadamard(wire))]
    outcome = np.arange(2 << 2 * n)
    parity = np.bitwise_count((outcome >> (n + 1)) & (outcome >> 1)) + (outcome & 1)
    gates = [*ansatz, *shift(prepared, n), *_interfere(2 * n, terms), *bell]
    return gates, sign * (-1.0) ** parity


def flip_test(ansatz: Sequence[Gate], mask: int, n: int) -> Routed:
    """A Hadamard test of X on the wires in `mask`, after which the register is read too.

    For a register outcome i and Z = +-1 on the ancilla, Z f(i) averages

        sum_i f(i) Re conj(psi_i) psi_(i XOR mask).

    Every Pauli or sigma term that flips these wires is such an f, so they all share this test.
    """
    flips = [cnot(n, wire) for wire in range(n) if mask >> (n - 1 - wire) & 1]
    return walk_ancilla([*ansatz, *flips], n)


def echo_test(ansatz: Sequence[Gate], prepared: Sequence[Gate], n: int) -> Routed:
    """A Hadamard test of the ansatz and the inverse preparation: Z averages Re <prepared|psi>."""
    return walk_ancilla(leave_zeros_under_control([*ansatz, *invert(prepared)], n), n)


def product_overlap_test(
    ansatz: Sequence[Gate], first: Sequence[Gate], second: Sequence[Gate] | None, n: int
) -> Routed:
    """The Hadamard-overlap test for Re <first|psi> <psi|second>, with no control on the ansatz.

    An ancilla chooses which of the two states a second register holds, and Bell measurements pair
    its wires with the solution's. With no `second`, that is the overlap test for |<first|psi>|^2
    (Cincio et al., New J. Phys. 20, 113022), and needs no ancilla.

    The places are those of each pair in turn, then the ancilla's. An outcome counts -1 for each
    pair that reads 11, and for an ancilla that reads 1.
    """
    known, places = list(first), tuple(range(n))
    if second is not None:
        # The branches hold |0...0> and first^T second |0...0>, until `first` acts on both.
        chosen = leave_zeros_under_control([*second, *invert(first)], n)
        known, places = walk_ancilla([*chosen, *first], n)
    pairs = [(wire, n + places[wire]) for wire in range(n)]
    bell = [gate for pair in pairs[::-1] for gate in (cnot(*pair), hadamard(pair[0]))]
    read = (*(wire for pair in pairs for wire in pair), *(n + place for place in places[n:]))
    return Routed([*ansatz, *shift(known, n), *bell], read)


def swap_test(ansatz: Sequence[Gate], prepared: Sequence[Gate], n: int) -> list[Gate]:
    """The SWAP test: Z on wire 2n averages <prepared|psi>^2."""
    swaps = [gate for wire in range(n) for gate in controlled_swap(2 * n, wire, n + wire)]
    return [*ansatz, *shift(prepared, n), *_interfere(2 * n, swaps)]


class BellBasis(NamedTuple):
    """A measurement in which outcome y is the state |first[y]> + sign[y] |first[y] ^ mask>."""

    gates: tuple[Gate, ...]
    first: np.ndarray
    sign: np.ndarray


@lru_cache(maxsize=1024)
def bell_basis(mask: int, n: int) -> BellBasis:
    """The extended Bell measurement of all entries (i, j) with i ^ j = mask.

    Kondo et al., Quantum 6, 688, with a chain of CNOTs for the fan-out, which suits a line.
    """
    outcome = np.arange(1 << n)
    wires = [wire for wire in range(n) if mask >> (n - 1 - wire) & 1]
    if not wires:
        return BellBasis((), outcome, np.ones(1 << n))
    index = outcome & ~(1 << (n - 1 - wires[0]))
    for control, target in pairwise(wires):
        index = index ^ (bit(index, control, n) << (n - 1 - target))
    chain = invert([cnot(*pair) for pair in pairwise(wires)])
    return BellBasis((*chain, hadamard(wires[0])), index, 1.0 - 2 * bit(outcome, wires[0], n))
