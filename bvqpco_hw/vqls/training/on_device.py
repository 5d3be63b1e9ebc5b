"""Training from a device's counts, one batch at a time."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.costs import CostEstimator, Costs
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Readout, shot_shares
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.estimators.tomography import purified_estimator
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.belief import BOLD, CAREFUL, Belief, update_belief
from bvqpco_hw.vqls.training.choices import EXACT_THRESHOLD, choose_estimator, make_optimizer
from bvqpco_hw.vqls.training.optimizers import Optimizer
from bvqpco_hw.vqls.training.schedule import Schedule, least_shots, make_schedule
from bvqpco_hw.vqls.training.survey import Findings, Survey

_NOISE_FLOOR = 0.25
"""A training error this far below the readout's adds 3% to their sum, so training stops."""
_SETTLED = 0.1
"""The distance to the solution within which the linear error estimate can end training."""
_EVEN_SHARE = 0.2
"""Every angle's claim on the shots, beside its measured influence on the outputs."""
_MOST_COMPLETE_QUBITS = 5
"""Past this, measuring every row's whole state takes too many circuits."""


@dataclass
class Progress:
    """A training run's whole state, as JSON data."""

    schedule: dict[str, Any]
    memory: dict[str, Any]
    """The optimiser's, with the current angles."""
    belief: dict[str, Any]
    phase: str = "step"
    """"step", then "audit" for optimisers that make no surveys, then "done"."""
    history: list[float] = field(default_factory=list)
    stop_reason: str = ""
    spreads: list[float] | None = None
    """Each cost circuit's standard deviation per shot."""
    influence: list[float] | None = None
    """How much each component of the gradient matters to the outputs."""
    readout_shares: list[float] | None = None
    output_covariance: list[list[float]] | None = None
    distance: float | None = None
    """The expected distance to the solution, from the last survey."""
    expected_cost: float = 0.0
    """The unnormalised global cost that this distance accounts for."""
    output_systematic: list[list[float]] | None = None
    """The outputs' response, through the angles, to the device's remaining bias."""
    overlap_error: float = 0.0
    """The standard error of the state's overlap with the normaliser, which sets the scale."""
    curvature_noise: float = 0.0
    gradient_noise: float = 0.0
    """The last survey's variance of an entry of the state's derivatives, and of the gradient."""
    confined: bool = False
    """Whether the angles cannot move the state in some direction."""


