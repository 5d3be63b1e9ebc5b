"""Measuring a whole real state, by the Bell measurements of every mask."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.estimators.costs import CostEstimator, Costs, mismatch
from bvqpco_hw.estimators.curvature import density_matrices, state_probes
from bvqpco_hw.estimators.measurement import add_responses, full_covariance, transform
from bvqpco_hw.estimators.outcomes import Moments, Outcomes
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.tensors import ProductSum

_LEAST_CONTRAST = 0.15
"""The weight by which the state must stand out from the rest of the mixture. Relaxation and readout
errors alone give a dead device a slight preference."""
_CLEAR = 3.0
"""The same, as a multiple of what shot noise gives."""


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
