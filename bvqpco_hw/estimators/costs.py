"""The paper's four VQLS costs and the energy cost, exactly and from counts.

The four follow from norm = <psi|A^T A|psi> and match = <psi|A^T U D U^T A|psi>, where U prepares
the right-hand side. D is |0><0| for a global cost and the share of zero bits for a local one.
The unnormalised cost is norm - match, and the normalised cost is that over the norm.

For a symmetric positive definite A, the energy cost is <psi|A|psi> / <b|psi>^2 (Sato et al., Phys.
Rev. A 104, 052409). Its least value is 1 / <b|A^-1|b>. It is conditioned as A is, where the
others are conditioned as A^T A.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bvqpco_hw.circuits.blocks import invert
from bvqpco_hw.circuits.statevector import evolve
from bvqpco_hw.estimators.measurement import Probe, Tally, full_covariance, transform
from bvqpco_hw.estimators.outcomes import Moments, Outcomes
from bvqpco_hw.estimators.target import Target


def zero_bit_share(qubits: int) -> np.ndarray:
    """The diagonal of a local cost's D."""
    return 1 - np.bitwise_count(np.arange(1 << qubits)) / qubits


def mismatch(target: Target, images: np.ndarray, *, local: bool) -> np.ndarray:
    """Map columns A psi to columns whose squared length is the unnormalised cost."""
    if not local:
        return images - np.outer(target.rhs, target.rhs @ images)
    penalty = np.sqrt(1 - zero_bit_share(target.qubits))
    return penalty[:, None] * evolve(images, invert(target.rhs_circuit))


@dataclass(frozen=True, eq=False)
class Costs:
    """A normalised cost's numerator and denominator, in that order, for each row of angles.

    They are the unnormalised cost and the norm, or for the energy <psi|A|psi> and <b|psi>^2.
    """

    moments: Moments
    variances: np.ndarray | None = None
    """Each circuit's share of the unnormalised cost's variance, in shape (circuits, rows)."""

    def value(self, *, normalised: bool) -> tuple[np.ndarray, np.ndarray]:
        """Give the cost and its standard error."""
        cost, norm = self.moments.mean.T
        covariance = full_covariance(self.moments)
        if not normalised:
            return cost, np.sqrt(np.maximum(covariance[:, 0, 0], 0))
        norm = np.maximum(norm, np.sqrt(np.maximum(covariance[:, 1, 1], 1e-300)))
        slopes = np.stack([1 / norm, -cost / norm**2], axis=1)
        variance = np.einsum("rk,rkl,rl->r", slopes, covariance, slopes)
        return cost / norm, np.sqrt(np.maximum(variance, 0))


def exact_costs(target: Target, states: np.ndarray, *, local: bool) -> Costs:
    """Compute the costs of simulated states, given as columns."""
    images = target.matrix @ states
    if target.energy:
        sums = [np.sum(states.conj() * images, axis=0).real, np.abs(target.rhs @ states) ** 2]
    else:
        parts = mismatch(target, images, local=local), images
        sums = [np.sum(np.abs(part) ** 2, axis=0) for part in parts]
    return Costs(Moments(np.stack(sums, axis=1), np.zeros((states.shape[1], 2, 2))))


@dataclass(frozen=True, eq=False)
class CostEstimator:
    """Circuits whose two quantities are the norm and the match, or <psi|A|psi> and <b|psi>^2."""

    probes: list[Probe]
    known_norm: float = 0.0
    """The part of the norm that needs no circuit."""
    measures_amplitude: bool = False
    """Whether the second quantity is the match's square root."""
    energy: bool = False
    """Whether the cost is the energy."""
    evenly_damped: bool = False
    """Whether each quantity is a sum of positive parts that noise damps about alike, so that one
    factor for each corrects a gradient."""
    complete: ClassVar[bool] = False
    """Whether the probes are the Bell measurements of every mask, whose counts give the state."""

    def typical_spreads(self) -> list[float]:
        """Each circuit's standard deviation per shot if all its outcomes were equally likely."""
        costs = [probe.weights.combine(np.array([1.0, -1.0])) for probe in self.probes]
        variances = [own.inner(own)[0, 0] / own.size - own.means()[0] ** 2 for own in costs]
        return np.sqrt(np.maximum(variances, 0)).tolist()

    def estimate(self, outcomes: Sequence[Outcomes]) -> Costs:
        """Turn the probes' outcomes into costs."""
        tally = Tally.of(self.probes, outcomes)
        norm, match = tally.total.mean.T
        norm = norm + self.known_norm
        mixing = np.eye(2) if self.energy else np.array([[1.0, -1.0], [1.0, 0.0]])
        jacobian = np.tile(mixing, (len(norm), 1, 1))
        if self.measures_amplitude:
            # Squaring an estimate adds its variance to the mean, and 2 variance^2 to the variance.
            variance = tally.total.covariance[:, 1, 1]
            squared = match**2 - variance
            steepness = np.sqrt(4 * np.maximum(squared, 0) + 2 * variance)
            jacobian[:, :, 1] *= np.copysign(steepness, match)[:, None]
            match = squared
        moments = transform(tally.total, np.stack([norm, match], axis=1) @ mixing.T, jacobian)
        if not self.energy:
            return Costs(moments, tally.variances(jacobian[:, 0]))
        ratio = np.clip(norm[0] / max(match[0], 1e-300), 0, 1)
        return Costs(moments, tally.variances(jacobian[:, 0] - ratio * jacobian[:, 1]))
