"""What a trial will ask for and how precise it will be, for a plan. Nothing here is measured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.preparation import prepare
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


@dataclass(frozen=True, eq=False)
class _Solved(Ansatz):
    """Stands in for a trained ansatz by preparing the solution outright."""

    qubits: int
    state: np.ndarray

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        return tuple(prepare(self.state, fitted=False))

    def describe(self, angles: np.ndarray) -> dict[str, object]:
        raise TypeError("A forecast's stand-in is never stored.")


def predict_readout(
    target: Target, change: np.ndarray, settings: ReadoutSettings, *, fidelity: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give the circuits' shares of the shots and the outputs' covariance, on the true state.

    Args:
        target: The system and its outputs.
        change: Its classical solution d, in shape (2^n,).
        settings: The method and the shots.
        fidelity: The chance that a circuit runs without an error.
    """
    solved = _Solved(target.qubits, change / np.linalg.norm(change))
    readout = Readout(target, solved, settings.method)
    spreads = simulate_spreads(readout, np.zeros((1, 0)), fidelity=max(fidelity, 0.01))
    shares = shot_shares(spreads)
    return shares, np.diag(spreads.T**2 @ (shares.sum() / shares) / settings.shots)


def expected_sem(objective: Objective | None, outputs: np.ndarray, covariance: np.ndarray) -> float:
    """Give the cost's standard error or, with no cost, the largest of the outputs'."""
    if objective is None:
        return float(np.sqrt(np.diag(covariance).max()))
    return standard_error(objective, outputs, covariance)
