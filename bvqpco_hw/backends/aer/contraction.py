"""The table of all outcomes' probabilities, by contracting a circuit's blocks in a good order.

Nothing is truncated. A shallow circuit is cheap because it is contracted along the chain rather
than in time, and shifted rows are cheap because a part of the network is computed only for the
rows that differ in it. The order is searched for here, since opt_einsum and cotengra count
neither that sharing nor the cost of moving a tensor through memory.
"""

import math
import random
from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import xor
from typing import NamedTuple

import numpy as np

from bvqpco_hw.backends.aer.network import READING, Block, Leg, Tensor, bits, contract

Shape = tuple[tuple[tuple[Leg, ...], tuple[Leg, ...]], ...]
"""Each block's inputs and outputs."""

_MOVE_COST = 16
"""Multiplications that take as long as reading or writing one number. This and the next two
were tuned on the 9- and 12-qubit circuits of `benchmarks/noisy_speed.py`, part `chain`."""
_BATCH_FLOATS = 1 << 22
"""How many numbers the largest tensor may have, over the items that are contracted together."""
_WORK_PER_TRIAL = 3e5
"""Multiplications that take about ten times as long as one trial move of the search."""
_MOST_SWEEPS = 1024
_DENORMAL = 1e-10
"""Smaller entries are rounding errors, whose products slow single precision down."""


class Order(NamedTuple):
    """A way to contract a network."""

    pairs: list[tuple[int, int]]
    """The tensors to contract, in turn. Each result takes the next number after the blocks'."""
    cost: float
    """About how many multiplications an item takes."""
    largest: int
    """The most numbers in one tensor."""


def shape_of(blocks: Sequence[Block]) -> Shape:
    """All that the order of contraction depends on."""
    return tuple((block.inputs, block.outputs) for block in blocks)


def probabilities(
    tensors: Sequence[Tensor], shape: Shape, measured: Sequence[int], precision: type
) -> np.ndarray:
    """Contract the blocks' tensors into a table of shape (items, 2^measured)."""
    items = len(tensors[0].index)
    order = find_order(
        shape, _power_of_two(sum(len(t.values) for t in tensors) / items), _power_of_two(items)
    )
    tensors = [
        t._replace(values=np.where(abs(t.values) < _DENORMAL, 0, t.values).astype(precision))
        if precision is np.float32
        else t
        for t in tensors
    ]
    table = np.empty((items, 1 << len(measured)))
    size = max(_BATCH_FLOATS // order.largest, 1)
    for start in range(0, items, size):
        batch = slice(start, start + size)
        held = {n: t.select(batch) if size < items else t for n, t in enumerate(tensors)}
        for number, (one, other) in enumerate(order.pairs, len(tensors)):
            held[number] = contract(held.pop(one), held.pop(other))
        [whole] = held.values()
        values = whole.arranged((wire, READING) for wire in measured)
        table[batch] = values.reshape(len(values), -1)[whole.index]
    return table


def light_cones(shape: Shape, *, rising: bool) -> list[int]:
    """Order the blocks so that the wires end one after another, each as early as it can."""
    last = {}
    for number, (inputs, outputs) in enumerate(shape):
        last.update({wire: number for wire, _ in inputs + outputs})
    order: list[int] = []
    done: set[int] = set()
    for end in [*(last[wire] for wire in sorted(last, reverse=not rising)), *range(len(shape))]:
        cone, due = set(), [end]
        while due:
            if (number := due.pop()) not in done:
                done.add(number)
                cone.add(number)
                due += [earlier for _, earlier in shape[number][0]]
        order += sorted(cone)
    return order


@lru_cache(maxsize=1024)
def find_order(shape: Shape, variety: float, items: float) -> Order:
    """Improve the best plain order by simulated annealing (Kalachev et al., arXiv:2108.05665).

    Args:
        shape: The network.
        variety: The blocks' distinct tensors in all, for each item. It is about 1 if each row
            shifts one angle, and the number of blocks if the rows have nothing in common.
        items: How many will be contracted, which sets how long the search may take.
    """
    sequences = range(len(shape)), *(light_cones(shape, rising=way) for way in (True, False))
    tree = min((_Tree(shape, own, variety) for own in sequences), key=lambda t: t.order().cost)
    best, rng = tree.order(), random.Random(0)
    sweeps = 8
    # Each search is four times as long as the last, while the contraction would still take longer.
    while (sweeps := 4 * sweeps) <= min(
        _MOST_SWEEPS, best.cost * items / _WORK_PER_TRIAL / len(shape)
    ):
        for sweep in range(sweeps):
            tree.anneal(0.3 * (1 - sweep / sweeps) ** 2, rng)
        best = min(best, tree.order(), key=lambda order: order.cost)
    return best


class _Tree:
    """A binary tree over the blocks. A tensor's legs are a mask, with one bit for each doubling."""

    def __init__(self, shape: Shape, sequence: Sequence[int], variety: float) -> None:
        masks, used = {}, 0
        for leg in (leg for _, outputs in shape for leg in outputs):
            masks[leg] = (1 << bits(leg)) - 1 << used
            used += bits(leg)
        self._legs = [reduce(xor, map(masks.__getitem__, a + b), 0) for a, b in shape]
        self._shares = [variety / len(shape)] * len(shape)
        self._children: dict[int, tuple[int, int]] = {}
        self._root = sequence[0]
        for block in sequence[1:]:
            self._legs.append(self._legs[self._root] ^ self._legs[block])
            self._shares.append(self._shares[self._root] + self._shares[block])
            self._children[len(self._legs) - 1] = self._root, block
            self._root = len(self._legs) - 1

    def anneal(self, temperature: float, rng: random.Random) -> None:
        """Try at each node to turn ((a, b), c) into ((a, c), b)."""
        legs, shares, children = self._legs, self._shares, self._children
        for node in children:
            inner, c = children[node]
            if inner not in children or (c in children and rng.random() < 0.5):
                inner, c = c, inner
            if inner not in children:
                continue
            a, b = children[inner][:: 1 if rng.random() < 0.5 else -1]
            joined, share = legs[a] ^ legs[c], shares[a] + shares[c]
            old = _cost(legs[a], legs[b], shares[inner]) + _cost(legs[inner], legs[c], shares[node])
            new = _cost(legs[a], legs[c], share) + _cost(joined, legs[b], shares[node])
            if math.log(new / old) <= temperature * rng.expovariate(1):
                children[inner], children[node] = (a, c), (inner, b)
                legs[inner], shares[inner] = joined, share

    def order(self) -> Order:
        """List the contractions, each after those that it needs."""
        nodes, due = [], [self._root]
        while due:
            if (node := due.pop()) in self._children:
                nodes.append(node)
                due += self._children[node]
        numbers = {node: number for number, node in enumerate(nodes[::-1], len(nodes) + 1)}
        steps = [(node, *self._children[node]) for node in numbers]
        return Order(
            [(numbers.get(a, a), numbers.get(b, b)) for _, a, b in steps],
            sum(_cost(self._legs[a], self._legs[b], self._shares[node]) for node, a, b in steps),
            1 << max(legs.bit_count() for legs in self._legs),
        )


def _cost(one: int, other: int, share: float) -> float:
    moved = (1 << one.bit_count()) + (1 << other.bit_count()) + (1 << (one ^ other).bit_count())
    return min(share, 1.0) * ((1 << (one | other).bit_count()) + _MOVE_COST * moved)


def _power_of_two(value: float) -> float:
    """Round coarsely, so that like batches share their order."""
    return 2.0 ** round(math.log2(value))
