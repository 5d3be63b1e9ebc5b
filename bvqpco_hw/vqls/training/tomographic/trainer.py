"""Training from a device's counts, with the host reconstructing the state and its derivatives.

Each Gauss-Newton step measures the cost's gradient g, and by tomography the tangents
T = d psi / d theta. The host multiplies T by A, and solves the damped system

    2 (P A T)^T (P A T) step = -g,    P = 1 - |b><b|.

With at least as many angles as unknowns, that is a classical solve of the problem's own size. So
this trainer tests a device well, but the device is not what solves. Adagrad, COBYLA and SPSA step
from costs alone, and use one such batch at the end for their error bar.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from bvqpco_hw.circuits.rayleigh import fit_state
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.costs import CostEstimator, Costs
from bvqpco_hw.estimators.measurement import Probe, allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Reading, shot_shares
from bvqpco_hw.estimators.tomography import (
    MeasuredState,
    measure_state,
    purified_estimator,
    state_probes,
)
from bvqpco_hw.vqls.training.choices import (
    EXACT_THRESHOLD,
    choose_estimator,
    draw_angles,
    make_optimizer,
)
from bvqpco_hw.vqls.training.expectation.start import known_vector
from bvqpco_hw.vqls.training.optimizers import Optimizer
from bvqpco_hw.vqls.training.simulator import enough_cost
from bvqpco_hw.vqls.training.tomographic.batch import GaussNewtonBatch, Linearisation
from bvqpco_hw.vqls.training.tomographic.convergence import TrainingState, judge_convergence
from bvqpco_hw.vqls.training.tomographic.kalman import (
    BOLD,
    CAREFUL,
    FilterState,
    Update,
    kalman_update,
)
from bvqpco_hw.vqls.training.tomographic.shots import Pace, ShotPlan, plan_shots, tomography_fits
from bvqpco_hw.vqls.training.trainer import Schedule, Trainer, Verdict

_NOISE_FLOOR = 0.25
"""A training error this far below the readout's adds 3% to their sum, so training stops."""
_SETTLED = 0.1
"""The distance to the solution within which the linear error estimate can end training."""
_EVEN_SHARE = 0.2
"""Every angle's claim on the shots, beside its measured influence on the outputs. This and the last
were tuned on the heat examples, and would show in the errors of `benchmarks.accuracy training`."""
_MOST_COMPLETE_QUBITS = 5
"""Past this, measuring every row's whole state takes too many circuits."""
_ALLOCATION_GAIN = 0.5
"""Training's variance, as measured on the heat examples, over that of evenly spread shots."""
_CORRECTION_LOSS = 2.0
"""The same again for a correction, which spends more of its shots on long steps. These two set only
a plan's `expected_sem`, which the tests compare with a trial's."""
_FALLBACK = "A Gauss-Newton batch would be too large, so training uses SPSA."


