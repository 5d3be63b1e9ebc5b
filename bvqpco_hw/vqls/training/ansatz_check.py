"""Checking that a user's ansatz can reach the solution, before any shot is spent on it."""

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_ansatz
from bvqpco_hw.vqls.training.simulator import enough_cost, global_cost, train_exactly

_MAX_TRIED_QUBITS = 7
"""Past this, a fit would slow a plan down by seconds."""
_REACHED = 1e-8
_HOPELESS = 0.05
"""The normalised global cost above which a state says little of the solution."""
_SPARE = 2
"""The angles per direction of the state that training from shots does well with."""


def check_own_ansatz(target: Target, settings: VqlsSettings, device: DeviceTraits) -> list[str]:
    """Refuse a user's ansatz that would waste the shots, and warn of one that may fall short.

    It is fitted to one design without noise. That is a check: the angles are thrown away.
    """
    if settings.circuit is None:
        return []
    ansatz, size = choose_ansatz(target.qubits, settings, device), target.source.size
    name, notices = f"The ansatz '{settings.ansatz}'", []
    used = {index for step in settings.circuit.steps for index, _ in step.terms}
    if len(used) < settings.circuit.angles:
        notices.append(f"{name} uses only {len(used)} of its {settings.circuit.angles} angles.")
    reach = f"Its angles move the state in {ansatz.freedom} directions, of a real one's {size - 1}."
    if target.qubits > _MAX_TRIED_QUBITS:
        short = ansatz.freedom < size - 1
        return notices + [f"{name} may not reach the solution. {reach}"] * short

    fitting = settings.model_copy(
        update={"optimizer": "gauss-newton", "iterations": None, "start": "uniform", "restarts": 3}
    )
    on_device = settings.train_on == "device"
    in_phase = settings.optimizer == "gauss-newton" and not on_device
    wanted = max(settings.threshold or 0, _REACHED)
    rng = np.random.default_rng(0)
    _, fit = train_exactly(
        target, ansatz, None, fitting, threshold=wanted, rng=rng, in_phase=in_phase
    )
    fix = "Add layers, or gates that entangle."
    if ansatz.freedom >= size - 1 and not ansatz.real:
        reach = "Its states are complex, and none of them is the real solution."
        fix = "Add layers, or use RY: rotation=qml.RY, in qml.BasicEntanglerLayers."
    stall = (
        "Without noise, from random starts and from a fit to b, the VQLS cost stalls at "
        f"{fit.score:.2g}. {reach} {fix}"
    )
    if fit.score > max(wanted, _HOPELESS) and not device.exact:
        raise InputError(f"{name} came nowhere near the solution, so no shot was taken. {stall}")
    state = ansatz.states(fit.angles[None])[:, 0]
    if fit.score > max(wanted, enough_cost(target, settings)):
        notices.append(f"{name} did not reach the solution. {stall}")
    elif global_cost(target, state) > _HOPELESS and not device.exact:
        notices.append(
            f"{name} holds the solution in only a part of its complex state, so errors will be "
            f"larger than the plan expects. {fix}"
        )
    elif on_device and not device.exact and len(used) < _SPARE * ansatz.freedom:
        notices.append(
            f"{name} has {len(used)} angles for {ansatz.freedom} directions of the state. "
            f"Training from shots does better with {_SPARE} times as many angles as directions."
        )
    return notices
