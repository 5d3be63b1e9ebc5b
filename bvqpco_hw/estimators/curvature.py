"""The cost's Gauss-Newton matrix, measured from counts.

Second differences of the cost drown in shot noise long before they resolve its soft directions.
First derivatives of the state do not. For an RY angle, rho(angle + pi/2) psi = psi/2 + d psi, and
extended Bell measurements give the real part of each rho. A complex ansatz needs all of rho, and
both shifts: (rho(angle + pi/2) - rho(angle - pi/2)) psi = 2 d psi.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.estimators.bell import mask_probes
from bvqpco_hw.estimators.costs import exact_costs, mismatch
from bvqpco_hw.estimators.measurement import Probe
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.phases import imaginary_parts, imaginary_probes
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
        needed = (size - 1) * (1 + np.iscomplexobj(self.tangents))
        faint = self.speeds[-1] ** 2 < self.noise * (2 * (angles - needed) + 16) + 2e-10
        return bool(self.speeds.size < needed or faint)


def state_probes(ansatz: Ansatz) -> list[Probe]:
    """One Bell measurement for each mask. Their outcomes are read whole, so they weigh nothing."""
    return mask_probes(ansatz, range(1 << ansatz.qubits), lambda i, _: np.zeros((0, i.size)))


def curvature_probes(ansatz: Ansatz) -> list[Probe]:
    """Those, and what a complex state needs besides."""
    return state_probes(ansatz) + imaginary_probes(ansatz)


def curvature_rows(ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
    """The angles, then each of them in turn moved by a quarter turn; if complex, then back."""
    turns = np.pi / 2 * np.eye(angles.size)
    return np.vstack([angles, angles + turns, *([] if ansatz.real else [angles - turns])])


def density_matrices(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Give rho in each row, from the frequencies of the probes' outcomes."""
    size = tables[0].shape[1]
    matrices = np.zeros((len(tables[0]), size, size))
    matrices[:, range(size), range(size)] = tables[0]
    for mask in range(1, size):
        _, index, sign = bell_basis(mask, size.bit_length() - 1)
        # Outcomes of either sign list the same pairs in the same order.
        entries = (tables[mask][:, sign > 0] - tables[mask][:, sign < 0]) / 2
        left = index[sign > 0]
        matrices[:, left, left ^ mask] = matrices[:, left ^ mask, left] = entries
    return matrices + 1j * imaginary_parts(tables[size:]) if tables[size:] else matrices


def _raw_matrices(outcomes: Sequence[Outcomes]) -> np.ndarray:
    return density_matrices([own.raw.frequencies() for own in outcomes])


def _dominant_state(matrix: np.ndarray, shots: float) -> MeasuredState:
    weights, vectors = np.linalg.eigh(matrix)
    contrast = float(np.clip(weights[-1] - weights[:-1].mean(), 0.05, 1))
    vector = vectors[:, -1]
    # An entry of rho has variance (p_i + p_j) / (4 shots).
    noise = (np.sum(np.abs(vector) ** 4) + 1 / vector.size) / (4 * shots * contrast**2)
    return MeasuredState(vector, contrast, float(noise) * (1 + np.iscomplexobj(vector)))


def measure_state(outcomes: Sequence[Outcomes]) -> MeasuredState:
    """Find the state in the first row of the probes' outcomes."""
    return _dominant_state(_raw_matrices(outcomes)[0], outcomes[0].raw.shots[0])


def measure_curvature(
    target: Target, ansatz: Ansatz, outcomes: Sequence[Outcomes], *, local: bool
) -> Curvature:
    """Combine the probes' outcomes at `curvature_rows`, or at both shifts of every angle."""
    matrices, shots = _raw_matrices(outcomes), outcomes[0].raw.shots
    state = _dominant_state(matrices[0], shots[0])
    shifted, noise = matrices[1:], state.noise * shots[0] / shots[1] / 2 if state.noise else 0.0
    if not ansatz.real:
        phase = np.exp(-1j * np.angle(target.normaliser @ state.vector))
        state = replace(state, vector=phase * state.vector)
    if len(shifted) > ansatz.parameters:
        shifted, noise = np.subtract(*np.split(shifted, 2)) / 2, noise / 2
    tangents = ansatz.confine((shifted @ state.vector).T / state.contrast)
    tangents -= np.outer(state.vector, state.vector.conj() @ tangents)
    parts = tangents if ansatz.real else np.vstack([tangents.real, tangents.imag])
    _, speeds, directions = np.linalg.svd(parts, full_matrices=False)
    freedom = ansatz.freedom
    changes = mismatch(target, target.matrix @ tangents, local=local)
    # A state far from the solution can be orthogonal to the normaliser.
    overlap = target.normaliser @ state.vector.real
    scale = target.gain / np.copysign(max(abs(overlap), 1e-6), overlap)
    outputs = target.offsets + scale * target.functionals @ state.vector.real
    cost, norm = exact_costs(target, state.vector[:, None], local=local).moments.mean[0]
    return Curvature(
        gauss_newton=2 * (changes.conj().T @ changes).real,
        directions=directions[:freedom].T,
        speeds=np.maximum(speeds[:freedom], 1e-5),
        noise=noise,
        cost=float(cost),
        norm=float(norm),
        contrast=state.contrast,
        output_slopes=scale * target.sensitivities(outputs) @ tangents.real,
        state=state.vector,
        tangents=tangents,
    )
