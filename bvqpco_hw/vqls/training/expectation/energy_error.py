"""How far a trained state falls short of the least energy, from gradients that it never followed.

A state's J(psi) = <b|psi>^2 / <psi|A|psi> is below J = <b|A^-1|b> by the share s. The cost cannot
show s, as J is not known. So the check appends two-qubit rotations to the circuit, as ADAPT-VQE
does (Grimsley et al., Nat. Commun. 10, 3007), and adds up what each would gain:

    s ~ sum_k g_k^2 / (2 h_k <psi|A|psi>),

with its slope g_k and curvature h_k from the shift rule. That sees unfinished training and a
shallow ansatz alike. Noise only damps a slope, where it would add to a residual.

The constants were tuned on 8 x 8 x 8 blocks with six sources, 0 to 4 layers and 3 to 60 steps, and
on 16 x 16 and 32 cells. A wrong one shows in `benchmarks.expectation`, as an error over its
error bar that is far from 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.estimators.costs import Costs
from bvqpco_hw.estimators.readout import Reading
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.training.optimizers import Gradient, differentiate
from bvqpco_hw.vqls.training.trainer import Verdict

_SEEN_STIFFNESS = 5.0
"""A rotation's curvature is set by A's mean eigenvalue, and a smooth error's by the energy. Where
the first is over this many times the second, the sum falls short of s in proportion."""
_UNSEEN_GAIN, _UNSEEN_GAP = 0.01, 0.05
"""What no such rotation reveals, such as a further correlation between axes, as shares of what
training gained and of what A's spectrum leaves possible. It counts only if the angles are too few
for every state."""
_OWN_ANGLES = 1.5
"""The same sum over the ansatz's own angles reveals less, by this factor."""
_JITTER = 0.3
"""The share of the shot noise in that sum which the steps turn into a shortfall."""
_FAR = 0.1
"""The s beyond which training has not converged."""


@dataclass(frozen=True, eq=False)
class ProbedAnsatz(Ansatz):
    """An ansatz, then on each of some disjoint pairs a block that is the identity at zero angles.

    The block is RY RY, CZ, RY RY, CZ and the first two undone. A middle angle turns by Y on its
    qubit and Z on the other, or by Y and X if the other's outer angle is a quarter turn.
    """

    inner: Ansatz
    pairs: tuple[int, ...]
    """The first wire of each."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "qubits", self.inner.qubits)

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        """The ansatz's, and six open rotations for each pair."""
        gates, slot = list(self.inner.gates), self.inner.parameters
        for first in self.pairs:
            for layer in range(3):
                gates += [Gate("CZ", (first, first + 1))] * bool(layer)
                gates += [Gate("RY", (first + side,), slot + side, 1.0) for side in (0, 1)]
                slot += 2
        return tuple(gates)

    def rows(self, angles: np.ndarray) -> np.ndarray:
        """List the ansatz's own state, each rotation a quarter turn up, then each down."""
        turns = []
        for sign in (1, -1):
            for place in range(len(self.pairs)):
                for side, basis in ((0, 0), (0, 1), (1, 0), (1, 1)):
                    blocks = np.zeros((len(self.pairs), 3, 2))
                    blocks[place, 1, side], blocks[place, ::2, 1 - side] = sign, (basis, -basis)
                    turns.append(math.pi / 2 * blocks.ravel())
        added = np.vstack([0 * turns[0], *turns])
        return np.hstack([np.tile(angles, (len(added), 1)), added])

    def describe(self, angles: np.ndarray) -> dict[str, Any]:
        """Refuse, as only the inner ansatz is trained."""
        raise TypeError("A check's circuit is never stored.")


def probed_ansatzes(ansatz: Ansatz, axes: Sequence[int]) -> list[ProbedAnsatz]:
    """Cover the neighbours inside each axis, of so many qubits, with two sets of disjoint pairs."""
    ends = {end - 1 for end in accumulate(axes)} if min(axes) > 1 else set()
    pairs = [wire for wire in range(ansatz.qubits - 1) if wire not in ends]
    sets = [tuple(wire for wire in pairs if wire % 2 == parity) for parity in (0, 1)]
    return [ProbedAnsatz(ansatz, own) for own in sets if own]


