"""The table of all outcomes' probabilities, by contracting a circuit's blocks in a good order.

A shallow circuit is cheap because it is contracted along the chain rather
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
from scipy import sparse

from bvqpco_hw.backends.aer.network import READING, Block, Leg, Tensor, bits, contract

Shape = tuple[tuple[tuple[Leg, ...], tuple[Leg, ...], int | None], ...]
"""Each block's inputs and outputs, and the number of the weak wait that it is a side of."""

_CALL_COST = 4000
"""Multiplications that take as long as starting one small product."""
_MOVE_COST = 16
"""Multiplications that take as long as reading or writing one number. This and the next two
were tuned on the 9- and 12-qubit circuits of `benchmarks/noisy_speed.py`, part `chain`."""
_BATCH_FLOATS = 1 << 22
"""How many numbers the largest tensor may have, over the items that are contracted together."""
_WORK_PER_TRIAL = 3e5
"""Multiplications that take about ten times as long as one trial move of the search."""
_MOST_SWEEPS = 1024
_TEMPERATURE = 0.3
_ROUNDING = 1e-14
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
    return tuple((block.inputs, block.outputs, block.side and block.side[0]) for block in blocks)


def order_for(blocks: Sequence[Block], angles: np.ndarray, items: int) -> Order:
    """Find an order that suits these rows of open angles, shape (rows, columns).

    The search is the longer, the more `items` will be contracted.
    """
    changed = abs(angles - np.median(angles, axis=0)) > 0
    changes = sum(changed[:, block.columns].any(axis=1).sum() for block in blocks)
    variety = (changes + len(blocks)) / len(angles)
    # Coarse figures let like batches share their order.
    coarse = (4.0 ** round(math.log(value, 4)) for value in (variety, items))
    return find_order(shape_of(blocks), *coarse)


