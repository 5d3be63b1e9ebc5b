"""State tomography by extended Bell measurements (Kondo et al., Quantum 6, 688).

The circuit for a mask m measures in the basis (|i> +- |i XOR m>) / sqrt 2, so that

    Re rho[i, i XOR m] = (p_plus - p_minus) / 2.

The 2^n masks give all of Re rho, and the state is its leading eigenvector. Everything here is of
size 2^n or more, and a result that relies on it says so in its `tomography` field.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.estimators.bell import mask_probes
from bvqpco_hw.estimators.costs import CostEstimator, Costs, mismatch
from bvqpco_hw.estimators.measurement import (
    Probe,
    add_responses,
    full_covariance,
    make_probe,
    transform,
)
from bvqpco_hw.estimators.outcomes import Moments, Outcomes
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.tensors import ProductSum

_LEAST_CONTRAST = 0.15
"""The weight by which the state must stand out from the rest of the mixture. Relaxation and readout
errors alone give a dead device a slight preference."""
_CLEAR = 3.0
"""The same, as a multiple of what shot noise gives. Too low a value of either would let a broken
device gain in `benchmarks.refinement dead`, and too high a one fail its `systems`."""


def state_probes(ansatz: Ansatz) -> list[Probe]:
    """One Bell measurement for each mask. Their outcomes are read whole, so they weigh nothing."""
    return mask_probes(ansatz, range(1 << ansatz.qubits), lambda i, _: np.zeros((0, i.size)))


def imaginary_probes(ansatz: Ansatz) -> list[Probe]:
    """Measure Im rho: each Bell measurement, with a quarter turn of phase before its Hadamard.

    The cost and the outputs need only Re rho. But near the solution that does not show how the
    angles move the state's imaginary part, which raises the cost just the same.
    """
    if ansatz.real:
        return []
    probes, size = [], 1 << ansatz.qubits
    for mask in range(1, size):
        *chain, last = bell_basis(mask, ansatz.qubits).gates
        gates = [*ansatz.gates, *chain, Gate("RZ", last.wires, None, -math.pi / 2), last]
        probes.append(make_probe(ansatz, gates, range(ansatz.qubits), np.zeros((0, size))))
    return probes


def _imaginary_parts(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Turn those probes' frequencies into Im rho for each row."""
    rows, size = tables[0].shape
    parts = np.zeros((rows, size, size))
    for mask, table in enumerate(tables, 1):
        _, index, sign = bell_basis(mask, size.bit_length() - 1)
        left = index[sign > 0]
        parts[:, left ^ mask, left] = (table[:, sign > 0] - table[:, sign < 0]) / 2
    return parts - parts.transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class MeasuredState:
    """The dominant part of the state that the device prepared."""

    vector: np.ndarray
    contrast: float
    """Its weight above the noise floor: 1 on a perfect device."""
    noise: float
    """The variance of each of its entries."""


