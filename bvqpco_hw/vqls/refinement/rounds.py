"""A trial with refinement: rounds that each train a state for what the solution still lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.conclusion import Estimate, conclude
from bvqpco_hw.vqls.notices import raise_shots, training_advice
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.refinement.correction import (
    THRESHOLD,
    Correction,
    measure_correction,
    round_target,
    state_requests,
)
from bvqpco_hw.vqls.refinement.inheritance import inherit
from bvqpco_hw.vqls.refinement.residuals import (
    cost_bound,
    error_radius,
    relative_residual,
    steepest_descent,
)
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_ansatz
from bvqpco_hw.vqls.training.trainer import Trainer

_ROUNDING = 1e-13
"""A relative residual that is not worth another round."""


@dataclass
class _Course:
    """The rounds so far, as JSON data."""

    rounds: int
    """The most that may run."""
    start: list[float]
    solution: list[float]
    residuals: list[float]
    applied: list[bool] = field(default_factory=list)
    history: list[float] = field(default_factory=list)
    errors: dict[str, Any] | None = None
    """The outputs' `Estimate`, from the last round that was applied."""


def most_rounds(vqls: VqlsSettings, *, later: bool) -> int:
    """Count the rounds that a trial may take, in a campaign's first wave or after it."""
    if later and vqls.warm_start and vqls.warm_refinements is not None:
        return 1 + min(vqls.warm_refinements, vqls.refinements)
    return 1 + vqls.refinements


