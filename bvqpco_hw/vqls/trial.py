"""One design, from its linear system to a cost with an error bar. A trial does no I/O."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Readout, shot_shares
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.notices import (
    digit_notices,
    readout_notices,
    resolution_notices,
    training_notices,
)
from bvqpco_hw.vqls.propagation import Objective, standard_error
from bvqpco_hw.vqls.rehearsal import check_readout_shots, least_fidelity, rehearse
from bvqpco_hw.vqls.result import DeviceTraits, TrialResult
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import EXACT_THRESHOLD, choose_ansatz, draw_angles
from bvqpco_hw.vqls.training.exact import train_exactly
from bvqpco_hw.vqls.training.on_device import DeviceTraining, Progress
from bvqpco_hw.vqls.training.schedule import least_shots
from bvqpco_hw.vqls.verdict import Verdict, check_requests, judge

_NOISY_THRESHOLD = 1e-7
"""Far below what a noisy device resolves, and often a layer shallower than an exact fit."""


class Trial:
    """Says which batch it needs next, is told the counts, and can be stored between the two."""

    def __init__(
        self,
        system: LinearSystem,
        objective: Objective | None,
        *,
        vqls: VqlsSettings,
        readout: ReadoutSettings,
        device: DeviceTraits,
        seed: int,
        warm_start: Mapping[str, Any] | None = None,
        state: Mapping[str, Any] | None = None,
    ) -> None:
        self._target = formulate(system, shifted=vqls.form == "shifted")
        self._objective = objective
        self._vqls, self._settings, self._device, self._seed = vqls, readout, device, seed
        usable = warm_start and vqls.warm_start and warm_start["qubits"] == system.qubits
        self._state: dict[str, Any] = copy.deepcopy(dict(state or {})) or {
            "warm_start": warm_start if usable else None
        }

    def state(self) -> dict[str, Any]:
        """Describe the trial as JSON data."""
        if "training" in self._state:
            self._state["training"] = vars(self._training.progress)
        return copy.deepcopy(self._state)

    @property
    def result(self) -> TrialResult | None:
        """The result, once there is one."""
        return TrialResult(**self._state["result"]) if "result" in self._state else None

    @property
    def ansatz(self) -> dict[str, Any] | None:
        """The circuit and its angles, from the first `ask` on."""
        return self._state.get("ansatz")

    def ask(self) -> list[Request]:
        """List the next batch; nothing once the trial has finished."""
        if "ansatz" not in self._state:
            self._begin()
        if "result" in self._state:
            return []
        if "training" not in self._state:
            return self._readout_requests(None)
        training = self._training
        return training.ask() or [
            *self._readout_requests(training.progress.readout_shares),
            *check_requests(training, least_shots(self._device)),
        ]

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Take the outcomes of the batch that `ask` listed, in the same order."""
        if "training" not in self._state:
            fit = self._state["fit"]
            verdict = Verdict(fit["cost"], 0.0, fit["converged"], fit["cost"])
            state = self._circuit.states(np.array([self._state["ansatz"]["angles"]]))[:, 0]
            verdict = replace(verdict, overlap=float(abs(self._target.normaliser @ state)))
            reason = "threshold" if fit["converged"] else "stalled"
            self._finish(outcomes, verdict, reason, fit["history"])
            return
        training, count = self._training, len(self._readout.probes)
        progress = training.progress
        if progress.phase != "done":
            training.tell(outcomes)
            self._state["ansatz"] = self._circuit.to_json(training.angles)
            return
        verdict = judge(
            training,
            self._target,
            outcomes[count:],
            threshold=self._vqls.threshold,
            fidelity=least_fidelity(training.estimator.probes, self._device),
        )
        self._finish(outcomes[:count], verdict, progress.stop_reason, progress.history)

    @cached_property
    def _circuit(self) -> Ansatz:
        return Ansatz.from_json(self._state["ansatz"])[0]

    @cached_property
    def _readout(self) -> Readout:
        return Readout(self._target, self._circuit, self._settings.method)

    @cached_property
    def _training(self) -> DeviceTraining:
        training = DeviceTraining(
            self._target,
            self._circuit,
            self._readout,
            self._vqls,
            self._device,
            self._settings.shots,
        )
        if "training" in self._state:
            training.progress = Progress(**self._state["training"])
        return training

    def _begin(self) -> None:
        state, vqls, rng = self._state, self._vqls, np.random.default_rng(self._seed)
        ansatz, angles = choose_ansatz(self._target.qubits, vqls, self._device), None
        if warm_start := state.pop("warm_start"):
            ansatz, angles = Ansatz.from_json(warm_start)
        if not self._target.functionals.any():
            state["ansatz"] = ansatz.to_json(np.zeros(ansatz.parameters))
            self._finish([], Verdict(0.0, 0.0, True, 0.0), "known outright", [])
        elif vqls.train_on == "device":
            start = draw_angles(ansatz, vqls, rng) if angles is None else angles
            state["ansatz"] = ansatz.to_json(start)
            self._training.start(start, warm=angles is not None, seed=int(rng.integers(2**62)))
            state["training"] = vars(self._training.progress)
        else:
            usual = _NOISY_THRESHOLD if self._device.noisy else EXACT_THRESHOLD
            threshold = vqls.threshold or usual
            ansatz, fit = train_exactly(
                self._target, ansatz, angles, vqls, threshold=threshold, rng=rng
            )
            state["ansatz"] = ansatz.to_json(fit.angles)
            converged = bool(fit.score <= threshold)
            state["fit"] = {"cost": fit.score, "converged": converged, "history": fit.history}

    def _readout_requests(self, shares: Sequence[float] | None) -> list[Request]:
        probes, device = self._readout.probes, self._device
        angles = np.array(self._state["ansatz"]["angles"])[None]
        weights = np.ones(len(probes)) if shares is None else np.array(shares)
        if "fit" in self._state and not device.exact:
            fidelity = least_fidelity(probes, device)
            weights = shot_shares(rehearse(self._readout, angles, fidelity=fidelity))
        check_readout_shots(probes, self._settings, device)
        shots = allocate(self._settings.shots, weights[:, None], least_shots(device))
        return make_requests(probes, angles, shots, "readout")

    def _finish(
        self, outcomes: Sequence[Outcomes], verdict: Verdict, reason: str, history: list[float]
    ) -> None:
        target, objective = self._target, self._objective or (lambda _: 0.0)
        outputs = target.offsets
        readout: np.ndarray = np.zeros((outputs.size, outputs.size))
        training, resolved, raw, warnings = readout, True, None, []
        bias = None
        if outcomes:
            fidelity = least_fidelity(self._readout.probes, self._device)
            reading = self._readout.estimate(outcomes, fidelity=fidelity)
            outputs, readout, resolved = reading.outputs, reading.covariance, reading.resolved
            training = target.error_covariance(verdict.unexplained_cost, outputs)
            training = training + verdict.output_covariance
            if responses := [r for r in (reading.systematic, verdict.systematic) if r is not None]:
                bias = np.sum([response @ response.T for response in responses], axis=0)
            if outcomes[0].raw is not outcomes[0]:
                raw = self._readout.estimate([own.raw for own in outcomes], fidelity=fidelity)
            warnings = training_notices(verdict, reason, self._vqls, self._circuit)
            warnings += readout_notices(self._settings, fidelity=fidelity)
            overlap = verdict.overlap or target.least_overlap
            warnings += resolution_notices(reading, self._settings, overlap)

        readout_sem = standard_error(objective, outputs, readout)
        training_sem = standard_error(objective, outputs, training)
        if self._vqls.error_constant:
            level = max(verdict.cost, verdict.cost_sem) * target.qubits
            own, training_sem = training_sem, float(self._vqls.error_constant * np.sqrt(level))
            training = training * (training_sem / own) ** 2 if own else training
        cost, sem = float(objective(outputs)), float(np.hypot(readout_sem, training_sem))
        shown = (cost, sem) if self._objective else None
        warnings += digit_notices(outputs, readout + training, shown)
        result = TrialResult(
            cost=cost,
            sem=sem,
            readout_sem=readout_sem,
            training_sem=training_sem,
            outputs=outputs.tolist(),
            output_covariance=(readout + training).tolist(),
            raw_cost=float(objective(raw.outputs)) if raw else None,
            raw_sem=standard_error(objective, raw.outputs, raw.covariance + training)
            if raw
            else None,
            converged=verdict.converged,
            resolved=resolved,
            vqls_cost=verdict.cost,
            vqls_cost_sem=verdict.cost_sem,
            stop_reason=reason,
            history=history,
            ansatz=self._state["ansatz"],
            warnings=warnings,
            systematic=None if bias is None else standard_error(objective, outputs, bias),
            output_systematic=None if bias is None else bias.tolist(),
        )
        self._state = {"ansatz": result.ansatz, "result": asdict(result)}
