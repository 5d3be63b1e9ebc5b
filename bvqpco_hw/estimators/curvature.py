"""The cost's Gauss-Newton matrix, measured from counts.

Second differences of the cost drown in shot noise long before they resolve its soft directions.
First derivatives of the state do not. For an RY angle, rho(angle + pi/2) psi = psi/2 + d psi, and
extended Bell measurements give the real part of each rho.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.estimators.costs import exact_costs, mismatch
from bvqpco_hw.estimators.grouped import bell_probes
from bvqpco_hw.estimators.measurement import Probe
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.target import Target


@dataclass(frozen=True, eq=False)
class MeasuredState:
    """The dominant part of the state that the device prepared."""

    vector: np.ndarray
    contrast: float
    """Its weight above the noise floor: 1 on a perfect device."""
    noise: float
    """The variance of each of its entries."""


@dataclass(frozen=True, eq=False)
class Curvature:
    """How the state, the cost and the outputs respond to the angles."""

    gauss_newton: np.ndarray
    """The unnormalised cost's Hessian, less the terms that vanish at the solution."""
    directions: np.ndarray
    """Orthonormal columns that span the moves of the angles which change the state."""
    speeds: np.ndarray
    """How far the state moves per radian in each direction."""
    noise: float
    """The variance of each entry of the state's derivatives."""
    cost: float
    """The unnormalised cost of the measured state, which is noisy only to second order."""
    norm: float
    contrast: float
    output_slopes: np.ndarray
    """Shape (outputs, angles)."""
    state: np.ndarray
    tangents: np.ndarray
    """The state's derivative by each angle, as a column."""

    @property
    def confined(self) -> bool:
        """Whether some direction of the state has no derivative that stands out from the noise."""
        size, angles = self.tangents.shape
        spare = angles - (size - 1)
        return bool(spare < 0 or self.speeds[-1] ** 2 < self.noise * (2 * spare + 16) + 2e-10)


def curvature_probes(ansatz: Ansatz) -> list[Probe]:
    """One Bell measurement for each mask. Their outcomes are read whole, so they weigh nothing."""
    return bell_probes(ansatz, range(1 << ansatz.qubits), lambda i, _: np.zeros((0, i.size)))


def curvature_rows(angles: np.ndarray) -> np.ndarray:
    """The angles, then each of them in turn moved by a quarter turn."""
    return np.vstack([angles, angles + np.pi / 2 * np.eye(angles.size)])


def density_matrices(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Give the real part of rho in each row, from every mask's frequencies."""
    size = len(tables)
    matrices = np.zeros((len(tables[0]), size, size))
    matrices[:, range(size), range(size)] = tables[0]
    for mask in range(1, size):
        _, index, sign = bell_basis(mask, size.bit_length() - 1)
        # Outcomes of either sign list the same pairs in the same order.
        entries = (tables[mask][:, sign > 0] - tables[mask][:, sign < 0]) / 2
        left = index[sign > 0]
        matrices[:, left, left ^ mask] = matrices[:, left ^ mask, left] = entries
    return matrices


def _raw_matrices(outcomes: Sequence[Outcomes]) -> np.ndarray:
    return density_matrices([own.raw.frequencies() for own in outcomes])


def _dominant_state(matrix: np.ndarray, shots: float) -> MeasuredState:
    weights, vectors = np.linalg.eigh(matrix)
    contrast = float(np.clip(weights[-1] - weights[:-1].mean(), 0.05, 1))
    vector = vectors[:, -1]
    # An entry of rho has variance (p_i + p_j) / (4 shots).
    noise = (np.sum(vector**4) + 1 / vector.size) / (4 * shots * contrast**2)
    return MeasuredState(vector, contrast, float(noise))


def measure_state(outcomes: Sequence[Outcomes]) -> MeasuredState:
    """Find the state in the first row of the probes' outcomes."""
    return _dominant_state(_raw_matrices(outcomes)[0], outcomes[0].raw.shots[0])


def measure_curvature(
    target: Target, outcomes: Sequence[Outcomes], *, local: bool, both_ways: bool = False
) -> Curvature:
    """Combine the probes' outcomes at `curvature_rows`, or at those of the shift rule."""
    matrices, shots = _raw_matrices(outcomes), outcomes[0].raw.shots
    state = _dominant_state(matrices[0], shots[0])
    tangents = (matrices[1:] @ state.vector).T / state.contrast
    if both_ways:
        up, down = np.hsplit(tangents, 2)
        tangents = (up - down) / 2
    tangents -= np.outer(state.vector, state.vector @ tangents)
    _, speeds, directions = np.linalg.svd(tangents, full_matrices=False)
    freedom = state.vector.size - 1
    changes = mismatch(target, target.matrix @ tangents, local=local)
    # A state far from the solution can be orthogonal to the normaliser.
    overlap = target.normaliser @ state.vector
    scale = target.gain / np.copysign(max(abs(overlap), 1e-6), overlap)
    outputs = target.offsets + scale * target.functionals @ state.vector
    cost, norm = exact_costs(target, state.vector[:, None], local=local).moments.mean[0]
    return Curvature(
        gauss_newton=2 * changes.T @ changes,
        directions=directions[:freedom].T,
        speeds=np.maximum(speeds[:freedom], 1e-5),
        noise=state.noise * shots[0] / shots[1] / (2 + 2 * both_ways) if state.noise else 0.0,
        cost=float(cost),
        norm=float(norm),
        contrast=state.contrast,
        output_slopes=scale * target.sensitivities(outputs) @ tangents,
        state=state.vector,
        tangents=tangents,
    )
