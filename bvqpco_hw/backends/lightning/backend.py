"""The noiseless backend."""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.backends.contract import Compiled, LocalBackend
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError

_MAX_WIRES = 25
_MAX_BATCHED_WIRES = 15


class LightningBackend(LocalBackend):
    """Runs readout and wide circuits on lightning.qubit, and training batches in NumPy.

    lightning.qubit takes one circuit at a time, and at these sizes the calls cost far more than
    the arithmetic. Folding changes nothing without noise, so it is skipped.
    """

    def __init__(self, profile: Profile, width: int) -> None:
        if width > _MAX_WIRES:
            raise InputError(
                f"These circuits have {width} wires, and '{profile.name}' simulates at most "
                f"{_MAX_WIRES}. Use the grouped estimator and the interference readout."
            )
        self.profile = profile
        self._width = width

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(range(self._width))

    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        depths = [0] * template.width
        for gate in template.gates:
            depth = 1 + max(depths[wire] for wire in gate.wires)
            for wire in gate.wires:
                depths[wire] = depth
        pairs = sum(len(gate.wires) == 2 for gate in template.gates)
        return Compiled(pairs, max(depths), template.measured)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        batched = iter(simulate([request for request in requests if _batchable(request)]))
        return [next(batched) if _batchable(r) else run_on_lightning(r) for r in requests]


def _batchable(request: Request) -> bool:
    return request.purpose != "readout" and request.template.width <= _MAX_BATCHED_WIRES


def run_on_lightning(request: Request) -> np.ndarray:
    """Compute a request's probabilities on lightning.qubit, one row at a time."""
    import pennylane as qml

    device = qml.device("lightning.qubit", wires=request.template.width)
    return np.array(device.execute([request.template.to_tape(r) for r in request.parameter_rows()]))
