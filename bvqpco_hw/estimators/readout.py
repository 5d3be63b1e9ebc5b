"""Measuring a trained state's outputs, each as a ratio with a common denominator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits import interferometry
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.preparation import prepare
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.bell import bell_probes, mask_probes
from bvqpco_hw.estimators.many_outputs import MOST_DENSE_OUTPUTS, tally_sparsely
from bvqpco_hw.estimators.measurement import Z_VALUES, Probe, Tally, full_covariance, make_probe
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.projectors import projector_probes
from bvqpco_hw.estimators.target import Target

_MAX_WEIGHTS = 50_000_000
_MAX_SWAP_QUBITS = 8
RESOLVED_AT = 6.0
"""Standard errors by which a denominator must differ from zero. At three, most of the readings that
pass on a hard system would be lucky noise."""
_CAUTION = 4.5
_ROUNDING = 2e-16
_CANCELLING = 1e-4
"""A denominator below which the rounding of exact probabilities starts to show."""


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
    floor: float = 0.0
    """What the denominator must exceed before its standard errors count, on a noisy device."""

    @property
    def systematic(self) -> np.ndarray | None:
        """Shape (outputs, m): their response to the device's remaining bias, if it was measured."""
        response = self.tally.total.systematic
        return None if response is None else self.jacobian @ response[0]

    @property
    def denominator_error(self) -> float:
        """The standard error of the denominator."""
        return float(np.sqrt(max(full_covariance(self.tally.total)[0, -1, -1], 0)))

    def spreads(self, shots: np.ndarray) -> np.ndarray:
        """Each circuit's standard deviation per shot, in shape (circuits, outputs)."""
        variances = self.tally.output_variances(self.jacobian)
        return np.sqrt(np.maximum(variances, 0) * shots[:, None])


class Readout:
    """Circuits for the outputs' numerators and, as the last quantity, their denominator.

    "interference" and "grouped" measure <phi|rho|w> and <w|rho|w>, "hadamard" measures <phi|psi>
    and <w|psi>, and "swap" measures the squares of those, which have no sign. Under the energy
    cost the first two measure <phi|rho|b> and <psi|A|psi>.

    Args:
        target: Gives phi, w and A. Only "interference" takes it past 12 qubits.
        ansatz: Prepares rho = |psi><psi|.
        method: One of those four; "auto" stands for "interference".
    """

    def __init__(self, target: Target, ansatz: Ansatz, method: str) -> None:
        self._target, self._method, self.energy = target, method, target.energy
        self._sparse = method == "grouped" and _has_many_sparse_outputs(target)
        if self._sparse:
            masks = _grouped_masks(target)
            self.probes = mask_probes(ansatz, masks, lambda i, _: np.zeros((0, i.size)))
        elif method in ("interference", "auto"):
            self.probes = _interference_probes(target, ansatz)
        elif method == "grouped":
            self.probes = _grouped_probes(target, ansatz)
        else:
            self.probes = _ancilla_probes(target, ansatz, swap=method == "swap")
        if target.energy:
            matrices = [*[None] * len(target.offsets), target.operator.merged()]
            self.probes += bell_probes(ansatz, matrices, as_squares=True)

    def _tally(self, outcomes: Sequence[Outcomes]) -> Tally:
        if not self._sparse:
            return Tally.of(self.probes, outcomes)
        vectors = np.vstack([self._target.functionals, self._target.normaliser])
        return tally_sparsely(vectors, _grouped_masks(self._target), outcomes)

    def estimate(self, outcomes: Sequence[Outcomes], *, fidelity: float = 1.0) -> Reading:
        """Compute the outputs. `fidelity` sets the floor that noise adds to a denominator."""
        target, tally = self._target, self._tally(outcomes)
        mean, covariance = tally.total.mean[0], full_covariance(tally.total)[0]
        if self._method == "grouped" and mean[-1] < _CANCELLING:
            covariance = covariance + _ROUNDING**2 * np.eye(mean.size)
        errors = np.sqrt(np.maximum(np.diag(covariance), 0))
        least = max(RESOLVED_AT * errors[-1], 1e-24)
        signal = abs(mean[-1]) if self._method == "hadamard" else mean[-1]
        floor = 2 * (1 - fidelity) / target.source.size
        if self._method in ("hadamard", "swap") or target.energy:
            floor = 0
        resolved = bool(signal > least + floor and fidelity > 0.05)
        denominator = np.copysign(max(signal, least), mean[-1] if self._method == "hadamard" else 1)

        ratios = mean[:-1] / denominator
        jacobian = np.column_stack([np.eye(ratios.size), -ratios]) / denominator
        if self._method == "swap":
            # The square root is steepest at zero, where the estimate is no better than its error.
            roots = np.sqrt(np.maximum(ratios, np.maximum(errors[:-1] / denominator, 1e-300)))
            jacobian = jacobian / (2 * roots[:, None])
            ratios = np.sign(target.gain) * np.sqrt(np.maximum(ratios, 0))
        outputs, jacobian = target.offsets + target.gain * ratios, target.gain * jacobian
        skew = skew_covariance(jacobian[:, -1] * errors[-1], errors[-1] / abs(denominator))
        covariance = jacobian @ covariance @ jacobian.T + skew
        if not resolved:
            covariance = covariance + target.error_covariance(0.8, outputs)
        return Reading(outputs, covariance, resolved, tally, jacobian, floor)


