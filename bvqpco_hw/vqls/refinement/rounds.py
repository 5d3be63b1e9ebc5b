"""A trial with refinement: rounds that each train a state for what the solution still lacks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.notices import raise_shots, training_advice
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.refinement.correction import (
    THRESHOLD,
    Correction,
    measure_correction,
    round_target,
    state_requests,
)
from bvqpco_hw.vqls.refinement.course import ROUNDING, Course
from bvqpco_hw.vqls.refinement.inheritance import inherit
from bvqpco_hw.vqls.refinement.residuals import (
    relative_residual,
)
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_ansatz
from bvqpco_hw.vqls.training.trainer import Trainer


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
            self._course = Course(**state["refinement"])
            state["refinement"] = vars(self._course)
            self._pose()

    def begin(self, legacy: Mapping[str, Any] | None) -> TrialResult | None:
        """Start from the problem's reference, or from earlier designs' solutions."""
        system, vqls = self._system, self._vqls
        start = system.reference if vqls.form == "shifted" else 0 * system.reference
        if legacy and vqls.warm_start:
            start = inherit(system, start, legacy)
        rounds, residual = most_rounds(vqls, later=bool(legacy)), relative_residual(system, start)
        self._course = Course(rounds, start.tolist(), start.tolist(), [residual])
        self._state["refinement"] = vars(self._course)
        if not self._pose():
            ansatz = choose_ansatz(system.qubits, vqls, self._device)
            self._state["ansatz"] = ansatz.to_json(np.zeros(ansatz.parameters))
            return self._finish("known outright", None)
        self._train(None)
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
        course.add(self._system, found if applied else None, trainer.history)
        if reason := self._stop_reason(found):
            return self._finish(reason, None if applied else found)
        if not self._pose():
            return self._finish("rounding", None)
        # What a state leaves of the residual is orthogonal to its image, so it is a poor start.
        self._train(None if applied else self._state["ansatz"])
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
        if any(course.applied) and course.residuals[-1] <= ROUNDING:
            return "rounding"
        # Training from shots now and then needs more steps, so it may go on for a second round.
        retry = self._trainer.on_device and found.resolved and course.applied[-2:] != [False] * 2
        if not (course.applied[-1] or retry):
            return "no gain"
        return "rounds" if len(course.applied) == course.rounds else ""

    def _finish(self, reason: str, failed: Correction | None) -> TrialResult:
        """End the trial. `failed` is its last round, if that was not applied."""
        return self._course.conclude(
            self._system,
            self._objective,
            self._vqls,
            reason=reason,
            advice=self._advise(reason, failed),
            resolved=bool(failed and failed.resolved),
            ansatz=self._state["ansatz"],
        )

    def _advise(self, reason: str, failed: Correction | None) -> str:
        if not failed:
            return "Lower vqls.tolerance." if reason == "tolerance" else "Raise vqls.refinements."
        if failed.resolved:
            advice = training_advice(failed.verdict, self._vqls, self._trainer.circuit)
            if failed.verdict.converged and not self._trainer.on_device:
                advice = raise_shots(
                    "readout.shots", self._settings.shots, 10 * failed.cost / THRESHOLD
                )
                advice += " A quieter device would help too." * self._device.noisy
            return f"The last round's VQLS cost was {failed.cost:.2g}. {advice}"
        if failed.reading.drowned or failed.reading.shortfall < 1:
            return "Noise has drowned the state. Use fewer layers or a quieter device."
        advice = raise_shots("readout.shots", self._settings.shots, 10 * failed.reading.shortfall)
        return f"The last round's state cannot be told from shot noise. {advice}"
