"""Measuring a trained state's outputs, each as a ratio with a common denominator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits import interferometry
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.preparation import prepare
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.grouped import bell_probes, projector_probe
from bvqpco_hw.estimators.measurement import Z_VALUES, Probe, Tally, full_covariance, make_probe
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.target import Target

_MAX_WEIGHTS = 50_000_000
_MAX_SWAP_QUBITS = 8
_RESOLVED_AT = 3.0
"""Standard errors by which a denominator must differ from zero."""


@dataclass(frozen=True, eq=False)
class Reading:
    """Measured outputs."""

    outputs: np.ndarray
    covariance: np.ndarray
    resolved: bool
    """False if the denominator cannot be told from zero; the covariance then spans all outputs
    that the system could have."""
    tally: Tally
    jacobian: np.ndarray
    """The outputs' derivatives by the tally's quantities."""

    @property
    def systematic(self) -> np.ndarray | None:
        """Shape (outputs, m): their response to the device's remaining bias, if it was measured."""
        response = self.tally.total.systematic
        return None if response is None else self.jacobian @ response[0]

    def spreads(self, shots: np.ndarray) -> np.ndarray:
        """Each circuit's standard deviation per shot, in shape (circuits, outputs)."""
        variances = [
            np.sum(self.jacobian @ part.covariance[0] * self.jacobian, axis=1)
            for part in self.tally.parts
        ]
        return np.sqrt(np.maximum(variances, 0) * shots[:, None])


class Readout:
    """Circuits for the outputs' numerators and, as the last quantity, their denominator.

    "interference" and "grouped" measure <phi|rho|w> and <w|rho|w>, "hadamard" measures <phi|psi>
    and <w|psi>, and "swap" measures the squares of those, which have no sign.
    """

    def __init__(self, target: Target, ansatz: Ansatz, method: str) -> None:
        self._target, self._method = target, method
        vectors = np.vstack([target.functionals, target.normaliser])
        if method == "grouped":
            self.probes = _grouped_probes(ansatz, vectors)
        elif method == "interference":
            self.probes = _interference_probes(ansatz, vectors)
        else:
            self.probes = _ancilla_probes(ansatz, vectors, swap=method == "swap")

    def estimate(self, outcomes: Sequence[Outcomes], *, fidelity: float = 1.0) -> Reading:
        """Compute the outputs. `fidelity` sets the floor that noise adds to a denominator."""
        target, tally = self._target, Tally.of(self.probes, outcomes)
        mean, covariance = tally.total.mean[0], full_covariance(tally.total)[0]
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        least = max(_RESOLVED_AT * errors[-1], 1e-24)
        signal = abs(mean[-1]) if self._method == "hadamard" else mean[-1]
        floor = (1 - fidelity) / target.rhs.size
        if self._method in ("hadamard", "swap"):
            floor = 0
        resolved = bool(signal > least + 2 * floor and fidelity > 0.05)
        denominator = np.copysign(max(signal, least), mean[-1] if self._method == "hadamard" else 1)

        ratios = mean[:-1] / denominator
        jacobian = np.column_stack([np.eye(ratios.size), -ratios]) / denominator
        if self._method == "swap":
            # The square root is steepest at zero, where the estimate is no better than its error.
            roots = np.sqrt(np.maximum(ratios, np.maximum(errors[:-1] / denominator, 1e-300)))
            jacobian = jacobian / (2 * roots[:, None])
            ratios = np.sign(target.gain) * np.sqrt(np.maximum(ratios, 0))
        outputs, jacobian = target.offsets + target.gain * ratios, target.gain * jacobian
        # Fieller's correction: a ratio's interval widens as its denominator nears zero.
        widening = 1 / (1 - (1.96 * errors[-1] / denominator) ** 2)
        covariance = widening * jacobian @ covariance @ jacobian.T
        if not resolved:
            covariance = covariance + target.error_covariance(0.8, outputs)
        return Reading(outputs, covariance, resolved, tally, jacobian)


def shot_shares(spreads: np.ndarray) -> np.ndarray:
    """Weigh circuits by their standard deviations, which minimises the outputs' variance.

    The spreads are themselves estimates, so every circuit keeps a small share.
    """
    shares = np.linalg.norm(spreads / np.maximum(spreads.sum(axis=0), 1e-300), axis=1)
    return shares + 0.05 * shares.mean()


def _check_size(circuits: int, vectors: np.ndarray, method: str) -> None:
    if circuits * vectors.size > _MAX_WEIGHTS:
        raise InputError(
            f"The {method} readout of {len(vectors) - 1} outputs would need {circuits:,} circuits "
            f"of {vectors.shape[1]:,} outcomes. Use another readout.method, or fewer outputs."
        )


def _interference_probes(ansatz: Ansatz, vectors: np.ndarray) -> list[Probe]:
    """Use 4 <phi|rho|w> = <phi + w|rho|phi + w> - <phi - w|rho|phi - w>."""
    _check_size(2 * len(vectors) - 1, vectors, "interference")
    probes, units = [], np.eye(len(vectors))
    for vector, unit in zip(vectors[:-1], units, strict=False):
        if length := np.linalg.norm(vector):
            for sign in (1, -1):
                mixed = vector / length + sign * vectors[-1]
                probes.append(projector_probe(ansatz, mixed, sign * length / 4 * unit))
    return [*probes, projector_probe(ansatz, vectors[-1], units[-1])]


def _grouped_probes(ansatz: Ansatz, vectors: np.ndarray) -> list[Probe]:
    normaliser = vectors[-1]
    masks = np.unique(np.flatnonzero(vectors.any(axis=0))[:, None] ^ np.flatnonzero(normaliser))
    _check_size(len(masks), vectors, "grouped")
    return bell_probes(
        ansatz,
        masks,
        lambda i, j: (vectors[:, i] * normaliser[j] + vectors[:, j] * normaliser[i]) / 2,
    )


def _ancilla_probes(ansatz: Ansatz, vectors: np.ndarray, *, swap: bool) -> list[Probe]:
    n, probes = ansatz.qubits, []
    if swap and n > _MAX_SWAP_QUBITS:
        raise InputError(
            f"The SWAP test doubles the register and takes at most {_MAX_SWAP_QUBITS} qubits, "
            f'but this problem has {n}. Use readout.method = "interference".'
        )
    for vector, unit in zip(vectors, np.eye(len(vectors)), strict=True):
        if not (length := np.linalg.norm(vector)):
            continue
        if swap:
            gates = interferometry.swap_test(ansatz.gates, prepare(vector), n)
            ancilla, scale = 2 * n, length**2
        else:
            gates = interferometry.amplitude_test(ansatz.gates, "I" * n, prepare(vector))
            ancilla, scale = n, length
        probes.append(make_probe(ansatz, gates, [ancilla], np.outer(scale * unit, Z_VALUES)))
    return probes
