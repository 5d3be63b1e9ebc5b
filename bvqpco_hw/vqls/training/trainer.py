"""Training one state, on a simulator or on the device, with a state that can be stored."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_ansatz, draw_angles, simulator_threshold
from bvqpco_hw.vqls.training.exact import train_exactly
from bvqpco_hw.vqls.training.on_device import DeviceTraining, Progress


class Trainer:
    """Keeps "ansatz", and "training" on a device or else "fit", in its owner's JSON `state`."""

    def __init__(
        self,
        target: Target,
        vqls: VqlsSettings,
        readout: ReadoutSettings,
        device: DeviceTraits,
        state: dict[str, Any],
    ) -> None:
        self.target, self._state = target, state
        self._vqls, self._settings, self._device = vqls, readout, device

    def begin(
        self, start: Mapping[str, Any] | None, rng: np.random.Generator, *, warm: bool
    ) -> None:
        """Set out from an ansatz's angles, if given; they are near the solution if `warm`."""
        state, vqls = self._state, self._vqls
        if start:
            ansatz, angles = Ansatz.from_json(start)
        else:
            ansatz, angles = choose_ansatz(self.target.qubits, vqls, self._device), None
        if vqls.train_on == "device":
            first = draw_angles(ansatz, vqls, rng) if angles is None else angles
            state["ansatz"] = ansatz.to_json(first)
            self._training.start(first, warm=warm, seed=int(rng.integers(2**62)))
            state["training"] = vars(self._training.progress)
            return
        threshold = simulator_threshold(self.target.qubits, vqls, self._device)
        ansatz, fit = train_exactly(self.target, ansatz, angles, vqls, threshold=threshold, rng=rng)
        state["ansatz"] = ansatz.to_json(fit.angles)
        converged = bool(fit.score <= threshold)
        state["fit"] = {"cost": fit.score, "converged": converged, "history": fit.history}

    @cached_property
    def circuit(self) -> Ansatz:
        """The ansatz."""
        return Ansatz.from_json(self._state["ansatz"])[0]

    @property
    def angles(self) -> np.ndarray:
        """Its present angles."""
        return np.array(self._state["ansatz"]["angles"])

    @cached_property
    def readout(self) -> Readout:
        """The circuits that measure the target's outputs."""
        return Readout(self.target, self.circuit, self._settings.method)

    @property
    def on_device(self) -> DeviceTraining | None:
        """The training from counts, if that is where it happens."""
        return self._training if "training" in self._state else None

    @property
    def fit(self) -> Mapping[str, Any]:
        """The simulator's "cost", and whether it "converged"."""
        return dict(self._state["fit"])

    @property
    def done(self) -> bool:
        """Whether the angles are final."""
        return self.on_device is None or self.on_device.progress.phase == "done"

    @property
    def history(self) -> list[float]:
        """The normalised cost at each step."""
        return list(self.on_device.progress.history if self.on_device else self.fit["history"])

    @property
    def stop_reason(self) -> str:
        """Why training ended."""
        if self.on_device:
            return self.on_device.progress.stop_reason
        return "threshold" if self.fit["converged"] else "stalled"

    def ask(self) -> list[Request]:
        """List the next batch, until `done`."""
        return self._training.ask()

    def tell(self, outcomes: Sequence[Outcomes]) -> None:
        """Take its outcomes."""
        self._training.tell(outcomes)
        self._state["training"] = vars(self._training.progress)
        self._state["ansatz"] = self.circuit.to_json(self._training.angles)

    @cached_property
    def _training(self) -> DeviceTraining:
        readout = None if self._vqls.refinements else self.readout
        training = DeviceTraining(
            self.target, self.circuit, readout, self._vqls, self._device, self._settings.shots
        )
        if "training" in self._state:
            training.progress = Progress(**self._state["training"])
        return training