class DeviceTraining:
    """Asks for batches until the threshold, the noise floor or the end of its shots.

    With no `readout` it trains a round of refinement. That takes all its steps, so that the trials
    of a wave stay in step and share their jobs.
    """

    def __init__(
        self,
        target: Target,
        ansatz: Ansatz,
        readout: Readout | None,
        settings: VqlsSettings,
        device: DeviceTraits,
        readout_shots: int,
    ) -> None:
        self._ansatz, self._readout, self._settings = ansatz, readout, settings
        self._target, self._device, self._readout_shots = target, device, readout_shots
        self.estimator: CostEstimator
        lean = readout is None and ansatz.real and target.qubits <= _MOST_COMPLETE_QUBITS
        if lean and (settings.estimator, settings.optimizer) == ("grouped", "gauss-newton"):
            self.estimator = purified_estimator(target, ansatz, local=settings.cost == "local")
        else:
            self.estimator = choose_estimator(target, ansatz, settings)
        asked = settings.threshold if readout else None
        self._threshold = asked or (EXACT_THRESHOLD if device.exact else None)
        self.progress: Progress

    def start(self, angles: np.ndarray, *, warm: bool, seed: int) -> None:
        """Begin at the given angles."""
        schedule = make_schedule(
            self._ansatz, self.estimator, self._readout, self._settings, self._device, warm=warm
        )
        memory = Optimizer.start(angles, steps=len(schedule.steps), seed=seed)
        modes = self._ansatz.freedom
        belief = Belief.initial(modes, warm=warm or schedule.optimizer != "gauss-newton")
        self.progress = Progress(asdict(schedule), memory, belief.to_json())

    @property
    def schedule(self) -> Schedule:
        """The shots of each batch."""
        return Schedule(**self.progress.schedule)

    @property
    def angles(self) -> np.ndarray:
        """The current angles."""
        return np.array(self.progress.memory["angles"])

    @cached_property
    def survey(self) -> Survey:
        """The circuits of a Gauss-Newton step."""
        return Survey(self._target, self._ansatz, self.estimator, self._readout, self._settings)

    @cached_property
    def _optimizer(self) -> Optimizer:
        return make_optimizer(self.schedule.optimizer, self._settings, self.progress.memory)

    @property
    def _surveying(self) -> bool:
        return self.progress.phase == "audit" or self.schedule.optimizer == "gauss-newton"

    def ask(self) -> list[Request]:
        """List the next batch; nothing once training is over."""
        progress, schedule = self.progress, self.schedule
        if progress.phase == "done":
            return []
        if progress.phase == "audit":
            return self.survey_requests(schedule.audit)
        return self.step_requests(schedule.steps[len(progress.history)])

    def step_requests(self, shots: int) -> list[Request]:
        """List one step's circuits."""
        if self._surveying:
            return self.survey_requests(shots)
        rows = self._optimizer.rows()
        return self.cost_requests(self.angles[None] if rows is None else rows, shots)

    def survey_requests(self, shots: int) -> list[Request]:
        """List a survey's circuits, with most shots where the outputs are most sensitive."""
        influence = np.array(self.progress.influence or np.ones(self._ansatz.parameters))
        influence = influence + _EVEN_SHARE * influence.mean()
        rows = np.concatenate([[influence.mean()], influence, influence])
        weights = np.outer(self._spreads(), rows)
        return self.survey.requests(self.angles, shots, weights, least_shots(self._device))

    def cost_requests(self, rows: np.ndarray, shots: int) -> list[Request]:
        """List the estimator's circuits, with shots in proportion to their standard deviations."""
        weights = np.outer(self._spreads(), np.ones(len(rows)))
        counts = allocate(shots, weights, least_shots(self._device))
        return make_requests(self.estimator.probes, rows, counts, "training")

    def _spreads(self) -> np.ndarray:
        spreads = np.array(self.progress.spreads or self.estimator.typical_spreads())
        return spreads + 0.05 * spreads.mean() + 1e-300

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Take the outcomes of the batch that `ask` listed."""
        progress, schedule = self.progress, self.schedule
        before, reason = progress.memory["angles"], ""
        if self._surveying:
            found = self.survey.findings(outcomes)
            reason = self._take_survey(found, outcomes)
            if progress.phase == "audit":
                progress.phase = "done"
                return
            costs, level = found.costs, found.curvature.cost / found.curvature.norm
        else:
            costs = self.estimator.estimate(outcomes)
            level, measured = costs.value(normalised=True)[0][0], self._optimizer.rows()
            self._optimizer.update(costs)
            before = before if measured is None else measured[0].tolist()
            if self._optimizer.rows() is None:
                reason = "no further progress"
        self._learn_spreads(costs, outcomes)
        values, errors = costs.value(normalised=True)
        progress.history.append(float(level))
        if self._threshold and self.global_bound(values[0] + 2 * errors[0]) <= self._threshold:
            reason = "threshold"
            if not self._surveying:
                progress.memory["angles"] = before
        elif not reason and len(progress.history) == len(schedule.steps):
            reason = "iterations" if self._device.exact else "shot budget"
        if reason:
            progress.stop_reason, progress.phase = reason, "audit" if schedule.audit else "done"

    def global_bound(self, cost: float) -> float:
        """Bound the global cost, given the cost in use: C_g <= n C_l."""
        return cost * (self._target.qubits if self._settings.cost == "local" else 1)

    def _learn_spreads(self, costs: Costs, outcomes: Sequence[Outcomes]) -> None:
        # With few rows, the spread measured at one point says little about the next.
        if not self._device.exact and costs.variances is not None and costs.variances.shape[1] > 1:
            shots = np.array([own.raw.shots for own in outcomes[: len(costs.variances)]])
            squares = np.maximum(costs.variances * shots, 0).mean(axis=1)
            self.progress.spreads = np.sqrt(squares).tolist()

    def _note_resolution(self, found: Findings, covariance: np.ndarray) -> None:
        progress, curvature = self.progress, found.curvature
        slopes = self._target.normaliser @ curvature.tangents.real
        progress.overlap_error = float(np.sqrt(max(slopes @ covariance @ slopes, 0)))
        progress.curvature_noise = float(curvature.noise)
        progress.gradient_noise = float(found.gradient_variance.mean())
        progress.confined = curvature.confined

    def _take_survey(self, found: Findings, outcomes: Sequence[Outcomes]) -> str:
        """Step, plan the next batch's shots, and give any reason to stop."""
        progress = self.progress
        belief = Belief.from_json(progress.belief)
        # A round of refinement that ends on a saddle is not applied, so it has nothing to lose.
        explore = not self._readout or len(progress.history) < len(self.schedule.steps) - 3
        caution = CAREFUL if self._readout or self._device.exact else BOLD
        move = progress.phase == "step"
        update = update_belief(belief, found, move=move, explore=explore, caution=caution)
        slopes = found.curvature.output_slopes
        covariance = slopes @ update.covariance @ slopes.T
        progress.memory["angles"] = (self.angles + update.step).tolist()
        progress.belief, progress.distance = update.belief.to_json(), update.distance
        progress.output_covariance = covariance.tolist()
        if update.belief.systematic is not None:
            progress.output_systematic = (slopes @ update.belief.systematic).tolist()
        self._note_resolution(found, update.covariance)
        rise = np.sum(found.curvature.gauss_newton * update.covariance) / 2
        progress.expected_cost = self.global_bound(float(rise))
        if self._device.exact:
            return "threshold" if update.distance < 1e-11 else ""
        if found.pilot is None:
            return ""

        pilot = outcomes[-len(found.pilot.tally.parts) :]
        spreads = found.pilot.spreads(np.array([own.raw.shots[0] for own in pilot]))
        progress.readout_shares = shot_shares(spreads).tolist()
        readout_error = np.maximum(spreads.sum(axis=0) / np.sqrt(self._readout_shots), 1e-100)
        influence = np.linalg.norm(slopes @ update.gain / readout_error[:, None], axis=0)
        progress.influence = influence.tolist() if influence.any() else None
        floored = np.all(np.diag(covariance) <= (_NOISE_FLOOR * readout_error) ** 2)
        return "noise floor" if floored and update.distance < _SETTLED else ""