class TomographicTrainer(Trainer):
    """Steps until a threshold or the end of its shots. Its progress is `state["training"]`."""

    @property
    @abstractmethod
    def _pace(self) -> Pace:
        """How the shots are spread over the batches."""

    @property
    @abstractmethod
    def _pilot(self) -> list[Probe]:
        """The circuits that run at the unshifted angles, at the end of a Gauss-Newton batch."""

    @property
    @abstractmethod
    def _threshold(self) -> float | None:
        """The normalised global cost at which training stops, if any."""

    @abstractmethod
    def _filter(self, before: FilterState, found: Linearisation) -> Update:
        """Run the Kalman filter on a Gauss-Newton batch."""

    @abstractmethod
    def _take_pilot(self, outcomes: Sequence[Outcomes], slopes: np.ndarray, update: Update) -> str:
        """Learn from a batch's pilot, and give any reason to stop. `slopes` are the outputs'."""

    @cached_property
    def estimator(self) -> CostEstimator:
        """The circuits that measure the VQLS cost."""
        return choose_estimator(self.target, self.ansatz, self.vqls)

    @property
    def tomography(self) -> bool:
        """True, unless the system is so large that only SPSA and a bound are left."""
        return tomography_fits(self.ansatz, self.estimator)

    def initialise(
        self, angles: np.ndarray | None, rng: np.random.Generator, *, warm: bool
    ) -> np.ndarray:
        """Fix every batch's shots, and start the filter."""
        first = self._first_angles(rng) if angles is None else angles
        self._progress = self._first_state(first, warm=warm, seed=int(rng.integers(2**62)))
        self.state["training"] = vars(self._progress)
        return first

    def _first_angles(self, rng: np.random.Generator) -> np.ndarray:
        """Draw angles, or prepare b or A^T b if asked to or if the ansatz lacks some direction.

        From random angles, such an ansatz tends to settle on A's least singular vector.
        """
        ansatz = self.ansatz
        confined = ansatz.freedom < 2**ansatz.qubits - 1
        if self.vqls.start == "source" or (self.vqls.start == "uniform" and confined):
            return fit_state(
                ansatz, known_vector(self.target), seed=int(rng.integers(2**62))
            ).angles
        return draw_angles(ansatz, self.vqls, rng)

    def _first_state(self, angles: np.ndarray, *, warm: bool, seed: int) -> TrainingState:
        plan = plan_shots(
            self.ansatz, self.estimator, self._pace, self.vqls, self.device, warm=warm
        )
        memory = Optimizer.start(angles, steps=len(plan.steps), seed=seed)
        # Other optimisers meet the filter only in their audit, when they are already near.
        near = warm or plan.optimizer != "gauss-newton"
        prior = FilterState.initial(self.ansatz.freedom, warm=near)
        return TrainingState(asdict(plan), memory, prior.to_json())

    @cached_property
    def _progress(self) -> TrainingState:
        """The stored progress. The trial's state shares its dictionary, and so follows it."""
        progress = TrainingState(**self.state["training"])
        self.state["training"] = vars(progress)
        return progress

    @property
    def _plan(self) -> ShotPlan:
        return ShotPlan(**self._progress.schedule)

    @cached_property
    def _batch(self) -> GaussNewtonBatch:
        return GaussNewtonBatch(self.target, self.ansatz, self.estimator, self._pilot, self.vqls)

    @cached_property
    def _optimizer(self) -> Optimizer:
        return make_optimizer(self._plan.optimizer, self.vqls, self._progress.memory)

    @property
    def done(self) -> bool:
        """Whether the last step, and any audit, has been measured."""
        return self._progress.phase == "done"

    @property
    def history(self) -> list[float]:
        """The normalised cost before each step."""
        return list(self._progress.history)

    @property
    def stop_reason(self) -> str:
        """A threshold, the noise floor, or the end of the steps."""
        return self._progress.stop_reason

    def ask(self) -> list[Request]:
        """List a step's circuits, or the audit's."""
        if self._progress.phase == "audit":
            return self._gauss_newton_requests(self._plan.audit)
        return self._step_requests(self._plan.steps[len(self._progress.history)])

    def _step_requests(self, shots: int) -> list[Request]:
        if self._plan.optimizer == "gauss-newton":
            return self._gauss_newton_requests(shots)
        rows = self._optimizer.rows()
        return self._cost_requests(self.angles[None] if rows is None else rows, shots)

    def _gauss_newton_requests(self, shots: int) -> list[Request]:
        """Give most shots to the angles that the outputs are most sensitive to."""
        influence = np.array(self._progress.influence or np.ones(self.ansatz.parameters))
        influence = influence + _EVEN_SHARE * influence.mean()
        rows = np.concatenate([[influence.mean()], influence, influence])
        weights = np.outer(self._spreads(), rows)
        return self._batch.requests(self.angles, shots, weights, self.device.least_shots)

    def _cost_requests(self, rows: np.ndarray, shots: int) -> list[Request]:
        """List the estimator's circuits, with shots in proportion to their standard deviations."""
        weights = np.outer(self._spreads(), np.ones(len(rows)))
        counts = allocate(shots, weights, self.device.least_shots)
        return make_requests(self.estimator.probes, rows, counts, "training")

    def _spreads(self) -> np.ndarray:
        spreads = np.array(self._progress.spreads or self.estimator.typical_spreads())
        return spreads + 0.05 * spreads.mean() + 1e-300

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Take a step, or the audit that follows another optimiser's last step."""
        progress = self._progress
        if progress.phase == "audit":
            self._take_gauss_newton(self._batch.linearise(outcomes), outcomes)
            progress.phase = "done"
        elif reason := self._step(outcomes):
            progress.stop_reason, progress.phase = reason, "audit" if self._plan.audit else "done"
        self.store_angles(np.array(progress.memory["angles"]))

    def _step(self, outcomes: Sequence[Outcomes]) -> str:
        """Move the angles, and give any reason to stop."""
        progress, measured = self._progress, None
        if self._plan.optimizer == "gauss-newton":
            found = self._batch.linearise(outcomes)
            reason = self._take_gauss_newton(found, outcomes)
            costs, level = found.costs, found.curvature.cost / found.curvature.norm
        else:
            costs, rows = self.estimator.estimate(outcomes), self._optimizer.rows()
            level, measured = costs.value(normalised=True)[0][0], self.angles
            measured = measured if rows is None else rows[0]
            self._optimizer.update(costs)
            reason = "no further progress" if self._optimizer.rows() is None else ""
        self._learn_spreads(costs, outcomes)
        values, errors = costs.value(normalised=True)
        progress.history.append(float(level))
        if self._threshold and self._global_bound(values[0] + 2 * errors[0]) <= self._threshold:
            # Only a Gauss-Newton step can be trusted to improve on the angles that passed.
            if measured is not None:
                progress.memory["angles"] = measured.tolist()
            return "threshold"
        if not reason and len(progress.history) == len(self._plan.steps):
            return "iterations" if self.device.exact else "shot budget"
        return reason

    def _global_bound(self, cost: float) -> float:
        """Bound the global cost, given the cost in use: C_g <= n C_l."""
        return cost * (self.target.qubits if self.vqls.cost == "local" else 1)

    def _learn_spreads(self, costs: Costs, outcomes: Sequence[Outcomes]) -> None:
        # With few rows, the spread measured at one point says little about the next.
        if not self.device.exact and costs.variances is not None and costs.variances.shape[1] > 1:
            shots = np.array([own.raw.shots for own in outcomes[: len(costs.variances)]])
            squares = np.maximum(costs.variances * shots, 0).mean(axis=1)
            self._progress.spreads = np.sqrt(squares).tolist()

    def _take_gauss_newton(self, found: Linearisation, outcomes: Sequence[Outcomes]) -> str:
        """Filter a batch, record the error that remains, and give any reason to stop."""
        progress, curvature = self._progress, found.curvature
        update = self._filter(FilterState.from_json(progress.belief), found)
        slopes = curvature.output_slopes
        overlap_slopes = self.target.normaliser @ curvature.tangents.real
        overlap_variance = overlap_slopes @ update.covariance @ overlap_slopes
        rise = np.sum(curvature.gauss_newton * update.covariance) / 2

        progress.memory["angles"] = (self.angles + update.step).tolist()
        progress.belief, progress.distance = update.state.to_json(), update.distance
        progress.output_covariance = (slopes @ update.covariance @ slopes.T).tolist()
        if update.state.systematic is not None:
            progress.output_systematic = (slopes @ update.state.systematic).tolist()
        progress.overlap_error = float(np.sqrt(max(overlap_variance, 0)))
        progress.curvature_noise = float(curvature.noise)
        progress.gradient_noise = float(found.gradient_variance.mean())
        progress.confined = curvature.confined
        progress.expected_cost = self._global_bound(float(rise))
        if self.device.exact:
            return "threshold" if update.distance < 1e-11 else ""
        return self._take_pilot(outcomes, slopes, update)

    def check_requests(self) -> list[Request]:
        """List the cost's circuits and, with half of the spare shots, the state's tomography."""
        plan, rows, least = self._plan, self.angles[None], self.device.least_shots
        if not plan.check:
            return []
        if not plan.surveys:
            return self._cost_requests(rows, plan.check)
        probes = self._batch.tomography_probes
        spare = plan.check - least * (len(probes) + len(self.estimator.probes))
        shots = allocate(least * len(probes) + spare // 2, np.ones((len(probes), 1)), least)
        cost = self._cost_requests(rows, plan.check - int(shots.sum()))
        return cost + make_requests(probes, rows, shots, "curvature")

    def judge(self, checks: Sequence[Outcomes], reading: Reading) -> Verdict:
        """Measure the final cost, and test the filter's error against the measured state."""
        count, threshold = len(self.estimator.probes), self.vqls.threshold
        values, errors = self.estimator.estimate(checks[:count]).value(normalised=True)
        cost, sem = float(values[0]), float(errors[0])
        met = threshold is None or self._global_bound(cost - 2 * sem) <= threshold
        if self._progress.distance is None:
            ceiling = self._global_bound(max(cost, 0) + sem)
            return Verdict(cost, sem, met and ceiling <= (threshold or 1e-3), ceiling)
        fidelity = self.device.least_fidelity(self.estimator.probes)
        state = measure_state(checks[count:])
        verdict = judge_convergence(self._progress, self.target, state, fidelity=fidelity)
        enough = self.device.exact and self._global_bound(cost) < enough_cost(
            self.target, self.vqls
        )
        converged = bool(met and (verdict.converged or enough))
        return replace(verdict, cost=cost, cost_sem=sem, converged=converged)

    def judge_state(self, state: MeasuredState, cost: float) -> Verdict:
        """Test the filter's error against that state, if the filter has run."""
        if self._progress.distance is None:
            return super().judge_state(state, cost)
        fidelity = self.device.least_fidelity(state_probes(self.ansatz))
        return judge_convergence(self._progress, self.target, state, fidelity=fidelity)

    def schedule(self, *, warm: bool) -> Schedule:
        """List every step, any audit, and the checks, as `ask` would from arbitrary angles."""
        self._progress = self._first_state(self.angles, warm=warm, seed=0)
        plan = self._plan
        steps = {shots: self._step_requests(shots) for shots in set(plan.steps)}
        audit = [self._gauss_newton_requests(plan.audit)] if plan.audit else []
        return Schedule(
            batches=[*(steps[shots] for shots in plan.steps), *audit],
            checks=self.check_requests(),
            circuits_per_cost=len(self.estimator.probes),
            optimizer=plan.optimizer,
            warnings=[_FALLBACK] * (plan.optimizer != self.vqls.optimizer),
        )

    def _covariance_per_shot(self, change: np.ndarray) -> np.ndarray:
        """Give the outputs' covariance per unit of the cost's variance: N |(A^T A)^-1 slope|^2."""
        target, state = self.target, change / np.linalg.norm(change)
        scale = target.gain / (target.normaliser @ state)
        slopes = scale * target.sensitivities(target.outputs(state))
        factors = splu(target.matrix.tocsc())
        responses = factors.solve(factors.solve(np.ascontiguousarray(slopes.T), trans="T"))
        responses -= np.outer(state, state @ responses)
        return _ALLOCATION_GAIN * state.size * responses.T @ responses


class DirectTrainer(TomographicTrainer):
    """Trains the one state of a direct solve, until its error is well under the readout's.

    A pilot of the readout in each batch measures that error, and where the shots matter most.
    """

    @property
    def _pace(self) -> Pace:
        # Tuned on the heat examples; see `benchmarks.accuracy training`.
        steps = 2 * self.ansatz.qubits + 5
        return Pace(steps, growth=30, pilot_circuits=len(self._pilot), checks=True)

    @property
    def _pilot(self) -> list[Probe]:
        return self.readout.probes

    @property
    def _threshold(self) -> float | None:
        return self.vqls.threshold or (EXACT_THRESHOLD if self.device.exact else None)

    def _filter(self, before: FilterState, found: Linearisation) -> Update:
        progress = self._progress
        # A blind step off a saddle needs later steps to make up for it.
        explore = len(progress.history) < len(self._plan.steps) - 3
        return kalman_update(before, found, CAREFUL, move=progress.phase == "step", explore=explore)

    def _take_pilot(self, outcomes: Sequence[Outcomes], slopes: np.ndarray, update: Update) -> str:
        progress, pilot = self._progress, outcomes[-len(self._pilot) :]
        shots = np.array([own.raw.shots[0] for own in pilot])
        spreads = self.readout.estimate(pilot).spreads(shots)
        progress.readout_shares = shot_shares(spreads).tolist()
        error = np.maximum(spreads.sum(axis=0) / np.sqrt(self.readout_settings.shots), 1e-100)
        influence = np.linalg.norm(slopes @ update.gain / error[:, None], axis=0)
        progress.influence = influence.tolist() if influence.any() else None
        variances = np.diag(np.array(progress.output_covariance))
        floored = np.all(variances <= (_NOISE_FLOOR * error) ** 2)
        return "noise floor" if floored and update.distance < _SETTLED else ""

    def readout_shares(self) -> np.ndarray:
        """Weigh the circuits by their standard deviations in the last pilot."""
        return np.array(self._progress.readout_shares or super().readout_shares())

    def predict_covariance(self, change: np.ndarray | None) -> np.ndarray | float:
        """Carry the shot noise of the cost's circuits through the inverse of the Hessian."""
        if self.device.exact or change is None:
            return 0.0
        fidelity = max(self.device.least_fidelity(self.readout.probes), 0.01)
        spread = sum(self.estimator.typical_spreads()) / fidelity
        return self._covariance_per_shot(change) * spread**2 / self.vqls.shots


class CorrectionTrainer(TomographicTrainer):
    """Trains one correction of refinement: roughly, since the next one removes what it leaves.

    It takes all of its few steps, so that the trials of a wave stay in step and share their jobs.
    It needs no pilot and no checks, as refinement then measures the whole state.
    """

    @cached_property
    def estimator(self) -> CostEstimator:
        """Where it fits, tomography of every row, which gives gradient and tangents at once."""
        vqls, small = self.vqls, self.target.qubits <= _MOST_COMPLETE_QUBITS
        usual = (vqls.estimator, vqls.optimizer) == ("grouped", "gauss-newton")
        if usual and small and self.ansatz.real:
            return purified_estimator(self.target, self.ansatz, local=vqls.cost == "local")
        return choose_estimator(self.target, self.ansatz, vqls)

    @property
    def _pace(self) -> Pace:
        # Tuned on `benchmarks.refinement`. A correction ends long before only shot noise is left.
        return Pace(max(self.ansatz.qubits + 2, 4), growth=4, pilot_circuits=0, checks=False)

    @property
    def _pilot(self) -> list[Probe]:
        return []

    @property
    def _threshold(self) -> float | None:
        return EXACT_THRESHOLD if self.device.exact else None

    def _filter(self, before: FilterState, found: Linearisation) -> Update:
        noise = CAREFUL if self.device.exact else BOLD
        # A correction that ends on a saddle is not applied, so it has nothing to lose.
        return kalman_update(
            before, found, noise, move=self._progress.phase == "step", explore=True
        )

    def _take_pilot(self, outcomes: Sequence[Outcomes], slopes: np.ndarray, update: Update) -> str:
        return ""

    def predict_covariance(self, change: np.ndarray | None) -> np.ndarray | float:
        """Carry the shot noise of equal shots through the inverse of the Hessian."""
        if self.device.exact or change is None:
            return 0.0
        fidelity = max(self.device.least_fidelity(state_probes(self.ansatz)), 0.01)
        spreads = np.array(self.estimator.typical_spreads()) / fidelity
        variance = _CORRECTION_LOSS * spreads.size * np.sum(spreads**2) / self.vqls.shots
        return self._covariance_per_shot(change) * variance