def density_matrices(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Give rho in shape (rows, 2^n, 2^n), from each probe's frequencies in shape (rows, 2^n).

    The tables are those of `state_probes`, followed for a complex state by `imaginary_probes`.
    """
    size = tables[0].shape[1]
    matrices = np.zeros((len(tables[0]), size, size))
    matrices[:, range(size), range(size)] = tables[0]
    for mask in range(1, size):
        _, index, sign = bell_basis(mask, size.bit_length() - 1)
        # Outcomes of either sign list the same pairs in the same order.
        entries = (tables[mask][:, sign > 0] - tables[mask][:, sign < 0]) / 2
        left = index[sign > 0]
        matrices[:, left, left ^ mask] = matrices[:, left ^ mask, left] = entries
    return matrices + 1j * _imaginary_parts(tables[size:]) if tables[size:] else matrices


def raw_density_matrices(outcomes: Sequence[Outcomes]) -> np.ndarray:
    """Give rho in each row, from the counts before any mitigation."""
    return density_matrices([own.raw.frequencies() for own in outcomes])


def dominant_state(matrix: np.ndarray, shots: float) -> MeasuredState:
    """Take the leading eigenvector of one rho, which had `shots` samples of each circuit."""
    weights, vectors = np.linalg.eigh(matrix)
    contrast = float(np.clip(weights[-1] - weights[:-1].mean(), 0.05, 1))
    vector = vectors[:, -1]
    # An entry of rho has variance (p_i + p_j) / (4 shots).
    noise = (np.sum(np.abs(vector) ** 4) + 1 / vector.size) / (4 * shots * contrast**2)
    return MeasuredState(vector, contrast, float(noise) * (1 + np.iscomplexobj(vector)))


def measure_state(outcomes: Sequence[Outcomes]) -> MeasuredState:
    """Find the state in the first row of the probes' outcomes."""
    return dominant_state(raw_density_matrices(outcomes)[0], outcomes[0].raw.shots[0])


@dataclass(frozen=True, eq=False)
class StateReading:
    """The density matrix's leading eigenvector. Unlike a ratio's, white noise does not bias it."""

    vector: np.ndarray
    covariance: np.ndarray
    systematic: np.ndarray | None
    """Shape (entries, m): its response to the device's remaining bias, if that was measured."""
    contrast: float
    """The gap between the two largest eigenvalues, before mitigation."""
    noise: float
    """The largest eigenvalue that shot noise alone would give."""

    @property
    def drowned(self) -> bool:
        """Whether the device's noise leaves too little of the state, at any number of shots."""
        return self.contrast + self.noise < _LEAST_CONTRAST

    @property
    def shortfall(self) -> float:
        """How many times the shots would just tell the state from shot noise."""
        return (_CLEAR * self.noise / max(self.contrast, _LEAST_CONTRAST)) ** 2

    @property
    def resolved(self) -> bool:
        """Whether the counts show one state."""
        return self.contrast > _LEAST_CONTRAST and self.shortfall < 1


class _Purified:
    """The leading eigenvector of each row's density matrix, from the outcomes of `state_probes`."""

    def __init__(self, outcomes: Sequence[Outcomes]) -> None:
        units = ProductSum.of(np.eye(len(outcomes)))
        self._tables = [own.expect(units) for own in outcomes]
        values, vectors = np.linalg.eigh(density_matrices([table.mean for table in self._tables]))
        self.states, others = vectors[:, :, -1], vectors[:, :, :-1]
        gaps = np.maximum(values[:, -1:] - values[:, :-1], _LEAST_CONTRAST / 10)
        self._resolvents = (others / gaps[:, None]) @ others.transpose(0, 2, 1)

    def carry(self, values: np.ndarray, slopes: np.ndarray) -> Moments:
        """Give the errors of a function of the states, with derivatives of shape (rows, k, N).

        To first order, an eigenvector moves by (its value - rho)^+ (d rho) itself.
        """
        pulls, states, parts = slopes @ self._resolvents, self.states[:, None], []
        for mask, table in enumerate(self._tables):
            _, i, sign = bell_basis(mask, len(self._tables).bit_length() - 1)
            j = i ^ mask
            weights = sign * (pulls[..., i] * states[..., j] + pulls[..., j] * states[..., i]) / 2
            parts.append(transform(table, values, weights))
        return Moments(
            values,
            np.sum([part.covariance for part in parts], axis=0),
            add_responses(part.shared for part in parts),
            add_responses(part.systematic for part in parts),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PurifiedEstimator(CostEstimator):
    """Each row's cost, on the leading eigenvector of that row's own density matrix.

    That drops most of a noisy device's mixture, and shot noise that no pure state could give.
    """

    complete: ClassVar[bool] = True
    operators: np.ndarray
    """The matrices of the unnormalised cost and of the norm."""

    def typical_spreads(self) -> list[float]:
        size = len(self.probes)
        return [float(np.linalg.eigvalsh(self.operators[0]).std() * np.sqrt(2)) / size] * size

    def estimate(self, outcomes: Sequence[Outcomes]) -> Costs:
        purified = _Purified(outcomes)
        images = np.einsum("kij,rj->rki", self.operators, purified.states)
        return Costs(purified.carry(np.einsum("rki,ri->rk", images, purified.states), 2 * images))


def purified_estimator(target: Target, ansatz: Ansatz, *, local: bool) -> PurifiedEstimator:
    """One circuit for every mask. The same counts give the state's derivatives."""
    dense = target.matrix.toarray()
    root = mismatch(target, dense, local=local)
    operators = np.array([root.T @ root, dense.T @ dense])
    return PurifiedEstimator(state_probes(ansatz), operators=operators)


def read_state(outcomes: Sequence[Outcomes]) -> StateReading:
    """Interpret one row of the outcomes of `state_probes`."""
    raw = np.linalg.eigvalsh(density_matrices([own.raw.frequencies() for own in outcomes])[0])
    purified = _Purified(outcomes)
    moments = purified.carry(purified.states, np.eye(len(outcomes))[None])
    shots = min(own.raw.shots[0] for own in outcomes)
    return StateReading(
        purified.states[0],
        full_covariance(moments)[0],
        None if moments.systematic is None else moments.systematic[0],
        contrast=float(raw[-1] - raw[-2]),
        noise=float(np.sqrt(2 / shots)),
    )
