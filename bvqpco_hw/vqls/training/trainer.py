"""The interface of a trainer: the circuits that it needs from the device, and what it gives back.

A trainer finds angles theta for which |psi(theta)> is proportional to the solution d of A d = r.
It does no I/O, and keeps all that it learns in its trial's JSON state, so that a run can stop
between any two batches. A trial calls, in this order:

    begin;  ask and tell, until done;  readout_shares and check_requests;  judge

A plan calls `schedule` and `predict_covariance` instead, on a trainer that has not begun.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Reading, Readout
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.estimators.tomography import MeasuredState
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_ansatz, given_angles


@dataclass(frozen=True, eq=False)
class Verdict:
    """How training ended, and the error that it leaves in the outputs."""

    cost: float
    """The final normalised cost."""
    cost_sem: float
    converged: bool
    unexplained_cost: float = 0.0
    """A normalised global cost whose effect on the outputs is known only by its bound. The trial
    adds `Target.error_covariance` of it to `output_covariance`."""
    output_covariance: np.ndarray | float = 0.0
    """The outputs' training covariance, in shape (outputs, outputs) and in their units."""
    systematic: np.ndarray | None = None
    """Shape (outputs, m): their response, through training, to the device's remaining bias."""
    overlap: float | None = None
    """The state's overlap with the normaliser, if it is known apart from the readout."""
    shortfall: float = 0.0
    """About how many times the training shots would resolve the solution."""
    confined: bool = False
    """Whether the ansatz seems unable to reach the solution."""
    advice: str = ""
    """What would make it converge, if the trainer knows better than the fields above."""
    responded: bool = True
    """False if the device's results did not depend on the angles, so that nothing is claimed."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """All that training may send, with the right circuits and shots but arbitrary angles."""

    batches: list[list[Request]]
    """One batch for each round, which is one pass through the device's queue."""
    checks: list[Request]
    """What `check_requests` will add to the readout's batch."""
    circuits_per_cost: int
    """The circuits in one evaluation of the VQLS cost."""
    optimizer: str
    """The optimiser that will run, which need not be the one that was asked for."""
    warnings: list[str] = field(default_factory=list)


class Trainer(ABC):
    """Trains one state for one linear system.

    Args:
        target: The scaled system A d = r and its outputs.
        vqls: The [vqls] table.
        readout: The [readout] table.
        device: What is known of the device.
        state: The trial's JSON state, changed in place. "ansatz" belongs to this class, and an
            implementation keeps its own progress under a key of its own.
    """

    def __init__(
        self,
        target: Target,
        vqls: VqlsSettings,
        readout: ReadoutSettings,
        device: DeviceTraits,
        state: dict[str, Any],
    ) -> None:
        self.target, self.vqls, self.readout_settings = target, vqls, readout
        self.device, self.state = device, state

    @property
    @abstractmethod
    def tomography(self) -> bool:
        """Whether its steps, its verdict or its error bar reconstruct the state from counts."""

    @cached_property
    def ansatz(self) -> Ansatz:
        """The circuit. Before `begin`, the one that a trial will most likely run."""
        if "ansatz" in self.state:
            return Ansatz.from_json(self.state["ansatz"])[0]
        self._cold_start()  # A plan refuses starting angles that do not fit.
        return self.expected_ansatz()

    def first_ansatz(self) -> Ansatz:
        """Choose the circuit of a cold start."""
        return choose_ansatz(self.target.qubits, self.vqls, self.device)

    def expected_ansatz(self) -> Ansatz:
        """Foresee the circuit that training ends with. It differs only if training changes it."""
        return self.first_ansatz()

    @property
    def angles(self) -> np.ndarray:
        """The present angles in radians, in shape (parameters,). Before `begin`, arbitrary ones."""
        if "ansatz" in self.state:
            return np.array(self.state["ansatz"]["angles"])
        return np.ones(self.ansatz.parameters)

    def store_angles(self, angles: np.ndarray) -> None:
        """Make these the present angles of `ansatz`."""
        self.state["ansatz"] = self.ansatz.to_json(angles)

    @cached_property
    def readout(self) -> Readout:
        """The circuits that measure the target's outputs."""
        return Readout(self.target, self.ansatz, self.readout_settings.method)

    def begin(
        self, start: Mapping[str, Any] | None, rng: np.random.Generator, *, warm: bool
    ) -> None:
        """Set out from a stored ansatz with its angles, or with None from a cold start.

        `warm` says that those angles solved a nearby design, and so are near the solution.
        """
        self.ansatz, angles = Ansatz.from_json(start) if start else self._cold_start()
        self.store_angles(self.initialise(angles, rng, warm=warm))

    def _cold_start(self) -> tuple[Ansatz, np.ndarray | None]:
        """Give the first circuit, with the user's angles if there are any."""
        ansatz = self.first_ansatz()
        return ansatz, given_angles(ansatz, self.vqls)

    @abstractmethod
    def initialise(
        self, angles: np.ndarray | None, rng: np.random.Generator, *, warm: bool
    ) -> np.ndarray:
        """Write this trainer's first progress into `state`, and give the first angles."""

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether the angles are final."""

    @abstractmethod
    def ask(self) -> list[Request]:
        """List the next batch. The same state must give the same requests, in the same order."""

    @abstractmethod
    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Take one outcome table for each request of that batch, and `store_angles`."""

    @property
    @abstractmethod
    def history(self) -> list[float]:
        """The normalised cost at each step."""

    @property
    @abstractmethod
    def stop_reason(self) -> str:
        """Why training ended."""

    def readout_shares(self) -> np.ndarray:
        """Weigh the readout's circuits for its shots, in shape (circuits,)."""
        return np.ones(len(self.readout.probes))

    def check_requests(self) -> list[Request]:
        """List circuits that test the final angles on fresh shots, in the readout's batch."""
        return []

    @abstractmethod
    def judge(self, checks: Sequence[Outcomes], reading: Reading) -> Verdict:
        """Give the verdict, from the outcomes of `check_requests` and the measured outputs."""

    def judge_state(self, state: MeasuredState, cost: float) -> Verdict:
        """Give the verdict for refinement, which measures the whole state in place of both.

        `cost` is that state's normalised global cost. By default only its bound is known.
        """
        return Verdict(cost, 0.0, False, cost)

    @abstractmethod
    def schedule(self, *, warm: bool) -> Schedule:
        """List all that training may send, from a warm start or a cold one. This sets the price."""

    @abstractmethod
    def predict_covariance(self, change: np.ndarray | None) -> np.ndarray | float:
        """Predict the verdict's `output_covariance` for a plan.

        Args:
            change: The classical solution d, in shape (2^n,), or None past 12 qubits. It serves
                this forecast alone.
        """
