"""A trial without refinement: train one state, and measure the outputs on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.conclusion import Estimate, bias_covariance, conclude
from bvqpco_hw.vqls.forecast import (
    Forecast,
    Truth,
    expected_sem,
    find_unresolved,
    predict_readout,
    stand_in_outputs,
)
from bvqpco_hw.vqls.notices import readout_notices, resolution_notices, training_notices
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.readout_shots import check_readout_shots
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.ansatz_check import check_own_ansatz
from bvqpco_hw.vqls.training.choices import pose_target
from bvqpco_hw.vqls.training.registry import make_trainer
from bvqpco_hw.vqls.training.trainer import Verdict


class DirectSolve:
    """The trainer's batches, then one batch with the readout and the trainer's checks.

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
        self._system, self._target = system, pose_target(system, vqls)
        self._objective, self._seed, self._state = objective, seed, state
        self._vqls, self._settings, self._device = vqls, readout, device
        self._trainer = make_trainer(self._target, vqls, readout, device, state)

    def begin(self, warm_start: Mapping[str, Any] | None) -> TrialResult | None:
        """Start from another design's ansatz if it fits, or end if every output is known."""
        target, vqls = self._target, self._vqls
        if target.measured.any():
            warm = bool(warm_start and vqls.warm_start and warm_start["qubits"] == target.qubits)
            rng = np.random.default_rng(self._seed)
            self._trainer.begin(warm_start if warm else None, rng, warm=warm)
            return None
        ansatz = self._trainer.first_ansatz()
        self._state["ansatz"] = ansatz.to_json(np.zeros(ansatz.parameters))
        none = np.zeros((target.offsets.size, target.offsets.size))
        estimate, verdict = Estimate(target.offsets, none, none), Verdict(0.0, 0.0, True)
        return self._conclude(
            estimate, verdict, warnings=[], resolved=True, stop_reason="known outright", history=[]
        )

    def ask(self) -> list[Request]:
        """List a training batch, or the readout with the checks of the final angles."""
        trainer = self._trainer
        if not trainer.done:
            return trainer.ask()
        check_readout_shots(trainer.readout.probes, self._settings, self._device)
        return self._readout_requests(trainer.readout_shares()) + trainer.check_requests()

    def _readout_requests(self, shares: np.ndarray) -> list[Request]:
        trainer = self._trainer
        shots = allocate(self._settings.shots, shares[:, None], self._device.least_shots)
        return make_requests(trainer.readout.probes, trainer.angles[None], shots, "readout")

    def tell(self, outcomes: Sequence[Outcomes]) -> TrialResult | None:
        """Take the outcomes of that batch."""
        trainer, target = self._trainer, self._target
        if not trainer.done:
            trainer.tell(outcomes)
            return None
        readout = trainer.readout
        measured, checks = outcomes[: len(readout.probes)], outcomes[len(readout.probes) :]
        fidelity = self._device.least_fidelity(readout.probes)
        reading, raw = readout.estimate(measured, fidelity=fidelity), None
        if measured[0].raw is not measured[0]:
            raw = readout.estimate([own.raw for own in measured], fidelity=fidelity)
        verdict = trainer.judge(checks, reading)
        training = np.zeros(reading.covariance.shape) + verdict.output_covariance
        if verdict.unexplained_cost:
            training += target.error_covariance(verdict.unexplained_cost, reading.outputs)
        estimate = Estimate(
            reading.outputs,
            reading.covariance,
            training,
            bias_covariance(reading.systematic, verdict.systematic),
            (raw.outputs, raw.covariance) if raw else None,
        )
        warnings = training_notices(verdict, trainer.stop_reason, self._vqls, trainer.ansatz)
        warnings += readout_notices(self._settings.method, fidelity=fidelity)
        if not reading.resolved and verdict.responded:
            overlap = verdict.overlap or target.least_overlap
            warnings += resolution_notices(reading, self._settings, overlap)
        return self._conclude(
            estimate,
            verdict,
            warnings=warnings,
            resolved=reading.resolved and verdict.responded,
            stop_reason=trainer.stop_reason,
            history=trainer.history,
        )

    def forecast(self, truth: Truth, *, warm: bool) -> Forecast:
        """Join the trainer's schedule and the readout. `truth` only predicts the error."""
        system, target, trainer, device = self._system, self._target, self._trainer, self._device
        if not target.measured.any():
            return Forecast([], False, 0, 0.0, [])
        probes = trainer.readout.probes
        check_readout_shots(probes, self._settings, device)
        fidelity = device.least_fidelity(probes)
        warnings = readout_notices(self._settings.method, fidelity=fidelity)
        warnings += check_own_ansatz(target, self._vqls, device)
        schedule = trainer.schedule(warm=warm and self._vqls.warm_start)

        change = truth.solution
        if change is not None and self._vqls.form == "shifted":
            change = change - system.reference
        outputs = stand_in_outputs(target) if truth.outputs is None else truth.outputs
        shares, covariance = np.ones(len(probes)), np.zeros((target.offsets.size,) * 2)
        if not device.exact:
            shares, covariance = predict_readout(target, change, self._settings, fidelity=fidelity)
        unresolved = find_unresolved(target, truth, covariance)
        covariance = covariance + trainer.predict_covariance(change)
        return Forecast(
            rounds=[*schedule.batches, self._readout_requests(shares) + schedule.checks],
            upper_bound=bool(schedule.batches),
            circuits_per_cost=schedule.circuits_per_cost,
            expected_sem=expected_sem(self._objective, outputs, covariance),
            warnings=warnings + schedule.warnings,
            optimizer=schedule.optimizer,
            tomography=trainer.tomography,
            unresolved=unresolved,
        )

    def _conclude(self, estimate: Estimate, verdict: Verdict, **fields: Any) -> TrialResult:
        return conclude(
            estimate,
            self._objective,
            error_constant=self._vqls.error_constant,
            converged=verdict.converged,
            vqls_cost=verdict.cost,
            vqls_cost_sem=verdict.cost_sem,
            ansatz=self._state["ansatz"],
            falls_short=not self._trainer.tomography,
            **fields,
        )
