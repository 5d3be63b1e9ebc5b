"""A trial with iterative refinement: u <- u + d, where VQLS solves A d = b - A u roughly.

Each such solve is a correction. It trains a state, measures all of it by tomography, and scales it
by the one number that leaves the least residual.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.tomography import state_probes
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.forecast import Forecast, Truth, expected_sem
from bvqpco_hw.vqls.notices import raise_shots, readout_notices, training_advice
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.refinement.correction import (
    THRESHOLD,
    Correction,
    correction_target,
    measure_correction,
    state_requests,
)
from bvqpco_hw.vqls.refinement.iterates import ROUNDING, Iterates
from bvqpco_hw.vqls.refinement.residuals import relative_residual
from bvqpco_hw.vqls.refinement.warm_start import interpolate_start
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.ansatz_check import check_own_ansatz
from bvqpco_hw.vqls.training.registry import make_trainer

_MOST_LEFT = 0.6
"""The share of the error that a correction may be expected to leave before a plan warns of it."""


class RefinedSolve:
    """For each correction, the trainer's batches and then one that measures the whole state.

    It takes `Trial`'s arguments, and changes `state` in place. `begin` and `tell` give the result
    once there is one.
    """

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
            self._iterates = Iterates(**state["refinement"])
            state["refinement"] = vars(self._iterates)
            self._pose_correction(self._iterates.solution)

    @property
    def _reference(self) -> np.ndarray:
        return self._system.reference * (self._vqls.form == "shifted")

    @property
    def inherited(self) -> np.ndarray | None:
        """The start, if it came from other designs' solutions."""
        start = np.array(self._iterates.start)
        return None if np.array_equal(start, self._reference) else start

    def _most_corrections(self, *, warm: bool) -> int:
        """Count the corrections that a trial may take, after a campaign's first wave if `warm`."""
        vqls = self._vqls
        if warm and vqls.warm_start and vqls.warm_refinements is not None:
            return 1 + min(vqls.warm_refinements, vqls.refinements)
        return 1 + vqls.refinements

    def begin(self, warm_start: Mapping[str, Any] | None) -> TrialResult | None:
        """Start from the problem's reference, or from the solutions in a `WarmStart`."""
        system, start = self._system, self._reference
        if warm_start and self._vqls.warm_start:
            start = interpolate_start(system, start, warm_start)
        most = self._most_corrections(warm=bool(warm_start))
        residuals = [relative_residual(system, start)]
        self._iterates = Iterates(most, start.tolist(), start.tolist(), residuals)
        self._state["refinement"] = vars(self._iterates)
        if not self._pose_correction(start):
            ansatz = self._trainer.first_ansatz()
            self._state["ansatz"] = ansatz.to_json(np.zeros(ansatz.parameters))
            return self._finish("known outright", None)
        self._train(None)
        return None

    def ask(self) -> list[Request]:
        """List a training batch, or the tomography that ends the correction."""
        trainer = self._trainer
        return self._state_requests() if trainer.done else trainer.ask()

    def _state_requests(self) -> list[Request]:
        trainer = self._trainer
        return state_requests(trainer.ansatz, trainer.angles, self._settings, self._device)

    def tell(self, outcomes: Sequence[Outcomes]) -> TrialResult | None:
        """Take the outcomes of that batch."""
        iterates, trainer = self._iterates, self._trainer
        if not trainer.done:
            trainer.tell(outcomes)
            return None
        found = measure_correction(trainer, outcomes)
        applied = found.resolved and found.cost <= (self._vqls.threshold or THRESHOLD)
        iterates.add(self._system, found if applied else None, trainer.history)
        if reason := self._stop_reason(found):
            return self._finish(reason, None if applied else found)
        if not self._pose_correction(iterates.solution):
            return self._finish("rounding", None)
        # What a state leaves of the residual is orthogonal to its image, so it is a poor start.
        self._train(None if applied else self._state["ansatz"])
        return None

    def forecast(self, truth: Truth, *, warm: bool) -> Forecast:
        """Repeat one correction's batches. Each is expected to gain as much as the first."""
        system, vqls, device, start = self._system, self._vqls, self._device, self._reference
        if not self._pose_correction(start):
            return Forecast([], False, 0, 0.0, [])
        solution = truth.solution
        assert solution is not None, "Refinement takes only small systems."
        trainer, tomography = self._trainer, self._state_requests()
        fidelity = device.least_fidelity(state_probes(trainer.ansatz))
        warnings = readout_notices("grouped", fidelity=fidelity)
        warnings += check_own_ansatz(trainer.target, vqls, device)
        schedule = trainer.schedule(warm=False)

        length = float(np.linalg.norm(solution - start))
        variance = (length / max(fidelity, 0.01)) ** 2 / (2 * self._settings.shots)
        covariance = np.diag(~trainer.target.settled) * (0.0 if device.exact else variance)
        covariance = covariance + trainer.predict_covariance(solution - start)
        left = float(np.sqrt(np.trace(covariance))) / length
        if left > _MOST_LEFT:
            key, own = ("vqls", vqls) if schedule.batches else ("readout", self._settings)
            advice = raise_shots(f"{key}.shots", own.shots, (2 * left / _MOST_LEFT) ** 2)
            warnings.append(f"With so few shots, refinement may gain nothing. {advice}")
        # A start from earlier designs' solutions is worth about one correction.
        count = self._most_corrections(warm=warm)
        gain = min(max(left, (1 - fidelity) / 2), 1.0) ** min(vqls.refinements, count)
        if vqls.tolerance and left:
            gain = max(gain, min(vqls.tolerance / relative_residual(system, start) / left, 1.0))
        covariance = gain**2 * system.outputs @ covariance @ system.outputs.T
        return Forecast(
            rounds=[*schedule.batches, tomography] * count,
            upper_bound=True,
            circuits_per_cost=schedule.circuits_per_cost,
            expected_sem=expected_sem(self._objective, system.outputs @ solution, covariance),
            warnings=warnings + schedule.warnings,
            optimizer=schedule.optimizer,
            tomography=True,
        )

    def _pose_correction(self, solution: Sequence[float] | np.ndarray) -> bool:
        """Make a trainer for A d = b - A u. Gives False if that residual is zero."""
        target = correction_target(self._system, np.array(solution))
        self._trainer = make_trainer(target, self._vqls, self._settings, self._device, self._state)
        return bool(target.size)

    def _train(self, start: Mapping[str, Any] | None) -> None:
        rng = np.random.default_rng([self._seed, len(self._iterates.applied)])
        self._trainer.begin(start, rng, warm=False)

    def _stop_reason(self, found: Correction) -> str:
        iterates = self._iterates
        applied, residual = iterates.applied, iterates.residuals[-1]
        if any(applied) and residual <= (self._vqls.tolerance or 0):
            return "tolerance"
        if any(applied) and residual <= ROUNDING:
            return "rounding"
        # Training from shots now and then needs more steps, so it may go on once from its angles.
        retry = self._vqls.train_on == "device" and found.resolved and applied[-2:] != [False] * 2
        if not (applied[-1] or retry):
            return "no gain"
        return "rounds" if len(applied) == iterates.rounds else ""

    def _finish(self, reason: str, failed: Correction | None) -> TrialResult:
        """End the trial. `failed` is its last correction, if that was not applied."""
        return self._iterates.conclude(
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
            advice = training_advice(failed.verdict, self._vqls, self._trainer.ansatz)
            if failed.verdict.converged and self._vqls.train_on == "simulator":
                advice = raise_shots(
                    "readout.shots", self._settings.shots, 10 * failed.cost / THRESHOLD
                )
                advice += " A quieter device would help too." * self._device.noisy
            return f"The last correction's VQLS cost was {failed.cost:.2g}. {advice}"
        if failed.reading.drowned or failed.reading.shortfall < 1:
            return "Noise has drowned the state. Use fewer layers or a quieter device."
        advice = raise_shots("readout.shots", self._settings.shots, 10 * failed.reading.shortfall)
        return f"The last correction's state cannot be told from shot noise. {advice}"
