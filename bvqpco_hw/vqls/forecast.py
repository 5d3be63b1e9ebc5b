"""What a trial will ask for and how precise it will be, without training anything."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import splu

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.preparation import prepare
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.estimators.curvature import state_probes
from bvqpco_hw.estimators.measurement import allocate, make_requests
from bvqpco_hw.estimators.readout import Readout, shot_shares
from bvqpco_hw.estimators.target import Target, formulate
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.notices import raise_shots, readout_notices
from bvqpco_hw.vqls.propagation import Objective, standard_error
from bvqpco_hw.vqls.refinement.correction import round_target, state_requests
from bvqpco_hw.vqls.refinement.residuals import relative_residual
from bvqpco_hw.vqls.refinement.rounds import most_rounds
from bvqpco_hw.vqls.rehearsal import check_readout_shots, least_fidelity, rehearse
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_estimator
from bvqpco_hw.vqls.training.on_device import DeviceTraining
from bvqpco_hw.vqls.training.prospects import check_own_ansatz, expected_ansatz
from bvqpco_hw.vqls.training.schedule import least_shots
from bvqpco_hw.vqls.verdict import check_requests

_ALLOCATION_GAIN = 0.5
"""Training's variance, as measured on the heat examples, over that of evenly spread shots."""
_ROUND_LOSS = 2.0
"""The same again for a round of refinement, which spends more of its shots on long steps."""
_MOST_LEFT = 0.6
"""The share of the error that a round can be expected to leave, and still converge."""
_FALLBACK = "A Gauss-Newton batch would be too large, so training uses SPSA."


@dataclass(frozen=True, eq=False)
class Forecast:
    """A trial's batches and precision."""

    rounds: list[list[Request]]
    """Each round trip's requests, with the right circuits and shots but arbitrary angles."""
    upper_bound: bool
    """Whether training may stop before it has used them all."""
    circuits_per_cost: int
    expected_sem: float
    warnings: list[str]
    optimizer: str = ""
    """The one that will train on the device, which is SPSA where Gauss-Newton does not fit."""


@dataclass(frozen=True, eq=False)
class _Solved(Ansatz):
    """Stands in for a trained ansatz by preparing the solution outright."""

    qubits: int
    state: np.ndarray

    @cached_property
    def gates(self) -> tuple[Gate, ...]:
        return tuple(prepare(self.state, fitted=False))

    def describe(self, angles: np.ndarray) -> dict[str, object]:
        raise TypeError("A forecast's stand-in is never stored.")


def forecast(
    system: LinearSystem,
    objective: Objective | None,
    solution: np.ndarray,
    *,
    vqls: VqlsSettings,
    readout: ReadoutSettings,
    device: DeviceTraits,
    warm: bool = False,
) -> Forecast:
    """Lay out one trial. The classical solution serves only to predict the standard error."""
    if vqls.refinements:
        return _forecast_rounds(system, objective, solution, vqls, readout, device, later=warm)
    shifted = vqls.form == "shifted"
    target = formulate(system, shifted=shifted)
    if not target.functionals.any():
        return Forecast([], False, 0, 0.0, [])
    ansatz = expected_ansatz(target, vqls, device)
    reader = Readout(target, ansatz, readout.method)
    check_readout_shots(reader.probes, readout, device)
    fidelity = least_fidelity(reader.probes, device)
    warnings = readout_notices(readout.method, fidelity=fidelity) + check_own_ansatz(
        target, vqls, device
    )

    change = solution - system.reference if shifted else solution
    state = change / np.linalg.norm(change)
    weights, variances = np.ones(len(reader.probes)), np.zeros(len(target.offsets))
    if not device.exact:
        solved = Readout(target, _Solved(system.qubits, state), readout.method)
        spreads = rehearse(solved, np.zeros((1, 0)), fidelity=max(fidelity, 0.01))
        weights = shot_shares(spreads)
        variances = spreads.T**2 @ (weights.sum() / weights) / readout.shots
    covariance = np.diag(variances)
    angles = np.ones(ansatz.parameters)
    shots = allocate(readout.shots, weights[:, None], least_shots(device))
    rounds = [make_requests(reader.probes, angles[None], shots, "readout")]

    optimizer: str = vqls.optimizer
    if vqls.train_on == "simulator":
        estimator = choose_estimator(target, ansatz, vqls)
    else:
        training = DeviceTraining(target, ansatz, reader, vqls, device, readout.shots)
        training.start(angles, warm=warm and vqls.warm_start, seed=0)
        estimator, optimizer = training.estimator, training.schedule.optimizer
        rounds = [*_batches(training), rounds[0] + check_requests(training, least_shots(device))]
        if not device.exact:
            spread = sum(estimator.typical_spreads()) / max(fidelity, 0.01)
            covariance += _training_covariance(target, state) * spread**2 / vqls.shots

    sem = _expected_sem(objective, system.outputs @ solution, covariance)
    warnings += [_FALLBACK] * (optimizer != vqls.optimizer)
    on_device = vqls.train_on == "device"
    return Forecast(rounds, on_device, len(estimator.probes), sem, warnings, optimizer)