class RefinedSolve:
    """Works on a trial's JSON `state`. `begin` and `tell` give the result once there is one."""

    def __init__(
        self,
        system: LinearSystem,
        objective: Objective | None,
        vqls: VqlsSettings,
        readout: ReadoutSettings,
        device: DeviceTraits,
        seed: int,
        state: dict[str, Any],
    ) -> None:
        self._system, self._objective, self._seed, self._state = system, objective, seed, state
        self._vqls, self._settings, self._device = vqls, readout, device
        if "refinement" in state:
            self._course = _Course(**state["refinement"])
            state["refinement"] = vars(self._course)
            self._pose()

    def begin(self, legacy: Mapping[str, Any] | None) -> TrialResult | None:
        """Start from the problem's reference, or from earlier designs' solutions."""
        system, vqls = self._system, self._vqls
        start = system.reference if vqls.form == "shifted" else 0 * system.reference
        angles = None
        if legacy and vqls.warm_start:
            start, angles = inherit(system, start, legacy), legacy["ansatz"]
        rounds, residual = most_rounds(vqls, later=bool(legacy)), relative_residual(system, start)
        self._course = _Course(rounds, start.tolist(), start.tolist(), [residual])
        self._state["refinement"] = vars(self._course)
        if not self._pose():
            ansatz = choose_ansatz(system.qubits, vqls, self._device)
            self._state["ansatz"] = ansatz.to_json(np.zeros(ansatz.parameters))
            return self._finish("known outright", None)
        self._train(angles if angles and angles["qubits"] == system.qubits else None)
        return None

    def ask(self) -> list[Request]:
        """List a training batch, or the readout that ends the round."""
        trainer = self._trainer
        if not trainer.done:
            return trainer.ask()
        return state_requests(trainer.circuit, trainer.angles, self._settings, self._device)

    def tell(self, outcomes: Sequence[Outcomes]) -> TrialResult | None:
        """Take the outcomes of that batch."""
        course, trainer = self._course, self._trainer
        if not trainer.done:
            trainer.tell(outcomes)
            return None
        found = measure_correction(trainer, outcomes, self._device)
        applied = found.resolved and found.cost <= (self._vqls.threshold or THRESHOLD)
        if applied:
            course.errors = self._output_errors(found.estimate)
            course.solution = (course.solution + found.estimate.outputs).tolist()
        course.applied.append(applied)
        course.history += trainer.history
        course.residuals.append(relative_residual(self._system, np.array(course.solution)))
        if reason := self._stop_reason(found):
            return self._finish(reason, None if applied else found)
        if not self._pose():
            return self._finish("rounding", None)
        self._train(self._state["ansatz"])
        return None

    def _pose(self) -> bool:
        """Turn to what the solution lacks, and say whether that is anything."""
        target = round_target(self._system, np.array(self._course.solution))
        self._trainer = Trainer(target, self._vqls, self._settings, self._device, self._state)
        return bool(target.size)

    def _train(self, start: Mapping[str, Any] | None) -> None:
        for key in ("training", "fit"):
            self._state.pop(key, None)
        rng = np.random.default_rng([self._seed, len(self._course.applied)])
        self._trainer.begin(start, rng, warm=False)

    def _stop_reason(self, found: Correction) -> str:
        course = self._course
        if any(course.applied) and course.residuals[-1] <= (self._vqls.tolerance or 0):
            return "tolerance"
        if any(course.applied) and course.residuals[-1] <= _ROUNDING:
            return "rounding"
        # Training from shots now and then needs more steps, so it may go on for a second round.
        retry = self._trainer.on_device and found.resolved and course.applied[-2:] != [False] * 2
        if not (course.applied[-1] or retry):
            return "no gain"
        return "rounds" if len(course.applied) == course.rounds else ""

    def _output_errors(self, change: Estimate) -> dict[str, Any]:
        rows = self._system.outputs

        def carry(covariance: np.ndarray | None) -> Any:
            return None if covariance is None else (rows @ covariance @ rows.T).tolist()

        errors = {name: carry(getattr(change, name)) for name in ("readout", "training", "bias")}
        if change.raw:
            outputs = rows @ (self._course.solution + change.raw[0])
            errors["raw"] = [outputs.tolist(), carry(change.raw[1])]
        return errors

    def _finish(self, reason: str, failed: Correction | None) -> TrialResult:
        """End the trial. `failed` is its last round, if that was not applied."""
        system, course, tolerance = self._system, self._course, self._vqls.tolerance
        solution, residual = np.array(course.solution), course.residuals[-1]
        outputs, moves = system.outputs @ solution, error_radius(system, solution) * system.outputs
        estimate = Estimate(outputs, 0 * moves @ moves.T, moves @ moves.T / 4)
        if course.errors:
            errors = {k: np.array(v) for k, v in course.errors.items() if v and k != "raw"}
            raw = course.errors.get("raw")
            estimate = replace(estimate, **errors, raw=raw and tuple(map(np.array, raw)))
        gained = any(course.applied) or reason == "known outright"
        converged = gained and residual <= max(tolerance or np.inf, _ROUNDING)
        image = system.matrix @ solution
        along = system.rhs * (image @ system.rhs) / max(system.rhs @ system.rhs, 1e-300)
        return conclude(
            estimate,
            self._objective,
            error_constant=self._vqls.error_constant,
            warnings=self._notices(reason, failed, converged=converged),
            converged=converged,
            resolved=gained or bool(failed and failed.resolved),
            vqls_cost=float(np.sum((image - along) ** 2) / (image @ image)) if image.any() else 1.0,
            vqls_cost_sem=0.0,
            stop_reason=reason,
            history=course.history,
            ansatz=self._state["ansatz"],
            residual=residual,
            bound=cost_bound(self._objective, outputs, moves) if self._objective else None,
            output_bounds=np.linalg.norm(moves, axis=1).tolist(),
            solution=course.solution,
            residuals=course.residuals,
            descent_residuals=steepest_descent(system, np.array(course.start), len(course.applied)),
            applied=course.applied,
        )

    def _notices(self, reason: str, failed: Correction | None, *, converged: bool) -> list[str]:
        course = self._course
        if converged and reason != "no gain":
            return []
        if not failed:
            advice = "Raise vqls.refinements."
        elif failed.resolved:
            advice = f"The last round's VQLS cost stayed at {failed.cost:.2g}. "
            advice += training_advice(failed.verdict, self._vqls, self._trainer.circuit)
        elif failed.reading.drowned or failed.reading.shortfall < 1:
            advice = "Noise has drowned the state. Use fewer layers or a quieter device."
        else:
            advice = "The last round's state cannot be told from shot noise. "
            advice += raise_shots(
                "readout.shots", self._settings.shots, 10 * failed.reading.shortfall
            )
        residual = f"a relative residual of {course.residuals[-1]:.2g}"
        if not any(course.applied):
            return [f"VQLS did not converge, so no round was applied: this is the start. {advice}"]
        if converged:
            return [f"Refinement ended early, at {residual}. {advice}"]
        return [f"Refinement did not converge to vqls.tolerance, but ended at {residual}. {advice}"]