def skew_covariance(response: np.ndarray, relative_error: float) -> np.ndarray:
    """What a ratio's linear covariance lacks, given its response to the denominator's error.

    A denominator that came out too large shrinks the ratio and its linear error together. This is
    Fieller's widening, made strong enough for four standard errors to hold on that side too.
    """
    widening = 1 / (1 - (_CAUTION * min(relative_error, 1 / RESOLVED_AT)) ** 2)
    return (widening**2 - 1) * np.outer(response, response)


def shot_shares(spreads: np.ndarray) -> np.ndarray:
    """Weigh circuits by their standard deviations, which minimises the outputs' variance.

    The spreads are themselves estimates, so every circuit keeps a small share.
    """
    shares = np.linalg.norm(spreads / np.maximum(spreads.sum(axis=0), 1e-300), axis=1)
    return shares + 0.05 * shares.mean()


def _check_size(circuits: int, target: Target, method: str) -> None:
    outputs, outcomes = len(target.offsets), sum(target.source.shape)
    if circuits * (outputs + 1) * outcomes > _MAX_WEIGHTS:
        raise InputError(
            f"The {method} readout of {outputs} outputs would need {circuits:,} circuits "
            f"of {outcomes:,} outcomes. Use another readout.method, or fewer outputs."
        )


def _interference_probes(target: Target, ansatz: Ansatz) -> list[Probe]:
    _check_size(2 * len(target.offsets) + 1, target, "interference")
    probes, units, normaliser = [], np.eye(len(target.offsets) + 1), target.scale_vector
    for output in np.flatnonzero(target.measured).tolist():
        vector = target.output_vectors[output]
        probes += projector_probes(ansatz, vector, normaliser, units[output])
    if target.energy:
        return probes
    return probes + projector_probes(ansatz, normaliser, normaliser, units[-1])


def _has_many_sparse_outputs(target: Target) -> bool:
    many = len(target.offsets) > MOST_DENSE_OUTPUTS and not target.energy
    return many and np.count_nonzero(target.functionals) <= len(target.offsets)


def _grouped_masks(target: Target) -> np.ndarray:
    """List each i XOR j for which w_j is not zero, and an output or the denominator weighs i."""
    used = target.functionals.any(axis=0) | (target.normaliser * (not target.energy) != 0)
    return np.unique(np.flatnonzero(used)[:, None] ^ np.flatnonzero(target.normaliser))


def _grouped_probes(target: Target, ansatz: Ansatz) -> list[Probe]:
    normaliser = target.normaliser
    vectors = np.vstack([target.functionals, normaliser * (not target.energy)])
    masks = _grouped_masks(target)
    _check_size(len(masks), target, "grouped")
    return mask_probes(
        ansatz,
        masks,
        lambda i, j: (vectors[:, i] * normaliser[j] + vectors[:, j] * normaliser[i]) / 2,
    )


def _ancilla_probes(target: Target, ansatz: Ansatz, *, swap: bool) -> list[Probe]:
    n, probes = ansatz.qubits, []
    vectors = np.vstack([target.functionals, target.normaliser])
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
