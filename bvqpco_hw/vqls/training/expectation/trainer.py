"""The trainer that sees expectation values and their covariance, and nothing else of the state.

Counts go to the cost's estimator and to the readout, and no further. The optimiser, the stopping
rule and the verdict are given `Costs`: two numbers for each row of angles. No circuit is chosen to
reveal amplitudes, so a step takes (2 angles + 1) rows of the cost's own circuits.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, AxesAnsatz, LayeredAnsatz
from bvqpco_hw.circuits.request import Purpose, Request
from bvqpco_hw.estimators.costs import CostEstimator, Costs
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Reading, shot_shares
from bvqpco_hw.estimators.target import gram
from bvqpco_hw.vqls.training.choices import choose_estimator, draw_angles, make_optimizer
from bvqpco_hw.vqls.training.expectation.damping import (
    match_error,
    measure_damping,
    undamp,
    uniform_values,
)
from bvqpco_hw.vqls.training.expectation.energy_error import (
    ProbedAnsatz,
    expected_shortfall,
    judge_energy,
    probed_ansatzes,
)
from bvqpco_hw.vqls.training.expectation.residual_error import (
    ROUNDING,
    judge_residual,
    squared_distance,
)
from bvqpco_hw.vqls.training.expectation.shots import Batch, ShotPlan, plan_shots
from bvqpco_hw.vqls.training.expectation.start import fit_start, known_vector
from bvqpco_hw.vqls.training.momentum import momentum_for
from bvqpco_hw.vqls.training.optimizers import Optimizer, gradient_rows
from bvqpco_hw.vqls.training.trainer import Schedule, Trainer, Verdict

_COVERED_QUBITS = 5
"""Up to here the default brick circuit has spare angles for every direction of the state."""
_CENTRE_WEIGHT = 3.0
"""The unshifted row's shots over a shifted one's. It enters every curvature."""
_SIGNAL = 3.0
"""The standard deviations that count as a signal. A dead device shows one in 1% of batches."""
_SILENT_BATCHES = 2
"""Training stops once this many batches, and most of all so far, showed no signal."""
_NO_SIGNAL = "no signal"


class ExpectationTrainer(Trainer):
    """Starts at a known vector and descends. Its progress is `state["descent"]`."""

    @property
    def tomography(self) -> bool:
        """False."""
        return False

    def first_ansatz(self) -> Ansatz:
        """Past a few qubits, take a depth that grows with the widest axis and not with 2^n."""
        vqls, qubits = self.vqls, self.target.qubits
        if vqls.ansatz == "axes":
            return AxesAnsatz.on(self._axes, vqls.layers)
        if vqls.ansatz != "brick" or vqls.layers is not None:
            return super().first_ansatz()
        if qubits <= _COVERED_QUBITS:
            return LayeredAnsatz.covering(qubits, 2 if self.target.energy else 3)
        return LayeredAnsatz("brick", qubits, 4 * max(max(self._axes) - 2, 1))

    @property
    def _axes(self) -> tuple[int, ...]:
        lengths = [length for _, length in self.target.grid] or self.target.source.shape
        return tuple(length.bit_length() - 1 for length in lengths if length > 1)

    @property
    def _progress(self) -> dict[str, Any]:
        progress: dict[str, Any] = self.state["descent"]
        return progress

    @cached_property
    def _estimator(self) -> CostEstimator:
        return choose_estimator(self.target, self.ansatz, self.vqls)

    @property
    def _optimizer_name(self) -> str:
        """Gauss-Newton on a device needs tomography."""
        return "momentum" if self.vqls.optimizer == "gauss-newton" else self.vqls.optimizer

    def _optimizer(self, memory: dict[str, Any]) -> Optimizer:
        return make_optimizer(self._optimizer_name, self.vqls, memory)

    @property
    def _shares_damping(self) -> bool:
        return self.device.noisy and self._estimator.evenly_damped

    def begin(
        self, start: Mapping[str, Any] | None, rng: np.random.Generator, *, warm: bool
    ) -> None:
        """Also take over the fit from which a warm start's own training set out."""
        self.state["origin"] = start and start.get("origin")
        super().begin(start, rng, warm=warm)

    def store_angles(self, angles: np.ndarray) -> None:
        """Keep that fit with them."""
        super().store_angles(angles)
        self.state["ansatz"]["origin"] = self.state["origin"]

    def initialise(
        self, angles: np.ndarray | None, rng: np.random.Generator, *, warm: bool
    ) -> np.ndarray:
        """Start at the known vector. A warm start adds what its neighbour's training changed."""
        origin, seed = self.state["origin"], int(rng.integers(2**62))
        if angles is None and self.vqls.start not in ("uniform", "source"):
            angles = draw_angles(self.ansatz, self.vqls, rng)
        elif angles is None or origin:
            near = origin and origin["parts"]
            fitted, parts = fit_start(self.ansatz, known_vector(self.target), seed, near)
            angles = fitted if angles is None else angles + fitted - origin["angles"]
            self.state["origin"] = {"angles": fitted.tolist(), "parts": parts}
        self.state["descent"] = self._first_progress(angles, seed, warm=warm)
        return angles

    def _first_progress(self, angles: np.ndarray, seed: int, *, warm: bool) -> dict[str, Any]:
        rows = self._optimizer(Optimizer.start(angles, steps=1, seed=seed)).rows()
        circuits = len(self._estimator.probes)
        plan = plan_shots(
            self.vqls,
            self.device,
            step=circuits * (1 if rows is None else len(rows)),
            centre=circuits * self._shares_damping,
            pilot=len(self.readout.probes),
            check=sum(len(own.probes) * len(rows) for own, rows in self._checks(angles)),
            momentum=self._optimizer_name == "momentum",
            condition=1 / self.target.smallest_singular_value,
            warm=warm,
        )
        memory = Optimizer.start(angles, steps=len(plan.batches), seed=seed)
        if self.target.energy:
            memory["momentum"] = momentum_for(1 / self.target.smallest_singular_value)
        return {"shots": plan.to_json(), "memory": memory, "history": [], "stop_reason": ""}

    @property
    def done(self) -> bool:
        """Whether the schedule, the threshold or a silent device has ended training."""
        return bool(self.stop_reason)

    @property
    def history(self) -> list[float]:
        """The normalised cost at each step; the energy's is relative to that of b."""
        return list(self._progress["history"])

    @property
    def stop_reason(self) -> str:
        """Why training ended."""
        return str(self._progress["stop_reason"])

    def ask(self) -> list[Request]:
        """List the next step's circuits."""
        batch = ShotPlan.from_json(self._progress["shots"]).batches[len(self.history)]
        return self._batch_requests(self._progress, batch)

    def _batch_requests(self, progress: dict[str, Any], batch: Batch) -> list[Request]:
        """The optimiser's rows, then if the batch has them a mitigated centre and a pilot."""
        optimizer, estimator = self._optimizer(progress["memory"]), self._estimator
        rows = optimizer.angles[None] if (own := optimizer.rows()) is None else own
        requests = self._cost_requests(progress, estimator, rows, batch.step, self._purpose)
        if batch.centre:
            requests += self._cost_requests(progress, estimator, rows[:1], batch.centre, "training")
        if batch.pilot:
            shots = allocate(batch.pilot, np.ones((len(self.readout.probes), 1)), self._least)
            requests += make_requests(self.readout.probes, rows[:1], shots, "gradient")
        return requests

    @property
    def _purpose(self) -> Purpose:
        return "gradient" if self._shares_damping else "training"

    @property
    def _least(self) -> int:
        return self.device.least_shots

    def _cost_requests(
        self,
        progress: dict[str, Any],
        estimator: CostEstimator,
        rows: np.ndarray,
        shots: int,
        purpose: Purpose,
    ) -> list[Request]:
        """Share shots between the circuits in proportion to their standard deviations."""
        spreads = np.array(progress.get("spreads") or np.ones(len(estimator.probes)))
        by_row = np.concatenate([[_CENTRE_WEIGHT], np.ones(len(rows) - 1)])
        counts = allocate(shots, np.outer(spreads + 0.1 * spreads.mean(), by_row), self._least)
        return make_requests(estimator.probes, rows, counts, purpose)

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Reduce the batch to expectation values, and take one step."""
        progress, estimator = self._progress, self._estimator
        batches = ShotPlan.from_json(progress["shots"]).batches
        batch, circuits = batches[len(self.history)], len(estimator.probes)
        shots = [request.shots for request in self._batch_requests(progress, batch)]
        costs = estimator.estimate(outcomes[:circuits])
        if batch.centre:
            centre = estimator.estimate(outcomes[circuits : 2 * circuits])
            progress["damping"] = measure_damping(estimator, costs, centre, progress.get("damping"))
        if batch.pilot:
            first = len(outcomes) - len(self.readout.probes)
            spreads = self.readout.estimate(outcomes[first:]).spreads(np.concatenate(shots[first:]))
            progress["readout_shares"] = shot_shares(spreads).tolist()
        if costs.variances is not None and costs.variances.shape[1] > 1 and costs.variances.any():
            squares = np.maximum(costs.variances * shots[:circuits], 0).mean(axis=1)
            progress["spreads"] = np.sqrt(squares).tolist()
        self._step(self._undamped(costs))
        if not self.done and len(self.history) == len(batches):
            progress["stop_reason"] = "iterations" if self.device.exact else "shot budget"

    def _undamped(self, costs: Costs) -> Costs:
        damping = self._progress.get("damping")
        return undamp(self._estimator, costs, damping) if damping else costs

    def _step(self, costs: Costs) -> None:
        progress, target = self._progress, self.target
        optimizer = self._optimizer(progress["memory"])
        (value, *_), (error, *_) = costs.value(normalised=True)
        progress["history"].append(
            float(value * (target.compliance_range[0] if target.energy else 1))
        )

        if self._optimizer_name == "momentum" and not _responds(costs):
            progress["silent"] = progress.get("silent", 0) + 1
            if progress["silent"] >= max(_SILENT_BATCHES, (len(self.history) + 1) / 2):
                progress["stop_reason"] = _NO_SIGNAL
            return
        threshold = self.vqls.threshold or self.device.exact * 10 * ROUNDING
        factor = target.qubits if self.vqls.cost == "local" else 1
        if not target.energy and threshold and factor * (value + 2 * error) <= threshold:
            rows = optimizer.rows()
            progress["stop_reason"] = "threshold"
            progress["memory"]["angles"] = (optimizer.angles if rows is None else rows[0]).tolist()
            progress["memory"].pop("average", None)
        else:
            optimizer.update(costs)
            if optimizer.rows() is None:
                progress["stop_reason"] = "no further progress"
        self.store_angles(optimizer.angles)

    def readout_shares(self) -> np.ndarray:
        """Weigh the circuits by their standard deviations in the last step's pilot."""
        shares = self._progress.get("readout_shares")
        return np.array(shares) if shares else super().readout_shares()

    @cached_property
    def _probed(self) -> list[tuple[ProbedAnsatz, CostEstimator]]:
        circuits = probed_ansatzes(self.ansatz, self._axes)
        return [(own, choose_estimator(self.target, own, self.vqls)) for own in circuits]

    def _checks(self, angles: np.ndarray) -> list[tuple[CostEstimator, np.ndarray]]:
        """List each estimator of the final check with its rows."""
        if self.target.energy and self._probed:
            return [(estimator, circuit.rows(angles)) for circuit, estimator in self._probed]
        averages = self._optimizer_name == "momentum" and not self.target.energy
        return [(self._estimator, angles[None] if averages else gradient_rows(angles))]

    def check_requests(self) -> list[Request]:
        """List the energy's probing rotations, or else the cost on fresh shots."""
        return self._check_requests(self._progress)

    def _check_requests(self, progress: dict[str, Any]) -> list[Request]:
        checks = self._checks(self.angles)
        sizes = np.array([len(own.probes) * len(rows) for own, rows in checks])
        spare = ShotPlan.from_json(progress["shots"]).check - self._least * sizes.sum()
        shots = self._least * sizes + allocate(spare, sizes.astype(float), 0) if checks else []
        return [
            request
            for (estimator, rows), own in zip(checks, shots, strict=True)
            for request in self._cost_requests(progress, estimator, rows, own, self._purpose)
        ]

    def judge(self, checks: Sequence[Outcomes], reading: Reading) -> Verdict:
        """Give the verdict from the check's expectation values and the last gradients."""
        progress, target, circuits = self._progress, self.target, len(self._estimator.probes)
        if progress.get("silent", 0) > len(self.history) / 2:
            return Verdict(1.0, 0.0, False, 0.8, advice=_SILENT, responded=False)
        costs = [
            self._undamped(estimator.estimate(checks[place * circuits :][:circuits]))
            for place, (estimator, _) in enumerate(self._checks(self.angles))
        ]
        threshold = self.vqls.threshold
        if target.energy:
            confined = self.ansatz.freedom < 2**target.qubits - 1
            return judge_energy(
                target,
                costs,
                self._optimizer(progress["memory"]).mean_gradient(),
                reading,
                uniform_values(self._estimator)[0],
                match_error=match_error(progress.get("damping")),
                confined=confined,
                threshold=threshold,
            )
        optimizer, check = self._optimizer(progress["memory"]), costs[0]
        gradient = optimizer.gradient(check) if len(check.moments.mean) > 1 else None
        gradient = gradient or optimizer.mean_gradient()
        if gradient is None:
            # The threshold ended training, so the cost's own bound is the error.
            [value], [error] = check.value(normalised=True)
            factor = target.qubits if self.vqls.cost == "local" else 1
            bound = float(factor * (max(value, 0) + error + ROUNDING / check.moments.mean[0, 1]))
            return Verdict(float(factor * value), float(factor * error), True, bound)
        unmitigated = check.moments.systematic is None
        fidelity = self.device.least_fidelity(self._estimator.probes) if unmitigated else 1.0
        return judge_residual(
            target,
            self.ansatz,
            gradient,
            check,
            reading.outputs,
            local=self.vqls.cost == "local",
            fidelity=max(fidelity, 0.01),
            threshold=threshold,
        )

    def schedule(self, *, warm: bool) -> Schedule:
        """List every step, with its shots spread evenly over the circuits."""
        progress = self._first_progress(self.angles, 0, warm=warm)
        plan = ShotPlan.from_json(progress["shots"])
        requests = {batch: self._batch_requests(progress, batch) for batch in set(plan.batches)}
        batches = [requests[batch] for batch in plan.batches]
        checks, circuits = self._check_requests(progress), len(self._estimator.probes)
        return Schedule(batches, checks, circuits, self._optimizer_name)

    def predict_covariance(self, change: np.ndarray | None) -> np.ndarray | float:
        """Carry the shot noise of a gradient through the verdict's own account of the error."""
        target, ansatz = self.target, self.ansatz
        fidelity = max(self.device.least_fidelity(self._estimator.probes), 0.01)
        spread = 0.0 if self.device.exact else sum(self._estimator.typical_spreads()) / fidelity
        noise = ansatz.parameters * spread**2 / self.vqls.shots
        if target.energy:
            shortfall = expected_shortfall(target, ansatz, noise)
            return target.error_covariance(shortfall, target.offsets)
        distance = squared_distance(target, ansatz, noise, local=self.vqls.cost == "local")
        length = target.size / math.sqrt(target.smallest_singular_value)
        length = length if change is None else float(np.linalg.norm(change))
        return min(distance, 1) * length**2 * gram(target.output_vectors)


_SILENT = (
    "The measured cost does not depend on the angles: the device's noise or the shots' hides it. "
    "Raise vqls.shots, or use fewer layers or a better device."
)


def _responds(costs: Costs) -> bool:
    """Tell whether the rows' costs differ by more than their shot noise.

    Near a minimum the shifted rows are all alike, and only the first stands apart from them.
    """
    values, variances = costs.moments.mean, np.diagonal(costs.moments.covariance, axis1=1, axis2=2)
    if not variances.any():
        return True
    gaps = (values - values.mean(axis=0)) ** 2
    scatter = gaps.sum(axis=0) / np.maximum(variances.sum(axis=0), 1e-300)
    # A rare outcome may not occur in the first row, whose own variance is then too small.
    apart = gaps[0] / np.maximum(variances[0], variances.mean(axis=0) / _CENTRE_WEIGHT + 1e-300)
    return bool(max((scatter.max() - 1) / math.sqrt(2 / len(values)), apart.max() ** 0.5) > _SIGNAL)
