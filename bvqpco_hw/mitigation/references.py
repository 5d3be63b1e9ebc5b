"""Reference circuits: a skeleton with Clifford rotations, for which one parity is known.

An expectation value is a sum over paths of Pauli operators through the circuit, and noise damps
each path at its own rate. A reference has a single path. Rounding each rotation at random draws
that path about as often as it weighs in the real circuit, and no state is ever simulated.
"""

import math

import numpy as np

from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.skeleton import Skeleton

_CANDIDATES = 32
"""Paths that are drawn for each one that is kept."""
_LEAST_CHANCE = 0.02
"""Keeps some choice of paths in a circuit that is itself close to a Clifford one."""


def draw_references(
    skeleton: Skeleton, angles: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Round rows of angles (a, b, c) to `count` Clifford circuits.

    Also gives each one's answer: a mask of outcome bits whose parity is even, or, if it is
    negative, odd.
    """
    size, bits = _CANDIDATES * count, len(skeleton.measured)
    chances = np.clip(
        np.sin(angles[rng.integers(len(angles), size=size), :, 1].T) ** 2,
        _LEAST_CHANCE,
        1 - _LEAST_CHANCE,
    )
    hadamards = rng.random(chances.shape) < chances
    # The first `count` have no Hadamard, so they have an answer even if no other has.
    hadamards[:, :count] = False
    weights = np.where(np.arange(size) < count, 1e-200, 1.0)
    flips, phases = rng.integers(2, size=(2, *hadamards.shape), dtype=bool)
    masks = rng.integers(1, 1 << bits, size)

    # Each rotation is H^h Y^flip Z^phase. The parity goes backwards through them, as X^x Z^z.
    x, z = np.zeros((2, skeleton.width, size), dtype=bool)
    z[list(skeleton.measured)] = masks >> np.arange(bits)[::-1, None] & 1
    odd, rotation = np.zeros(size, dtype=bool), len(chances)
    opening = set(range(rotation)) - set(skeleton.neighbours[1].flat)
    for wires in reversed(skeleton.steps):
        if len(wires) == 2:
            one, other = wires
            odd ^= x[one] & x[other] & (z[one] ^ z[other])
            z[one] ^= x[other]
            z[other] ^= x[one]
            continue
        [wire], rotation = wires, rotation - 1
        if rotation in opening:
            # The path must end in Z, which |0> knows. No real rotation takes Y there.
            hadamards[rotation] = np.where(x[wire] | z[wire], x[wire], hadamards[rotation])
            chance = chances[rotation]
            weights *= np.choose(2 * x[wire] + z[wire], [1, 1 - chance, chance, 0])
        turned = hadamards[rotation]
        odd ^= turned & x[wire] & z[wire]
        x[wire], z[wire] = np.where(turned, [z[wire], x[wire]], [x[wire], z[wire]])
        odd ^= flips[rotation] & (x[wire] ^ z[wire]) ^ phases[rotation] & x[wire]

    kept = rng.choice(size, count, p=weights / weights.sum())
    h, flip, phase = (table[:, kept].T for table in (hadamards, flips, phases))
    # H = RY(pi / 2) Z, and Z passes Y for a phase.
    rounded = math.pi * np.stack([h ^ phase, h / 2 + flip, np.zeros(h.shape)], axis=-1)
    return rounded, np.where(odd, -masks, masks)[kept]


def measure_parities(
    answers: np.ndarray, counts: Counts, bit_values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the mean and the mean square of each reference's parity, which is 1 without noise.

    Args:
        answers: Each row's signed mask, from `draw_references`.
        counts: The rows' counts.
        bit_values: Shape (bits, 2): the value of Z for each reading of each bit.
    """
    rows, outcomes, shares = counts.entries
    masks, values = np.abs(answers)[rows], np.sign(answers)[rows].astype(float)
    for shift, own in enumerate(bit_values[::-1]):
        values *= np.where(masks >> shift & 1, own[outcomes >> shift & 1], 1.0)
    mean, square = (np.bincount(rows, shares * values**power, counts.rows) for power in (1, 2))
    return mean, square