def judge_energy(
    target: Target,
    checks: Sequence[Costs],
    gradient: Gradient | None,
    reading: Reading,
    mean_eigenvalue: float,
    *,
    match_error: float,
    confined: bool,
    threshold: float | None,
) -> Verdict:
    """Estimate s, keep it within what A's spectrum allows, and give its effect on the outputs.

    Args:
        target: The scaled system.
        checks: <psi|A|psi> and <b|psi>^2 at the rows of each `ProbedAnsatz`.
        gradient: That of the ansatz's own angles in the last steps, if the optimiser kept it.
        reading: The outputs, whose denominator is <psi|A|psi>.
        mean_eigenvalue: A's.
        match_error: The relative error of the checks' <b|psi>^2, beyond its shot noise.
        confined: Whether the ansatz has fewer angles than a state has directions.
        threshold: The s that the user asked for.
    """
    measured = reading.tally.total
    energy = max(measured.mean[0, -1], target.smallest_singular_value)
    bias = 0.0 if measured.systematic is None else np.linalg.norm(measured.systematic[0, -1])
    match = max(np.mean([own.moments.mean[0, 1] for own in checks]), 1e-12)
    scatter = math.sqrt(max(sum(own.moments.covariance[0, 1, 1] for own in checks), 0)) / len(
        checks
    )
    reached, (low, high) = match / energy, target.compliance_range
    errors = reading.denominator_error / energy, bias / energy, scatter / match, match_error
    doubt = 2 * reached * math.hypot(*errors)

    slopes = [_slopes(own, 1 / reached) for own in checks]
    gain, variance, _ = np.sum([_gain(own) for own in slopes], axis=0)
    per_gain = max(mean_eigenvalue / energy / _SEEN_STIFFNESS, 1) / energy
    seen, error = gain * per_gain, math.sqrt(variance) * per_gain
    unseen = _UNSEEN_GAIN * max(1 - low / reached, 0)
    unseen += min(_UNSEEN_GAP * per_gain * energy, 0.7) * max(1 - reached / high, 0)
    expected = error / 2 + max(seen, 0)
    if gradient:
        # The check has few shots. Unless it stands out, it only corrects what training's many say.
        own, own_variance, noise = _gain(gradient)
        prior = (
            _OWN_ANGLES * (max(own, 0) + math.sqrt(own_variance) / 2) * per_gain
            + _JITTER * noise / energy
        )
        spread = max(prior**2, max(seen, 0) ** 2 - (2 * error) ** 2)
        expected = prior + spread / (spread + error**2 + 1e-300) * (max(seen, 0) - prior)
    shortfall = expected + confined * unseen
    behind = reached + 1.5 * doubt < low * (1 - 1e-9)
    if behind:
        shortfall = max(shortfall, 1 - reached / math.sqrt(low * high))
    shortfall = min(shortfall, max(1 - (reached - doubt) / high, 0))
    compliance = float(np.clip(reached / max(1 - shortfall, 1e-9), low, high))
    return Verdict(
        float(shortfall),
        float(error),
        bool(not behind and seen - 2 * error < _FAR and shortfall < (threshold or 1.5 * _FAR)),
        output_covariance=target.error_covariance(shortfall, reading.outputs, compliance),
        advice=_BEHIND * bool(behind) + "Raise vqls.iterations, vqls.shots or vqls.layers.",
    )


def expected_shortfall(target: Target, ansatz: Ansatz, noise: float) -> float:
    """Predict s for a plan, given the variance of a slope from all of training's shots."""
    low, high = target.compliance_range
    # A slope's noise g leaves g^2 / (2 h) for each angle, where h is about a quarter of |A| / 2.
    jitter = 4 * ansatz.parameters * noise * low
    confined = ansatz.freedom < 2**target.qubits - 1
    return min(
        jitter + confined * (_UNSEEN_GAIN + _UNSEEN_GAP / 2) * (1 - low / high), 1 - low / high
    )


_BEHIND = (
    "The measured energy is worse than that of the source itself. On a noisy device, set "
    'mitigation.methods = ["readout", "zne", "twirl"]. '
)


def _slopes(costs: Costs, ratio: float) -> Gradient:
    """Differentiate <psi|A|psi> - ratio <b|psi>^2 along each probing rotation."""
    return differentiate(costs, np.array([1.0, -min(ratio, 1.0)]))


def _gain(gradient: Gradient) -> np.ndarray:
    """Give sum_k g_k^2 / (2 h_k) less what shot noise adds, its variance, and that addition."""
    noise, curvature = gradient.variances, np.abs(gradient.curvature)
    doubled = 2 * np.maximum(curvature, curvature.mean() / 2 + 1e-300)
    squares = gradient.slopes**2 - noise
    variance = (2 * noise**2 + 4 * noise * max(squares.mean(), 0)) / doubled**2
    return np.array([np.sum(squares / doubled), variance.sum(), np.sum(noise / doubled)])
