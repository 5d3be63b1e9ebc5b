"""Measuring a whole real state, by the Bell measurements of every mask."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.estimators.curvature import density_matrices
from bvqpco_hw.estimators.grouped import product_probes
from bvqpco_hw.estimators.measurement import Tally, full_covariance
from bvqpco_hw.estimators.outcomes import Outcomes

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


def read_state(ansatz: Ansatz, outcomes: Sequence[Outcomes]) -> StateReading:
    """Interpret one row of the outcomes of the Bell measurements of masks 0, 1, 2 and so on."""
    size = len(outcomes)
    units = np.eye(size)
    raw = np.linalg.eigvalsh(density_matrices([own.raw.frequencies() for own in outcomes])[0])
    values, vectors = np.linalg.eigh(density_matrices([o.expect(units).mean for o in outcomes])[0])
    vector, others = vectors[:, -1], vectors[:, :-1]
    # To first order, the eigenvector moves by (value - rho)^+ (d rho) vector.
    gaps = np.maximum(values[-1] - values[:-1], _LEAST_CONTRAST / 10)
    probes = product_probes(ansatz, range(size), (others / gaps) @ others.T, vector)
    moments = Tally.of(probes, outcomes).total
    shots = min(own.raw.shots[0] for own in outcomes)
    return StateReading(
        vector,
        full_covariance(moments)[0],
        None if moments.systematic is None else moments.systematic[0],
        contrast=float(raw[-1] - raw[-2]),
        noise=float(np.sqrt(2 / shots)),
    )
