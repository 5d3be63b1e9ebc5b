"""How training's shots are spread over its batches. That is fixed beforehand, so it has a price."""

from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.costs import CostEstimator
from bvqpco_hw.estimators.measurement import allocate
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import PAPER_ITERATIONS, make_optimizer
from bvqpco_hw.vqls.training.optimizers import Optimizer

_MAX_BATCH_COUNTS = 30_000_000
"""The entries of one batch's outcome tables. A limit on memory: 240 MB for each copy of them."""
_EXACT_STEPS = 60
_CHECK_SHARE = 0.02
_AUDIT_SHARE = 0.25
"""This and the last are shares of the spare shots. They only need to be large enough for a verdict:
too few would show as results that pass and are wrong in `benchmarks.verdicts`."""
CENTRE_UNITS = 2
"""How many rows' shots a complete estimator gives the unshifted state."""


@dataclass(frozen=True)
class ShotPlan:
    """The shots of each batch. The fields' names are those of the stored state."""

    optimizer: str
    steps: list[int]
    audit: int
    """A last Gauss-Newton batch that moves nothing, and finds another optimiser's error; or 0."""
    check: int
    """The final cost, on fresh shots."""
    surveys: bool
    """Whether a Gauss-Newton batch, with its tomography, fits within the limit on counts."""


@dataclass(frozen=True)
class Pace:
    """What a trainer wants of its batches."""

    cold_steps: int
    """Gauss-Newton steps from a cold start. A warm one takes n + 1."""
    growth: float
    """The last step's shots over the first's. Early steps are long and need little precision."""
    pilot_circuits: int
    """Circuits of the readout that join each Gauss-Newton batch."""
    checks: bool
    """Whether shots are kept to test the final angles."""


def tomography_fits(ansatz: Ansatz, estimator: CostEstimator) -> bool:
    """Say whether a Gauss-Newton batch, with its 8^n counts or so, is within the limit."""
    shifts, masks = _tomography_size(ansatz)
    gradient = (2 * ansatz.parameters + 1) * sum(p.template.outcomes for p in estimator.probes)
    return gradient + shifts * masks * 2**ansatz.qubits <= _MAX_BATCH_COUNTS


def _tomography_size(ansatz: Ansatz) -> tuple[int, int]:
    """Count the rows of angles, and the circuits for each."""
    size, angles = 1 << ansatz.qubits, ansatz.parameters
    return (angles + 1, size) if ansatz.real else (2 * angles + 1, 2 * size - 1)


def plan_shots(
    ansatz: Ansatz,
    estimator: CostEstimator,
    pace: Pace,
    settings: VqlsSettings,
    device: DeviceTraits,
    *,
    warm: bool,
) -> ShotPlan:
    """Divide `vqls.shots`, in fewer steps than usual if they would not cover every circuit.

    Each batch first gets the least shots that run all its circuits. The rest go to the steps in
    geometric progression, but for fixed shares for the audit and the check.
    """
    angles, circuits, least = ansatz.parameters, len(estimator.probes), device.least_shots
    (shifts, masks), fits = _tomography_size(ansatz), tomography_fits(ansatz, estimator)
    gauss_newton = least * ((2 * angles + 1) * circuits + shifts * masks + pace.pilot_circuits)
    if estimator.complete:
        gauss_newton = least * (2 * angles + CENTRE_UNITS) * 2**ansatz.qubits
    check = least * (circuits + fits * masks) if pace.checks else 0
    optimizer = settings.optimizer
    if optimizer == "gauss-newton" and not fits:
        optimizer = "spsa"

    if optimizer == "gauss-newton":
        step, audit = gauss_newton, 0
        usual = _EXACT_STEPS if device.exact else ansatz.qubits + 1 if warm else pace.cold_steps
    else:
        step = least * _count_rows(optimizer, angles, estimator, settings) * circuits
        audit, usual = fits * gauss_newton, PAPER_ITERATIONS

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
    growth = np.geomspace(1, pace.growth if optimizer == "gauss-newton" else 1, count)
    # Whole multiples of the least batch divide evenly among its rows and a chip's copies.
    unit = step if estimator.complete else 1
    steps = step + unit * allocate((spare - extra_check - extra_audit) // unit, growth, 0)
    return ShotPlan(optimizer, steps.tolist(), audit + extra_audit, check + extra_check, fits)


def _count_rows(name: str, angles: int, estimator: CostEstimator, settings: VqlsSettings) -> int:
    """Count the rows of angles in a step of Adagrad, COBYLA or SPSA, and refuse too many."""
    memory = Optimizer.start(np.zeros(angles), steps=1, seed=0)
    first = make_optimizer(name, settings, memory).rows()
    rows = 1 if first is None else len(first)
    counts = rows * sum(probe.template.outcomes for probe in estimator.probes)
    if counts > _MAX_BATCH_COUNTS:
        raise InputError(
            f"One {name} step would return {counts:,} counts, past the limit of "
            f'{_MAX_BATCH_COUNTS:,}. Use estimator = "grouped", or optimizer = "cobyla".'
        )
    return rows
