"""The cost's Gauss-Newton matrix 2 (P A T)^T (P A T), built on the host by tomography.

T holds the state's derivatives by the angles, and P projects off the right-hand side.

Second differences of the cost drown in shot noise long before they resolve its soft directions.
First derivatives of the state do not. For an RY angle, rho(angle + pi/2) psi = psi/2 + d psi, and
extended Bell measurements give the real part of each rho. A complex ansatz needs all of rho, and
both shifts: (rho(angle + pi/2) - rho(angle - pi/2)) psi = 2 d psi.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.estimators.costs import exact_costs, mismatch
from bvqpco_hw.estimators.measurement import Probe
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.estimators.tomography import (
    dominant_state,
    imaginary_probes,
    raw_density_matrices,
    state_probes,
)


@dataclass(frozen=True, eq=False)
class Curvature:
    """How the state, the cost and the outputs respond to the angles."""

    gauss_newton: np.ndarray
    """Shape (angles, angles): the unnormalised cost's Hessian, less terms that vanish with it."""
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


def curvature_probes(ansatz: Ansatz) -> list[Probe]:
    """List the tomography of one row: 2^n circuits, and 2^n - 1 more for a complex state."""
    return state_probes(ansatz) + imaginary_probes(ansatz)


def curvature_rows(ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
    """The angles, then each of them in turn moved by a quarter turn; if complex, then back."""
    turns = np.pi / 2 * np.eye(angles.size)
    return np.vstack([angles, angles + turns, *([] if ansatz.real else [angles - turns])])


def measure_curvature(
    target: Target, ansatz: Ansatz, outcomes: Sequence[Outcomes], *, local: bool
) -> Curvature:
    """Combine the probes' outcomes at `curvature_rows`, or at both shifts of every angle.

    Args:
        target: The scaled system, whose A multiplies the measured tangents.
        ansatz: The circuit that was measured. It is not simulated.
        outcomes: One table for each of `curvature_probes`.
        local: Whether the cost is the local one.
    """
    matrices, shots = raw_density_matrices(outcomes), outcomes[0].raw.shots
    state = dominant_state(matrices[0], shots[0])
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
