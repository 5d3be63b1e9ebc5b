"""A trial without refinement: train one state, and measure the outputs on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import shot_shares
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.conclusion import Estimate, bias_covariance, conclude
from bvqpco_hw.vqls.notices import readout_notices, resolution_notices, training_notices
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.rehearsal import check_readout_shots, least_fidelity, rehearse
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_ansatz
from bvqpco_hw.vqls.training.schedule import least_shots
from bvqpco_hw.vqls.training.trainer import Trainer
from bvqpco_hw.vqls.verdict import Verdict, check_requests, judge


class DirectSolve:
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
        self._target = formulate(system, shifted=vqls.form == "shifted")
        self._objective, self._seed, self._state = objective, seed, state
        self._vqls, self._settings, self._device = vqls, readout, device
        self._trainer = Trainer(self._target, vqls, readout, device, state)

    def begin(self, warm_start: Mapping[str, Any] | None) -> TrialResult | None:
        """Start from another design's ansatz, if it fits."""
        target, vqls = self._target, self._vqls
        if target.functionals.any():
            warm = bool(warm_start and vqls.warm_start and warm_start["qubits"] == target.qubits)
            rng = np.random.default_rng(self._seed)
            self._trainer.begin(warm_start if warm else None, rng, warm=warm)
            return None
        ansatz = choose_ansatz(target.qubits, vqls, self._device)
        self._state["ansatz"] = ansatz.to_json(np.zeros(ansatz.parameters))
        none = np.zeros((target.offsets.size, target.offsets.size))
        estimate, verdict = Estimate(target.offsets, none, none), Verdict(0.0, 0.0, True, 0.0)
        return self._conclude(
            estimate, verdict, warnings=[], resolved=True, stop_reason="known outright", history=[]
        )

    def ask(self) -> list[Request]:
        """List a training batch, or the readout with the check of the final angles."""
        trainer, device = self._trainer, self._device
        if not trainer.done:
            return trainer.ask()
        probes, angles, training = trainer.readout.probes, trainer.angles[None], trainer.on_device
        weights: np.ndarray = np.ones(len(probes))
        if training and training.progress.readout_shares is not None:
            weights = np.array(training.progress.readout_shares)
        elif not training and not device.exact:
            fidelity = least_fidelity(probes, device)
            weights = shot_shares(rehearse(trainer.readout, angles, fidelity=fidelity))
        check_readout_shots(probes, self._settings, device)
        shots = allocate(self._settings.shots, weights[:, None], least_shots(device))
        checks = check_requests(training, least_shots(device)) if training else []
        return make_requests(probes, angles, shots, "readout") + checks

    def tell(self, outcomes: Sequence[Outcomes]) -> TrialResult | None:
        """Take the outcomes of that batch."""
        trainer, target = self._trainer, self._target
        if not trainer.done:
            trainer.tell(outcomes)
            return None
        readout = trainer.readout
        measured, checked = outcomes[: len(readout.probes)], outcomes[len(readout.probes) :]
        verdict, fidelity = self._judge(checked), least_fidelity(readout.probes, self._device)
        reading, raw = readout.estimate(measured, fidelity=fidelity), None
        if measured[0].raw is not measured[0]:
            raw = readout.estimate([own.raw for own in measured], fidelity=fidelity)
        unexplained = target.error_covariance(verdict.unexplained_cost, reading.outputs)
        estimate = Estimate(
            reading.outputs,
            reading.covariance,
            unexplained + verdict.output_covariance,
            bias_covariance(reading.systematic, verdict.systematic),
            (raw.outputs, raw.covariance) if raw else None,
        )
        warnings = [
            *training_notices(verdict, trainer.stop_reason, self._vqls, trainer.circuit),
            *readout_notices(self._settings.method, fidelity=fidelity),
            *resolution_notices(reading, self._settings, verdict.overlap or target.least_overlap),
        ]
        return self._conclude(
            estimate,
            verdict,
            warnings=warnings,
            resolved=reading.resolved,
            stop_reason=trainer.stop_reason,
            history=trainer.history,
        )

    def _judge(self, outcomes: Sequence[Outcomes]) -> Verdict:
        trainer, target = self._trainer, self._target
        if training := trainer.on_device:
            fidelity = least_fidelity(training.estimator.probes, self._device)
            threshold = self._vqls.threshold
            return judge(training, target, outcomes, threshold=threshold, fidelity=fidelity)
        state, cost = trainer.circuit.states(trainer.angles[None])[:, 0], trainer.fit["cost"]
        overlap = float(abs(target.normaliser @ state))
        return Verdict(cost, 0.0, trainer.fit["converged"], cost, overlap=overlap)

    def _conclude(self, estimate: Estimate, verdict: Verdict, **fields: Any) -> TrialResult:
        return conclude(
            estimate,
            self._objective,
            error_constant=self._vqls.error_constant,
            converged=verdict.converged,
            vqls_cost=verdict.cost,
            vqls_cost_sem=verdict.cost_sem,
            ansatz=self._state["ansatz"],
            **fields,
        )
