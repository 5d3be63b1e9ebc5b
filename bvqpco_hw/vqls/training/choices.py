"""From settings to the objects that carry them out."""

from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, LayeredAnsatz, MultigridAnsatz, UserAnsatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.ancilla import hadamard_estimator, overlap_estimator
from bvqpco_hw.estimators.costs import CostEstimator
from bvqpco_hw.estimators.grouped import grouped_estimator
from bvqpco_hw.estimators.target import Target, formulate
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.cobyla import Cobyla
from bvqpco_hw.vqls.training.momentum import Momentum
from bvqpco_hw.vqls.training.optimizers import Adagrad, Optimizer, Spsa

EXACT_THRESHOLD = 1e-20
_NOISY_THRESHOLD = 1e-7
"""Far below what a noisy device resolves, and often a layer shallower than an exact fit."""
_FEW_QUBITS = 5
"""Up to here, one axis takes fewer and shallower circuits than several."""
PAPER_ITERATIONS = 150
_CIRCUIT9_LAYERS = 2
"""The depth at which the paper's recipe reaches the cost that the paper reports."""
_OPTIMIZERS: dict[str, type[Optimizer]] = {
    "adagrad": Adagrad,
    "cobyla": Cobyla,
    "momentum": Momentum,
    "spsa": Spsa,
}


def pose_target(system: LinearSystem, settings: VqlsSettings) -> Target:
    """Restate a system as these settings solve it. Tomography asks for it on one axis."""
    if settings.train_on == "device" and (settings.tomography or system.qubits <= _FEW_QUBITS):
        system = system.flattened()
    return formulate(
        system,
        shifted=settings.form == "shifted",
        energy=settings.cost == "energy",
        decoupled=settings.from_expectations and settings.form == "shifted",
    )


def choose_ansatz(qubits: int, settings: VqlsSettings, device: DeviceTraits) -> Ansatz:
    """Pick a first depth by counting angles.

    Spare angles remove false minima and keep the steps well conditioned, which training from shots
    depends on. Every layer adds bias on a noisy device, which therefore gets fewer.
    """
    if settings.own_ansatz:
        assert settings.circuit is not None, "Loading a campaign traces its ansatz."
        if settings.circuit.qubits != qubits:
            raise InputError(
                f"The ansatz was traced on {settings.circuit.qubits} qubits, but this design has "
                f"{qubits}. Your own ansatz needs a problem of one size."
            )
        return UserAnsatz(settings.circuit)
    if settings.layers is not None:
        return LayeredAnsatz(str(settings.ansatz), qubits, settings.layers if qubits > 1 else 0)
    if settings.ansatz == "multigrid":
        return MultigridAnsatz(qubits)
    if settings.ansatz == "circuit9":
        return LayeredAnsatz("circuit9", qubits, _CIRCUIT9_LAYERS)
    if settings.train_on == "simulator":
        surplus = 1.0 if device.noisy else 1.3
    elif device.noisy:
        surplus = min(qubits + 1, 4)
    else:
        surplus = qubits + 1 if qubits < 5 else 8
    return LayeredAnsatz.covering(qubits, surplus)


def simulator_threshold(settings: VqlsSettings, device: DeviceTraits) -> float:
    """Give the normalised global cost that ends training on the simulator."""
    if settings.threshold:
        return settings.threshold
    return _NOISY_THRESHOLD if device.noisy else EXACT_THRESHOLD


def choose_estimator(target: Target, ansatz: Ansatz, settings: VqlsSettings) -> CostEstimator:
    """Build the circuits that measure the training cost."""
    local, basis, shared = (
        settings.cost == "local",
        settings.decomposition,
        settings.shares_circuits,
    )
    if settings.estimator == "hadamard":
        return hadamard_estimator(target, ansatz, local=local, basis=basis, shared=shared)
    if settings.estimator == "overlap":
        return overlap_estimator(target, ansatz, basis=basis, shared=shared)
    return grouped_estimator(target, ansatz, local=local)


def make_optimizer(name: str, settings: VqlsSettings, memory: dict[str, Any]) -> Optimizer:
    """Build any optimiser but Gauss-Newton, which needs more than costs."""
    return _OPTIMIZERS[name](settings, memory)


def given_angles(ansatz: Ansatz, settings: VqlsSettings) -> np.ndarray | None:
    """Give the angles that `vqls.start` lists, if it does, in shape (parameters,)."""
    if isinstance(settings.start, str):
        return None
    if len(settings.start) != ansatz.own_angles:
        fix = "" if settings.own_ansatz else " Set vqls.layers to fix how many it takes."
        raise InputError(
            f"vqls.start lists {len(settings.start)} angles, but the ansatz '{settings.ansatz}' "
            f"takes {ansatz.own_angles} on {ansatz.qubits} qubits.{fix}"
        )
    return ansatz.to_slots(np.array(settings.start))


def draw_angles(ansatz: Ansatz, settings: VqlsSettings, rng: np.random.Generator) -> np.ndarray:
    """Draw the angles of a cold start."""
    count = ansatz.own_angles
    beta = settings.start == "beta"
    angles = rng.beta(0.5, 0.5, count) if beta else rng.uniform(-np.pi, np.pi, count)
    return ansatz.to_slots(angles)
