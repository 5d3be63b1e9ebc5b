"""A readout's shots: the fewest that it needs, and each circuit's share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.circuits.mps.simulation import simulate_chain
from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import Probe, make_requests
from bvqpco_hw.estimators.outcomes import Counts, Moments
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.problems.tensors import ProductSum
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings

_MANY = 10**14
_DENSE_WIRES = 17
_LEAST_FIDELITY = 0.01


def check_readout_shots(
    probes: Sequence[Probe], settings: ReadoutSettings, device: DeviceTraits
) -> None:
    """Refuse shots that cannot cover the circuits."""
    least = device.least_shots
    if not device.exact and settings.shots < least * len(probes):
        raise InputError(
            f"readout.shots is {settings.shots:,}, but the readout has {len(probes)} circuits that "
            f"need {least} shots each. Raise it to at least {least * len(probes):,}."
        )


def simulate_spreads(readout: Readout, angles: np.ndarray, *, fidelity: float) -> np.ndarray:
    """Simulate each circuit's standard deviation per shot, in shape (circuits, outputs).

    Args:
        readout: The circuits, whose state vectors are simulated.
        angles: One row, in shape (1, parameters).
        fidelity: The outcomes are uniform with a probability of one less this.
    """
    shots = np.full((len(readout.probes), 1), _MANY)
    requests = make_requests(readout.probes, angles, shots, "readout")
    outcomes: list[Any]
    if readout.energy or max(request.template.width for request in requests) > _DENSE_WIRES:
        outcomes = [
            _Blurred(state, max(fidelity, _LEAST_FIDELITY)) for state in simulate_chain(requests)
        ]
    else:
        tables = (fidelity * table + (1 - fidelity) / table.size for table in simulate(requests))
        outcomes = [Counts(np.rint(_MANY * table).astype(np.int64)) for table in tables]
    return readout.estimate(outcomes).spreads(shots[:, 0])


@dataclass(frozen=True, eq=False)
class _Blurred:
    """Very many shots of a state along the chain, mixed with uniform outcomes and then undamped.

    On a fine grid the uniform share would swamp the energy, and so shrink every ratio's error.
    """

    state: MatrixProductState
    fidelity: float

    def expect(self, weights: ProductSum) -> Moments:
        pairs = weights.map_factors(lambda _, own: (own[:, None] * own).reshape(-1, own.shape[1]))
        squares = ProductSum(np.kron(weights.coefficients, weights.coefficients), pairs.factors)
        first, second = (
            self.fidelity * self.state.expectations(own) + (1 - self.fidelity) * own.means()
            for own in (weights, squares)
        )
        covariance = second.reshape(len(weights), -1) - first.T @ first
        mean = (first - (1 - self.fidelity) * weights.means()) / self.fidelity
        return Moments(mean, covariance[None] / (_MANY * self.fidelity**2))
