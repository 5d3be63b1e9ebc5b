"""Clifford reference circuits: a skeleton with Clifford rotations, for which one parity is known.

An expectation value is a sum over paths of Pauli operators through the circuit, and noise damps
each path at its own rate. A reference has the circuit's pulses and a single path, so its parity
falls from 1 as exp(-rate s) with the noise scale s. Rounding each rotation at random draws that
path about as often as it weighs in the real circuit, and no state is ever simulated. Compare
Urbanek et al., arXiv:2103.08591, and Czarnik et al., arXiv:2005.10189.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.measurement import Z_VALUES
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.skeleton import Skeleton

_CANDIDATES = 32
"""Paths that are drawn for each one that is kept."""
_LEAST_CHANCE = 0.02
"""Keeps some choice of paths in a circuit that is itself close to a Clifford one."""


def draw_references(
    skeleton: Skeleton, angles: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Round a circuit at random to Clifford circuits, each with a parity that is certain.

    Args:
        skeleton: The circuit's structure.
        angles: Its rotations' Euler angles, in shape (rows, rotations, 3).
        count: How many references to draw.
        rng: The source of the draws.

    Returns:
        Their angles, in shape (count, rotations, 3), and each one's answer: a mask of outcome bits
        whose parity is even, or, if it is negative, odd.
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


@dataclass(frozen=True, eq=False)
class ReferenceValues:
    """The measured parities of one skeleton's references. Without noise, each would be 1."""

    template: Template
    reported_rate: float
    scales: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    """Both of shape (references, scales); the variances are the shots' alone."""

    @property
    def means(self) -> np.ndarray:
        """The mean at each scale, or its standard error once it is lost in the noise."""
        noise = np.sqrt(self.variances.mean(axis=0) / len(self.values))
        return np.maximum(self.values.mean(axis=0), noise)

    @property
    def _weights(self) -> np.ndarray:
        """The precision of the rate that each scale gives."""
        return len(self.values) * (self.means * self.scales) ** 2 / self.variances.mean(axis=0)

    def rate(self) -> tuple[float, float]:
        """Fit mean = exp(-rate s), and give the rate with its variance."""
        rates = -np.log(self.means) / self.scales
        return float(np.average(rates, weights=self._weights)), float(1 / self._weights.sum())

    @property
    def lag(self) -> float:
        """How far the rate between the scales is below `rate`, per variance of the paths' rates.

        Slow paths outlast fast ones, and the fit errs least with the rate of those that are left.
        """
        between = self.scales[0] + self.scales[-1] if len(self.scales) > 1 else 1
        return float(between - np.average(self.scales, weights=self._weights)) / 2


def read_references(
    runs: Sequence[tuple[Request, Counts]],
    gate_fidelity: float,
    qubits: Sequence[int],
    correction: ReadoutCorrection | None,
) -> ReferenceValues:
    """Compare one skeleton's references with their known answers.

    Args:
        runs: Their request and its counts, at each noise scale.
        gate_fidelity: The reported chance that no gate of the unfolded skeleton errs.
        qubits: The physical qubit behind each measured bit.
        correction: The batch's readout correction, if it has one.
    """
    first = runs[0][0]
    assert first.marks is not None
    bit_values = np.array([correction.bit_values(q) if correction else Z_VALUES for q in qubits])
    parities = [measure_parities(first.marks, counts, bit_values) for _, counts in runs]
    values, squares = np.stack(parities, axis=2)
    shots = np.stack([counts.shots for _, counts in runs], axis=1)
    variances = (squares - values**2 + 2 / shots) / shots + 1e-18
    scales = np.array([request.scale for request, _ in runs])
    rate = reported_rate(first.template, gate_fidelity)
    return ReferenceValues(first.template, rate, scales, values, variances)


def reported_rate(template: Template, gate_fidelity: float) -> float:
    """Give -log fidelity. Only ratios matter, so a device with no figures goes by its gates."""
    return -math.log(max(gate_fidelity, 1e-9)) + 1e-9 * len(template.gates)
