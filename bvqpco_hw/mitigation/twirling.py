"""Pauli twirling, merged into the rotations around each CZ so that it adds no pulse.

Each CZ becomes Q CZ P, for a random pair of Paulis P and Q = CZ P CZ. Averaged over P, any error
of the gate is a Pauli channel (Wallman and Emerson, arXiv:1512.01098), which folding multiplies.
"""

import math
import random
from functools import cache

import numpy as np

from bvqpco_hw.estimators.outcomes import Counts, Moments
from bvqpco_hw.mitigation.skeleton import Skeleton
from bvqpco_hw.problems.tensors import ProductSum

_PAULI_PAIRS = 16


@cache
def _cz_twirls() -> np.ndarray:
    """Collect all of Mitiq's twirls of a CZ, as [twirl, before or after, wire, (y, z)].

    A Pauli is Y^y Z^z. Mitiq draws from Python's global generator, so its variants are only
    gathered here, and each circuit's are drawn from the campaign's seed.
    """
    import cirq
    from mitiq import pt

    bits = {cirq.I: (0, 0), cirq.X: (1, 1), cirq.Y: (1, 0), cirq.Z: (0, 1)}
    wires, found, state = (
        cirq.LineQubit.range(2),
        set[tuple[tuple[int, int], ...]](),
        random.getstate(),
    )
    while len(found) < _PAULI_PAIRS:
        for variant in pt.generate_pauli_twirl_variants(cirq.Circuit(cirq.CZ(*wires))):
            ends = variant[0], variant[-1]
            found.add(tuple(bits[moment[wire].gate] for moment in ends for wire in wires))
    random.setstate(state)
    return np.array(sorted(found), dtype=np.int8).reshape(-1, 2, 2, 2)


def twirl(skeleton: Skeleton, angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each row a twirl of its own.

    Args:
        skeleton: The circuit, after folding.
        angles: Its rotations' Euler angles, in shape (rows, rotations, 3), as is the result.
        rng: The source of the Paulis.
    """
    before, after = skeleton.neighbours
    drawn = _cz_twirls()[rng.integers(_PAULI_PAIRS, size=(len(angles), len(before)))]
    leading, trailing = np.zeros((2, *angles.shape[:2], 2), dtype=np.int8)
    trailing[:, before], leading[:, after] = drawn[:, :, 0], drawn[:, :, 1]
    a, b, c = np.moveaxis(angles, -1, 0)
    # Y reverses the RZ that it passes, and then adds a half turn to the RY.
    a = np.where(leading[..., 0], -a, a) + math.pi * leading[..., 1]
    c = np.where(trailing[..., 0], -c, c) + math.pi * trailing[..., 1]
    return np.stack([a, b + math.pi * (leading[..., 0] ^ trailing[..., 0]), c], axis=-1)


class Twirled:
    """A request's counts at one scale, where each row ran as one or more twirls."""

    def __init__(self, counts: Counts, owners: np.ndarray | None) -> None:
        """`owners` has the row that each twirl stands for, in rising order."""
        self._twirls = counts
        self._owners = np.arange(counts.rows) if owners is None else owners
        self._starts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        self.counts = counts if owners is None else counts.merged(owners)

    def expect(self, weights: ProductSum) -> Moments:
        """Estimate sum_x w_i(x) p(x), with the scatter between twirls in the covariance.

        That is a one-way analysis of variance: what the twirls' scatter has beyond their shot noise
        is divided by their effective number.
        """
        whole, repeats = self.counts.expect(weights), np.bincount(self._owners) - 1
        shots, totals = self._twirls.shots, self.counts.shots
        if not repeats.any() or self.counts.exact:
            return whole
        gaps = self._twirls.mean(weights) - whole.mean[self._owners]
        scatter = gaps.T @ (shots[:, None] * gaps)
        chance = (repeats * totals) @ np.diagonal(whole.covariance, axis1=1, axis2=2)
        if not (varies := chance > 0).any():
            return whole
        # One ratio for all quantities, as few twirls cannot tell each one's scatter from chance.
        ratio = np.mean(np.diag(scatter)[varies] / chance[varies])
        overlaps = np.add.reduceat(shots**2, self._starts) / totals**2
        between = scatter * (1 - 1 / max(ratio, 1)) / (totals @ (1 - overlaps))
        return Moments(whole.mean, whole.covariance + overlaps[:, None, None] * between)
