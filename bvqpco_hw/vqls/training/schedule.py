"""How a trial's training shots are spread over its batches. Fixed beforehand, so it has a price."""

from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.costs import CostEstimator
from bvqpco_hw.estimators.measurement import allocate
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import PAPER_ITERATIONS, make_optimizer
from bvqpco_hw.vqls.training.optimizers import Optimizer

_MAX_BATCH_COUNTS = 30_000_000
_CHECK_SHARE = 0.02
_AUDIT_SHARE = 0.25
_GROWTH = 30
"""The last Gauss-Newton batch over the first. Early steps are long and need little precision."""
_ROUND_GROWTH = 4
"""The same in a round of refinement, which ends long before shot noise alone is left."""
CENTRE_UNITS = 2
"""How many rows' shots a complete estimator gives the unshifted state."""


@dataclass(frozen=True)
class Schedule:
    """The shots of each batch."""

    optimizer: str
    steps: list[int]
    audit: int
    """A survey that finds the training error of an optimiser that makes none; 0 if none fits."""
    check: int
    """The final cost, on fresh shots."""
    surveys: bool
    """Whether a survey fits in one batch."""


def least_shots(device: DeviceTraits) -> int:
    """The fewest shots for one circuit; two give a variance."""
    return max(2, device.min_shots)


def make_schedule(
    ansatz: Ansatz,
    estimator: CostEstimator,
    readout: Readout | None,
    settings: VqlsSettings,
    device: DeviceTraits,
    *,
    warm: bool,
) -> Schedule:
    """Divide the shots, taking fewer steps than usual if they would not cover every circuit.

    With no `readout` this is a round of refinement, whose own readout checks the state.
    """
    size, angles = 1 << ansatz.qubits, ansatz.parameters
    circuits, counts = len(estimator.probes), sum(p.template.outcomes for p in estimator.probes)
    shifts, masks = (angles + 1, size) if ansatz.real else (2 * angles + 1, 2 * size - 1)
    surveys = (2 * angles + 1) * counts + shifts * masks * size <= _MAX_BATCH_COUNTS
    least = least_shots(device)
    pilots = len(readout.probes) if readout else 0
    survey = least * ((2 * angles + 1) * circuits + shifts * masks + pilots)
    if estimator.complete:
        survey = least * (2 * angles + CENTRE_UNITS) * size
    check = least * (circuits + surveys * masks) if readout else 0
    optimizer = settings.optimizer
    if optimizer == "gauss-newton" and not surveys:
        optimizer = "spsa"

    if optimizer == "gauss-newton":
        step, audit = survey, 0
        cold = 2 * ansatz.qubits + 5 if readout else max(ansatz.qubits + 2, 4)
        usual = 60 if device.exact else ansatz.qubits + 1 if warm else cold
    else:
        memory = Optimizer.start(np.zeros(angles), steps=1, seed=0)
        first = make_optimizer(optimizer, settings, memory).rows()
        rows = 1 if first is None else len(first)
        if rows * counts > _MAX_BATCH_COUNTS:
            raise InputError(
                f"One {optimizer} step would return {rows * counts:,} counts, past the limit of "
                f'{_MAX_BATCH_COUNTS:,}. Use estimator = "grouped", or optimizer = "cobyla".'
            )
        step, audit, usual = least * rows * circuits, surveys * survey, PAPER_ITERATIONS

    wanted = settings.iterations or usual
    needed = (settings.iterations or min(usual, 3)) * step + audit + check
    total = max(settings.shots, wanted * step + audit + check) if device.exact else settings.shots
    if total < needed:
        raise InputError(
            f"vqls.shots is {total:,}, but training needs {needed:,} just to run each of its "
            f"circuits {least} times. Raise vqls.shots, or lower vqls.iterations."
        )
    count = min(wanted, (total - audit - check) // step)
    spare = total - count * step - audit - check
    extra_check = int(_CHECK_SHARE * spare) if check else 0
    extra_audit = int(_AUDIT_SHARE * spare) if audit else 0
    last = 1 if optimizer != "gauss-newton" else _GROWTH if readout else _ROUND_GROWTH
    growth = np.geomspace(1, last, count)
    # Whole multiples of the least survey divide evenly among its rows and a chip's copies.
    unit = step if estimator.complete else 1
    steps = step + unit * allocate((spare - extra_check - extra_audit) // unit, growth, 0)
    return Schedule(optimizer, steps.tolist(), audit + extra_audit, check + extra_check, surveys)
