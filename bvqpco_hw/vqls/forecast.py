"""What a trial will ask for and how precise it will be, for a plan. Nothing here is measured."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.blocks import open_angles
from bvqpco_hw.circuits.preparation import prepare, prepare_product
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.estimators.readout import Readout, shot_shares
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.propagation import Objective, standard_error
from bvqpco_hw.vqls.readout_shots import simulate_spreads
from bvqpco_hw.vqls.settings import ReadoutSettings


@dataclass(frozen=True, eq=False)
class Forecast:
    """A trial's batches and precision."""

    rounds: list[list[Request]]
    """Each round's requests, with the right circuits and shots but arbitrary angles."""
    upper_bound: bool
    """Whether the trial may stop before it has used them all."""
    circuits_per_cost: int
    expected_sem: float
    warnings: list[str]
    optimizer: str = ""
    """The one that will train, which is SPSA where Gauss-Newton does not fit."""
    tomography: bool = False
    """Whether training, a verdict or an error bar will reconstruct the state."""
    unresolved: dict[int, float] = field(default_factory=dict)
    """Each output that the readout's shots cannot resolve, with its error over its size."""


class Truth(NamedTuple):
    """What the classical check knows of a design. It serves only to predict the errors."""

    solution: np.ndarray | None
    """u, in shape (2^n,); None past 12 qubits."""
    outputs: np.ndarray | None
    """None where no classical solve is affordable."""


@dataclass(frozen=True, eq=False)
class _Solved(Ansatz):
    """Stands in for a trained ansatz by preparing a product of factors outright."""

    qubits: int
    circuit: tuple[Gate, ...]

    @property
    def gates(self) -> tuple[Gate, ...]:
        return self.circuit

    def describe(self, angles: np.ndarray) -> dict[str, object]:
        raise TypeError("A forecast's stand-in is never stored.")


def predict_readout(
    target: Target, change: np.ndarray | None, settings: ReadoutSettings, *, fidelity: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the circuits' shares of the shots and the outputs' covariance, on the true state.

    Args:
        target: The system and its outputs.
        change: Its classical solution d, in shape (2^n,). For None, b's nearest product stands in.
        settings: The method and the shots.
        fidelity: The chance that a circuit runs without an error.
    """
    factors = target.source.nearest_product() if change is None else [change]
    gates = prepare_product(factors) if len(factors) > 1 else prepare(factors[0], fitted=False)
    # With open angles it is simulated once, and not again for each of the readout's circuits.
    template, angles = open_angles(gates, width=target.qubits, measured=(), first_slot=0)
    readout = Readout(target, _Solved(target.qubits, template.gates), settings.method)
    spreads = simulate_spreads(readout, angles[None], fidelity=max(fidelity, 0.01))
    shares = shot_shares(spreads)
    return shares, np.diag(spreads.T**2 @ (shares.sum() / shares) / settings.shots)


def stand_in_outputs(target: Target) -> np.ndarray:
    """Give the outputs of the multiple of b that leaves the least residual."""
    return target.offsets + _multiple(target) * target.output_vectors.inner(target.source)[:, 0]


def _multiple(target: Target) -> float:
    image = target.operator.apply(target.source)
    return float(target.size * image.inner(target.source)[0, 0] / image.norms()[0] ** 2)


def find_unresolved(target: Target, truth: Truth, covariance: np.ndarray) -> dict[int, float]:
    """Find the outputs whose standard error from the readout is over half of their size.

    An output is at least as large as one of a field that is spread evenly over the grid,
    |phi| |d| / 2^(n/2), so that one which is zero by symmetry does not count.
    """
    outputs = stand_in_outputs(target) if truth.outputs is None else truth.outputs
    length = max(abs(_multiple(target)), target.size)
    even = target.output_vectors.norms() * length / np.sqrt(float(target.source.size))
    ratios = np.sqrt(np.diag(covariance)) / np.maximum(np.maximum(abs(outputs), even), 1e-300)
    return {int(place): float(ratios[place]) for place in np.flatnonzero(ratios > 0.5)}


def expected_sem(objective: Objective | None, outputs: np.ndarray, covariance: np.ndarray) -> float:
    """Give the cost's standard error or, with no cost, the largest of the outputs'."""
    if objective is None:
        return float(np.sqrt(np.diag(covariance).max()))
    return standard_error(objective, outputs, covariance)