def probabilities(
    tensors: Sequence[Tensor], order: Order, weights: np.ndarray, measured: Sequence[int]
) -> np.ndarray:
    """Contract the blocks' tensors, and add up each row's terms.

    Args:
        tensors: One for each block, with rows * terms items.
        order: How to contract them.
        weights: Shape (rows, terms). Their type sets the precision.
        measured: Wires, from an outcome's most significant bit to its least.

    Returns:
        Shape (rows, outcomes).
    """
    rows, terms = weights.shape
    tensors = [
        t._replace(values=np.where(abs(t.values) < _ROUNDING, 0, t.values).astype(weights.dtype))
        for t in tensors
    ]
    table = np.empty((rows, 1 << len(measured)))
    size = max(_BATCH_FLOATS // order.largest, 1)
    for start in range(0, rows, size):
        items, own = slice(start * terms, (start + size) * terms), weights[start : start + size]
        held = {n: t.select(items) if size < rows else t for n, t in enumerate(tensors)}
        for number, (one, other) in enumerate(order.pairs, len(tensors)):
            held[number] = contract(held.pop(one), held.pop(other))
        [whole] = held.values()
        adding = sparse.csr_array((own.ravel(), whole.which, terms * np.arange(len(own) + 1)))
        sums = adding @ whole.values.reshape(len(whole.values), -1)
        whole = whole._replace(values=sums.reshape(len(own), *whole.values.shape[1:]))
        arranged = whole.arranged((wire, READING) for wire in measured)
        table[start : start + size] = arranged.reshape(len(own), -1)
    return table


def light_cones(shape: Shape, *, rising: bool) -> list[int]:
    """Order the blocks so that the wires end one after another, each as early as it can."""
    last = {}
    for number, (inputs, outputs, _) in enumerate(shape):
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
    sequences = [], range(len(shape)), *(light_cones(shape, rising=way) for way in (True, False))
    tree = min((_Tree(shape, own, variety) for own in sequences), key=lambda t: t.order().cost)
    best, rng = tree.order(), random.Random(0)
    sweeps = 8
    # Each search is four times as long as the last, while the contraction would still take longer.
    while (sweeps := 4 * sweeps) <= min(
        _MOST_SWEEPS, best.cost * items / _WORK_PER_TRIAL / len(shape)
    ):
        for sweep in range(sweeps):
            tree.anneal(_TEMPERATURE * (1 - sweep / sweeps), rng)
        best = min(best, tree.order(), key=lambda order: order.cost)
    return best


class _Node(NamedTuple):
    """A tensor, as the search sees it."""

    legs: int
    """A mask, with one bit for each doubling of its size."""
    share: float
    """The share of the rows that need it computed, or more than 1 if all do."""
    waits: int
    """A mask of the weak waits in it, each of which adds two terms."""

    @property
    def size(self) -> int:
        return 1 + 2 * self.waits.bit_count() << self.legs.bit_count()

    def join(self, other: "_Node") -> tuple["_Node", float]:
        """The result of a contraction, and its cost."""
        one, two = self.legs, other.legs
        legs, share, waits = one ^ two, self.share + other.share, self.waits | other.waits
        moved = (1 << one.bit_count()) + (1 << two.bit_count()) + (1 << legs.bit_count())
        each = _CALL_COST + (1 << (one | two).bit_count()) + _MOVE_COST * moved
        return _Node(legs, share, waits), min(share, 1.0) * (1 + 2 * waits.bit_count()) * each


class _Tree:
    """A binary tree of contractions over the blocks."""

    def __init__(self, shape: Shape, sequence: Sequence[int], variety: float) -> None:
        """Take the blocks in a sequence or, given none, always the pair that shrinks most."""
        masks, used = {}, 0
        for leg in (leg for _, outputs, _ in shape for leg in outputs):
            masks[leg] = (1 << bits(leg)) - 1 << used
            used += bits(leg)
        share = variety / sum(wait is None for *_, wait in shape)
        self._nodes = nodes = [
            _Node(
                reduce(xor, map(masks.__getitem__, inputs + outputs), 0),
                *((share, 0) if wait is None else (1e-3 * share, 1 << wait)),
            )
            for inputs, outputs, wait in shape
        ]
        self._children: dict[int, tuple[int, int]] = {}
        self._costs: dict[int, float] = {}

        def growth(pair: tuple[int, int]) -> int:
            one, other = nodes[pair[0]], nodes[pair[1]]
            return one.join(other)[0].size - one.size - other.size

        free = list(sequence or range(len(shape)))
        linked = {(a, b): growth((a, b)) for b, own in enumerate(shape) for _, a in own[0]}
        while len(free) > 1:
            pair = free[0], free[1]
            if linked and not sequence:
                pair = min(linked, key=linked.__getitem__)
            number = len(nodes)
            joined, self._costs[number] = nodes[pair[0]].join(nodes[pair[1]])
            nodes.append(joined)
            self._children[number] = pair
            free = [number, *(node for node in free if node not in pair)]
            if not sequence:
                linked = {ends: value for ends, value in linked.items() if not {*ends} & {*pair}}
                near = [(node, number) for node in free[1:] if nodes[node].legs & joined.legs]
                linked.update(zip(near, map(growth, near), strict=True))

    def anneal(self, temperature: float, rng: random.Random) -> None:
        """Try at each node to turn ((a, b), c) into ((a, c), b)."""
        nodes, costs, children = self._nodes, self._costs, self._children
        for node in children:
            inner, c = children[node]
            if inner not in children or (c in children and rng.random() < 0.5):
                inner, c = c, inner
            if inner not in children:
                continue
            a, b = children[inner][:: 1 if rng.random() < 0.5 else -1]
            joined, first = nodes[a].join(nodes[c])
            _, second = joined.join(nodes[b])
            rise = math.log((first + second) / (costs[inner] + costs[node]))
            if rise <= temperature * rng.expovariate(1):
                children[inner], children[node] = (a, c), (inner, b)
                nodes[inner], costs[inner], costs[node] = joined, first, second

    def order(self) -> Order:
        """List the contractions, each after those that it needs."""
        inner, due = [], [len(self._nodes) - 1]
        while due:
            if (node := due.pop()) in self._children:
                inner.append(node)
                due += self._children[node]
        numbers = {node: number for number, node in enumerate(inner[::-1], len(inner) + 1)}
        pairs = (self._children[node] for node in numbers)
        return Order(
            [(numbers.get(a, a), numbers.get(b, b)) for a, b in pairs],
            sum(self._costs.values()),
            max(node.size for node in self._nodes),
        )
