"""Drawing outcomes of a wide, shallow circuit, with nothing of size 2^n.

The blocks are applied in light cones along the chain: a qubit enters when it is first needed and
is read as early as it can be, so that only a few are alive at once. Their state depends on the
bits x read so far, as rho(x) = sum over d of (C_1[x_1] C_2[x_2] ...)_d rho_d. The matrices C make
a matrix product state of the probabilities, from which samples are drawn bit by bit.

After each reading the rho_d are cut down to their leading singular vectors. The rest of the
circuit is a channel, and cannot enlarge what was dropped in trace norm. Each bit is first scaled
by 1 / sqrt(q) for a distribution q, so that by Cauchy-Schwarz the probabilities lose at most the
dropped singular values' 2-norm, summed over all outcomes and with no factor of 2^(n/2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvqpco_hw.backends.aer.contraction import Shape, light_cones
from bvqpco_hw.backends.aer.network import READING, Tensor, contract

TOLERANCE = 1e-3
"""The total variation distance that truncation may cause, if the memory allows."""
_MOST_FLOATS = 1 << 25
_BOND = (-1, 0)
_PREFIXES = 1 << 13
"""How many distinct beginnings of outcomes are extended together."""


class Distribution(NamedTuple):
    """Probabilities as a matrix product state."""

    cores: list[np.ndarray]
    """Each of shape (left bond, 2, right bond)."""
    wires: list[int]
    """The wire that each core reads."""
    bound: float
    """The total variation distance from the exact probabilities, at most."""

    def sample(
        self, shots: int, measured: Sequence[int], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the outcomes that occurred, and how often. Shots that begin alike share the work."""
        sums = [np.ones(1)]
        for core in self.cores[:0:-1]:
            sums.insert(0, core.sum(axis=1) @ sums[0])
        found: list[tuple[np.ndarray, np.ndarray]] = []
        due: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]] = []
        due.append((0, np.ones((1, 1)), np.zeros(1, dtype=np.int64), np.array([shots])))
        while due:
            site, states, outcomes, counts = due.pop()
            core, place = self.cores[site], len(measured) - 1 - measured.index(self.wires[site])
            chances = np.maximum(states @ (core @ sums[site]), np.finfo(float).tiny)
            ones = rng.binomial(counts, chances[:, 1] / chances.sum(axis=1))
            counts = np.concatenate([counts - ones, ones])
            occurred = counts > 0
            outcomes = np.concatenate([outcomes, outcomes | 1 << place])[occurred]
            counts = counts[occurred]
            if site == len(self.cores) - 1:
                found.append((outcomes, counts))
                continue
            kept = occurred.reshape(2, -1)
            states = np.vstack([states[kept[bit]] @ core[:, bit] for bit in (0, 1)])
            parts = (slice(at, at + _PREFIXES) for at in range(0, len(counts), _PREFIXES))
            due += [(site + 1, states[part], outcomes[part], counts[part]) for part in parts]
        return np.concatenate([o for o, _ in found]), np.concatenate([c for _, c in found])


def narrowest_sweep(shape: Shape) -> tuple[list[int], int]:
    """Choose the end of the chain to start from. Gives the blocks' order, and most qubits alive."""
    sweeps = []
    for rising in (True, False):
        order = light_cones(shape, rising=rising)
        gains = [
            sum(place != READING for _, place in shape[number][1]) - len(shape[number][0])
            for number in order
        ]
        alive = np.cumsum(gains)
        sweeps.append((np.sum(4.0**alive), order, int(alive.max())))
    return min(sweeps)[1:]


def distribution(tensors: Sequence[Tensor], order: Sequence[int], item: int) -> Distribution:
    """Sweep along the chain for one row on one chain, with the blocks in the given order."""
    readings = sum(place == READING for tensor in tensors for _, place in tensor.legs)
    only = np.zeros(1, dtype=int)
    state = Tensor(np.ones((1, 1)), (_BOND,), only)
    cores: list[np.ndarray] = []
    wires, bound = [], 0.0
    for number in order:
        block = tensors[number]
        state = contract(state, Tensor(block.values[block.which[[item]]], block.legs, only))
        for reading in sorted(leg for leg in state.legs if leg[1] == READING):
            rest = sorted(set(state.legs) - {_BOND, reading})
            values = state.arranged([_BOND, reading, *rest])[0]
            # An outcome's leg that is still to be split off holds a bit's probabilities, whose
            # 1-norm is at most sqrt(2) times their 2-norm.
            slack = 2 ** (sum(place == READING for _, place in rest) / 2) / 2
            allowed = (TOLERANCE - bound) / (readings - len(cores)) / slack
            core, kept, dropped = _truncate(values.reshape(len(values), 2, -1), max(allowed, 1e-6))
            state = Tensor(kept.reshape(1, -1, *values.shape[2:]), (_BOND, *rest), only)
            cores.append(core)
            wires.append(reading[0])
            bound += slack * dropped
    cores[-1] = cores[-1] @ state.values.reshape(-1, 1)
    return Distribution(cores, wires, bound)


def _truncate(states: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Split states of shape (bond, 2, m) into a core and fewer states, and give the norm lost."""
    flat = states.reshape(2 * len(states), -1)
    gram = flat @ flat.T
    norms = np.sqrt(np.diag(gram).reshape(-1, 2).sum(axis=0))
    norms += 1e-12 * norms.sum()
    scales = np.tile(np.sqrt(norms / norms.sum()), len(states))
    squares, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
    lost = np.sqrt(np.cumsum([0, *np.maximum(squares, 0)]))
    most = max(_MOST_FLOATS // (4 * flat.shape[1]), 1)
    cut = min(max(np.count_nonzero(lost <= allowed) - 1, len(gram) - most), len(gram) - 1)
    vectors = vectors[:, cut:]
    core = (scales[:, None] * vectors).reshape(len(states), 2, -1)
    return core, (vectors.T / scales) @ flat, float(lost[cut])
