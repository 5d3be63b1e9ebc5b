"""A noisy circuit as a tensor network, whose tensors are its two-qubit blocks.

A block is all that happens to a pair of neighbours until one of them meets another partner. Its
tensor is its Pauli transfer matrix, with a leg of length 4 for each wire that enters or leaves.
A wire's first block holds its |0>, and its last block its reading: a leg of length 2, or none.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bvqpco_hw.backends.aer.density import ZERO, Channels, NoisyCircuit, Run, evolve, multiply_out
from bvqpco_hw.backends.aer.schedule import Operation

READING = 1 << 30
"""The place on its wire of an outcome's leg."""
Leg = tuple[int, int]
"""A wire, and the number of the block that it leaves, or `READING`."""

_SIDES = np.zeros((3, 4, 4))
"""What one side of a weak wait does in a term: nothing, or the C or D of `crosstalk.py`."""
_SIDES[0] = np.eye(4)
_SIDES[1, [2, 1], [1, 2]] = 1, -1
_SIDES[2, [0, 3], [3, 0]] = 1
_LOOPED_FLOATS = 1 << 12
"""From this size on, copying a tensor for each of its uses costs more than a loop in Python."""


class Tensor(NamedTuple):
    """A tensor for each item, which is a term of a row on a chain. Equal ones are held once."""

    values: np.ndarray
    """Shape (distinct tensors, one axis for each leg)."""
    legs: tuple[Leg, ...]
    which: np.ndarray
    """Shape (items,): which of them each item has. Every one is used."""

    def select(self, items: slice) -> "Tensor":
        """Keep some of the items."""
        used, index = _distinct(self.which[items], len(self.values))
        return Tensor(self.values[used], self.legs, index)

    def arranged(self, legs: Iterable[Leg]) -> np.ndarray:
        """The values with their legs in another order."""
        return self.values.transpose(0, *(1 + self.legs.index(leg) for leg in legs))


@dataclass(frozen=True, eq=False)
class Block:
    """The operations of one tensor, and its legs."""

    operations: list[Operation]
    inputs: tuple[Leg, ...]
    outputs: tuple[Leg, ...]
    channels: Channels

    @cached_property
    def _circuit(self) -> NoisyCircuit:
        return multiply_out(self.operations, self.channels)

    @cached_property
    def columns(self) -> list[int]:
        """The open angles that it uses."""
        return [value for name, _, value in self.operations if name in ("turn", "rzz")]

    @property
    def side(self) -> tuple[int, int] | None:
        """If the block is one side of a weak wait: that wait's number, and which side."""
        return self.operations[0].value if self.operations[0].name == "side" else None

    def tensor(self, angles: np.ndarray, confusions: np.ndarray, terms: int = 1) -> Tensor:
        """Evolve the identity through the block, once for each distinct row of its own angles.

        Args:
            angles: The circuit's open angles in radians, shape (rows, columns).
            confusions: The chances [wire, chain, read, prepared].
            terms: 1, or 1 + 2 m to expand m weak waits to first order.

        Returns:
            A tensor whose items are ordered by chain, then by row, then by term.
        """
        chains, legs = confusions.shape[1], self.outputs + self.inputs
        if self.side:
            (number, side), kinds = self.side, np.zeros(terms, dtype=int)
            if terms > 1:
                kinds[[1 + 2 * number + side, 2 + 2 * number - side]] = 1, 2
            return Tensor(_SIDES[:terms], legs, np.tile(kinds, chains * len(angles)))
        circuit = self._circuit
        distinct, index = distinct_rows(angles[:, self.columns])
        entering = {wire for wire, _ in self.inputs}
        start = reduce(
            np.kron, [np.eye(4) if wire in entering else ZERO[:, None] for wire in circuit.wires]
        )
        turns = dict(zip(self.columns, np.exp(1j * distinct.T), strict=True))
        endings = circuit.endings(confusions, {wire for wire, _ in self.outputs})
        [table] = evolve(start.ravel(), [Run(circuit, turns, endings)], len(distinct), chains)
        values = table.transpose(0, 2, 1).reshape(-1, *(1 << bits(leg) for leg in legs))
        index = np.add.outer(len(distinct) * np.arange(chains), index)
        return Tensor(values, legs, np.repeat(index, terms))


def bits(leg: Leg) -> int:
    """The base-2 logarithm of a leg's length."""
    return 1 if leg[1] == READING else 2


