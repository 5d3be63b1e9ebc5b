"""One correction of refinement: the system that it solves, and its measured state as d."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.outcomes import Outcomes
from bvqpco_hw.estimators.target import Target, formulate
from bvqpco_hw.estimators.tomography import MeasuredState, StateReading, read_state, state_probes
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import ProductSum
from bvqpco_hw.vqls.conclusion import Estimate, bias_covariance
from bvqpco_hw.vqls.readout_shots import check_readout_shots
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings
from bvqpco_hw.vqls.training.trainer import Trainer, Verdict

MAX_QUBITS = 8
THRESHOLD = 0.25
"""The normalised global cost at which a correction is applied: it at least halves the residual."""
_LEAST_FIDELITY = 0.05
_SLACK = 4.0
"""How many times the squared residual that was found the errors may predict. Tuned on
`benchmarks.refinement systems`, whose errors over standard errors would show a wrong value."""


@dataclass(frozen=True, eq=False)
class Correction:
    """A measured correction."""

    estimate: Estimate
    """The change in every unknown. Its errors are those of the solution after it."""
    cost: float
    """The measured state's normalised global cost: the share of |r|^2 that it would leave."""
    verdict: Verdict
    reading: StateReading
    resolved: bool


def correction_target(system: LinearSystem, solution: np.ndarray) -> Target:
    """Pose A d = b - A u for a solution u of shape (2^n,), with every unknown as an output."""
    if system.qubits > MAX_QUBITS:
        raise InputError(
            f"Refinement reads out the whole solution, so it takes at most {MAX_QUBITS} qubits, "
            f"but this problem has {system.qubits}. Set vqls.refinements = 0."
        )
    every_unknown = ProductSum.of(np.eye(solution.size))
    whole = replace(system.flattened(), start=ProductSum.of(solution), functionals=every_unknown)
    return formulate(whole, shifted=True, decoupled=True)


def state_requests(
    ansatz: Ansatz, angles: np.ndarray, settings: ReadoutSettings, device: DeviceTraits
) -> list[Request]:
    """List the circuits that measure a whole state by tomography, with equal shots."""
    probes = state_probes(ansatz)
    check_readout_shots(probes, settings, device)
    shots = np.full((len(probes), 1), max(settings.shots // len(probes), device.least_shots))
    return make_requests(probes, angles[None], shots, "readout")


def measure_correction(trainer: Trainer, outcomes: Sequence[Outcomes]) -> Correction:
    """Turn the outcomes of `state_requests` into d = psi <A psi|r> / |A psi|^2, with its errors."""
    target, reading = trainer.target, read_state(outcomes)
    fidelity = trainer.device.least_fidelity(state_probes(trainer.ansatz))
    change, slopes = _scale(target, reading.vector)
    left = np.linalg.norm(target.size * target.rhs - target.matrix @ change)
    cost = float(left / target.size) ** 2
    noise = float(np.trace(reading.covariance)) / reading.vector.size
    verdict = trainer.judge_state(MeasuredState(reading.vector, reading.contrast, noise), cost)

    readout = slopes @ reading.covariance @ slopes.T
    # Where the filter's error does not hold, half of the residual's bound stands in for it.
    training = 0 * readout + verdict.output_covariance
    if verdict.unexplained_cost:
        leaves = min(left, target.size * np.sqrt(verdict.unexplained_cost))
        training += (leaves / target.smallest_singular_value / 2) ** 2 * np.diag(~target.settled)
    # The residual is known, so it tests the errors. It also shows the device's bias, which differs
    # from one correction's angles to the next as noise does.
    ratio = left**2 / max(np.sum(target.matrix @ (readout + training) * target.matrix), 1e-300)
    factor = 1.0 if verdict.unexplained_cost and ratio < 1 else np.clip(1, ratio, _SLACK * ratio)
    # No direction needs a standard error above the bound itself.
    widest = np.linalg.eigvalsh(readout + training)[-1] * target.smallest_singular_value**2
    factor = min(factor, left**2 / max(widest, 1e-300))

    raw = None
    if outcomes[0].raw is not outcomes[0]:
        plain = read_state([own.raw for own in outcomes])
        raw_change, raw_slopes = _scale(target, plain.vector)
        raw = raw_change, factor * raw_slopes @ plain.covariance @ raw_slopes.T
    response = None if reading.systematic is None else slopes @ reading.systematic
    bias = bias_covariance(response, verdict.systematic)
    estimate = Estimate(change, factor * readout, factor * training, bias, raw)
    resolved = reading.resolved and fidelity > _LEAST_FIDELITY
    return Correction(estimate, cost, verdict, reading, resolved)


def _scale(target: Target, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the multiple of a state that leaves the least residual, and its derivative by it."""
    free = np.diag(~target.settled).astype(float)
    state = free @ state
    image = target.matrix @ state
    norm = max(image @ image, 1e-300)
    scale = target.size * (image @ target.rhs) / norm
    rescaling = target.matrix.T @ (target.size * target.rhs - 2 * scale * image) / norm
    return scale * state, (scale * free + np.outer(state, rescaling)) @ free