def _forecast_rounds(
    system: LinearSystem,
    objective: Objective | None,
    solution: np.ndarray,
    vqls: VqlsSettings,
    readout: ReadoutSettings,
    device: DeviceTraits,
    *,
    later: bool,
) -> Forecast:
    """Lay out every round that refinement may take. Each is expected to gain as the first does."""
    start = system.reference if vqls.form == "shifted" else 0 * system.reference
    target, change = round_target(system, start), solution - start
    if not target.size:
        return Forecast([], False, 0, 0.0, [])
    ansatz, length = expected_ansatz(target, vqls, device), float(np.linalg.norm(change))
    angles, optimizer = np.ones(ansatz.parameters), str(vqls.optimizer)
    batches = [state_requests(ansatz, angles, readout, device)]
    fidelity = least_fidelity(state_probes(ansatz), device)
    warnings = readout_notices("grouped", fidelity=fidelity) + check_own_ansatz(
        target, vqls, device
    )
    covariance = np.diag(~target.settled) * length**2 / (2 * readout.shots)
    if vqls.train_on == "simulator":
        estimator = choose_estimator(target, ansatz, vqls)
    else:
        training = DeviceTraining(target, ansatz, None, vqls, device, readout.shots)
        training.start(angles, warm=False, seed=0)
        estimator, optimizer = training.estimator, training.schedule.optimizer
        batches = _batches(training) + batches
        variance = len(estimator.probes) * np.sum(np.square(estimator.typical_spreads()))
        covariance += (
            _ROUND_LOSS * _training_covariance(target, change / length) * variance / vqls.shots
        )
    covariance *= 0 if device.exact else max(fidelity, 0.01) ** -2

    left = float(np.sqrt(np.trace(covariance))) / length
    if left > _MOST_LEFT:
        key, own = ("vqls", vqls) if vqls.train_on == "device" else ("readout", readout)
        advice = raise_shots(f"{key}.shots", own.shots, (2 * left / _MOST_LEFT) ** 2)
        warnings.append(f"With so few shots, rounds of refinement may gain nothing. {advice}")
    # A start from earlier designs' solutions is worth about one round.
    count = most_rounds(vqls, later=later)
    gain = min(max(left, (1 - fidelity) / 2), 1.0) ** min(vqls.refinements, count)
    if vqls.tolerance and left:
        gain = max(gain, min(vqls.tolerance / relative_residual(system, start) / left, 1.0))
    covariance = gain**2 * system.outputs @ covariance @ system.outputs.T
    sem = _expected_sem(objective, system.outputs @ solution, covariance)
    warnings += [_FALLBACK] * (optimizer != vqls.optimizer)
    return Forecast(batches * count, True, len(estimator.probes), sem, warnings, optimizer)


def _batches(training: DeviceTraining) -> list[list[Request]]:
    schedule = training.schedule
    steps = {shots: training.step_requests(shots) for shots in set(schedule.steps)}
    audit = [training.survey_requests(schedule.audit)] if schedule.audit else []
    return [*(steps[shots] for shots in schedule.steps), *audit]


def _expected_sem(
    objective: Objective | None, outputs: np.ndarray, covariance: np.ndarray
) -> float:
    if objective is None:
        return float(np.sqrt(np.diag(covariance).max()))
    return standard_error(objective, outputs, covariance)


def _training_covariance(target: Target, state: np.ndarray) -> np.ndarray:
    """The outputs' covariance per unit of the cost's variance per shot: N |H^-1 slope|^2."""
    scale = target.gain / (target.normaliser @ state)
    slopes = scale * target.sensitivities(target.outputs(state))
    factors = splu(target.matrix.tocsc())
    responses = factors.solve(factors.solve(np.ascontiguousarray(slopes.T), trans="T"))
    responses -= np.outer(state, state @ responses)
    return _ALLOCATION_GAIN * state.size * responses.T @ responses