def split_into_blocks(operations: Sequence[Operation], channels: Channels) -> list[Block]:
    """Group a circuit's operations. A block comes after all those that it takes a wire from."""
    groups: list[list[Operation]] = []
    visits: dict[int, list[int]] = {}
    waiting: dict[int, list[Operation]] = {}

    def settle(wire: int) -> None:
        """Give a wire's waiting operations to its last block, or to a new one."""
        if not visits[wire] or groups[visits[wire][-1]][0].name == "side":
            visits[wire].append(len(groups))
            groups.append([])
        groups[visits[wire][-1]] += waiting.pop(wire)

    for operation in operations:
        for wire in operation.wires:
            visits.setdefault(wire, [])
            waiting.setdefault(wire, [])
        first, second = operation.wires[0], operation.wires[-1]
        if operation.name == "side":
            # An RZ commutes with it, and can wait for the next block.
            if any(earlier.name not in ("rz", "turn") for earlier in waiting[first]):
                settle(first)
            visits[first].append(len(groups))
            groups.append([operation])
        elif first == second:
            waiting[first].append(operation)
        else:
            if not visits[first] or visits[first][-1:] != visits[second][-1:]:
                visits[first].append(len(groups))
                visits[second].append(len(groups))
                groups.append([])
            groups[visits[first][-1]] += [*waiting.pop(first), *waiting.pop(second), operation]
    for wire in list(waiting):
        settle(wire)

    measured = {operation.wires[0] for operation in operations if operation.name == "measure"}
    inputs: list[list[Leg]] = [[] for _ in groups]
    outputs: list[list[Leg]] = [[] for _ in groups]
    for wire, own in sorted(visits.items()):
        for earlier, later in pairwise(own):
            outputs[earlier].append((wire, earlier))
            inputs[later].append((wire, earlier))
        if wire in measured:
            outputs[own[-1]].append((wire, READING))
    return [
        Block(group, tuple(entering), tuple(leaving), channels)
        for group, entering, leaving in zip(groups, inputs, outputs, strict=True)
    ]


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a table's distinct rows, and which of them each row is."""
    if len(table) == 1 or not table.size:
        return table[:1], np.zeros(len(table), dtype=int)
    packed = np.ascontiguousarray(table).view(f"V{table.itemsize * table.shape[1]}")
    _, first, index = np.unique(packed.ravel(), return_index=True, return_inverse=True)
    return table[first], index


def contract(one: Tensor, other: Tensor) -> Tensor:
    """Sum over the legs that two tensors share, once for each pair of them that occurs."""
    large, small = (one, other) if one.values[0].size >= other.values[0].size else (other, one)
    shared = [leg for leg in large.legs if leg in small.legs]
    new = sorted(leg for leg in small.legs if leg not in shared)
    lengths = dict(
        zip(large.legs + small.legs, large.values.shape[1:] + small.values.shape[1:], strict=True)
    )

    def size(legs: Iterable[Leg]) -> int:
        return math.prod(lengths[leg] for leg in legs)

    # Moving a large tensor's axes takes longer than the product, so they stay where they can.
    start = sum(leg < min(new, default=leg) for leg in large.legs)
    start = large.legs.index(shared[0]) if shared else start
    before, after = list(large.legs[:start]), list(large.legs[start + len(shared) :])
    thin = before and after and 4 * size(after) < min(size(shared), size(new))
    if thin or set(shared) & set(after):
        before, after = sorted(leg for leg in large.legs if leg not in shared), []
    first: np.ndarray = large.arranged(before + shared + after).reshape(
        len(large.values), size(before), -1
    )
    second: np.ndarray = small.arranged(shared + new).reshape(len(small.values), size(shared), -1)

    pairs, index = _distinct(large.which * len(second) + small.which, len(first) * len(second))
    if after:
        first = first.reshape(len(first), size(before), size(shared), -1)
        second = np.ascontiguousarray(second.transpose(0, 2, 1))[:, None]
    operands = [(first, pairs // len(second)), (second, pairs % len(second))]
    (left, lefts), (right, rights) = operands[::-1] if after else operands
    legs = (*before, *new, *after)
    if first[0].size < _LOOPED_FLOATS:
        values = _gather(left, lefts) @ _gather(right, rights)
    else:
        shape = (size(before), size(new), size(after)) if after else (size(before), size(new))
        values = np.empty((len(pairs), *shape), dtype=first.dtype)
        for result, i, j in zip(values, lefts, rights, strict=True):
            np.matmul(left[i], right[j], out=result)
    return Tensor(values.reshape(len(pairs), *(lengths[leg] for leg in legs)), legs, index)


def _distinct(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Do `np.unique` with its inverse for codes below `size`, without sorting where that pays."""
    if size > 64 * len(codes):
        return np.unique(codes, return_inverse=True)
    present, numbers = np.zeros(size, dtype=bool), np.empty(size, dtype=np.intp)
    present[codes] = True
    used = np.flatnonzero(present)
    numbers[used] = np.arange(len(used))
    return used, numbers[codes]


def _gather(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    unchanged = len(values) == 1 or np.array_equal(index, np.arange(len(values)))
    return values if unchanged else values[index]
