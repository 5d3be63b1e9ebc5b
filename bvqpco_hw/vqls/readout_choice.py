"""readout.method = "auto": the method with the least expected error on a device.

The choice is made before anything is solved, so each method is judged on a few stand-in states.
They lean towards the vectors that the readout measures, as a solution does, and are otherwise
random.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.statevector import evolve
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import Probe, allocate
from bvqpco_hw.estimators.readout import Readout, shot_shares
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.vqls.readout_shots import check_readout_shots
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings

_STAND_INS = 24
_LEAN = 0.5
"""A stand-in's parts along an output and at random are this long; along the normaliser, 1."""
_MARGIN = 1.2
"""The forecast is rough. Between errors closer than this, the fewer circuits win."""
_UNEVEN = 0.08
"""The bias per chance of an error, from noise that is not uniform, as simulated on Fez."""
_MOST_GROUPS = 256
_BIAS_LEFT = 0.2
"""The share of a bias that extrapolation leaves."""


@dataclass(frozen=True)
class ReadoutChoice:
    """A method, and why, for people."""

    method: str
    reason: str


def choose_readout(
    target: Target,
    ansatz: Ansatz,
    settings: ReadoutSettings,
    device: DeviceTraits,
    overhead: Callable[[float], float] | None = None,
) -> ReadoutChoice:
    """Choose between the two methods that keep the sign and control nothing.

    `overhead` is given if readouts are extrapolated: it widens the error at a circuit's fidelity.
    """
    if not target.functionals.any():
        return ReadoutChoice("interference", "nothing needs measuring")
    circuits = 2 * int(target.functionals.any(axis=1).sum()) + 1
    groups = _count_groups(target)
    if device.exact:
        # The grouped denominator is a difference of probabilities, so it rounds sooner.
        fewer = 4 * groups <= circuits
        return ReadoutChoice("grouped" if fewer else "interference", "every method is exact here")
    errors, smaller = {}, "grouped" if groups < circuits else "interference"
    for method in ("interference", "grouped")[: 1 + (groups <= max(circuits, _MOST_GROUPS))]:
        with suppress(InputError):
            probes = Readout(target, ansatz, method).probes
            check_readout_shots(probes, settings, device)
            errors[method] = _expected_error(target, ansatz, probes, settings, device, overhead)
    if len(errors) < 2:
        return ReadoutChoice(
            next(iter(errors), smaller), "the other method needs too many circuits"
        )
    ratio = errors["interference"] / errors["grouped"]
    if ratio > _MARGIN:
        return ReadoutChoice("grouped", f"interference would err {ratio:.1f} times as much")
    if ratio < 1 / _MARGIN:
        return ReadoutChoice("interference", f"grouped would err {1 / ratio:.1f} times as much")
    return ReadoutChoice(smaller, "the other method would err about as much, in more circuits")


def _count_groups(target: Target) -> int:
    used = np.flatnonzero(target.functionals.any(axis=0) | (target.normaliser != 0))
    seen = np.zeros(target.rhs.size, dtype=bool)
    for index in np.flatnonzero(target.normaliser):
        seen[used ^ index] = True
    return int(seen.sum())


def _stand_ins(target: Target) -> np.ndarray:
    rng, size = np.random.default_rng(0), target.rhs.size
    outputs = target.functionals[target.functionals.any(axis=1)]
    leaning = outputs[np.arange(_STAND_INS) % len(outputs)].T * rng.choice([-1, 1], _STAND_INS)
    states = np.repeat(target.normaliser[:, None], _STAND_INS, axis=1)
    for part in (leaning, rng.normal(size=(size, _STAND_INS))):
        across = part - np.outer(target.normaliser, target.normaliser @ part)
        states += _LEAN * across / np.maximum(np.linalg.norm(across, axis=0), 1e-300)
    return states / np.linalg.norm(states, axis=0)


def _expected_error(
    target: Target,
    ansatz: Ansatz,
    probes: list[Probe],
    settings: ReadoutSettings,
    device: DeviceTraits,
    overhead: Callable[[float], float] | None,
) -> float:
    """The RMS of bias and shot noise, per unit length of an output's vector.

    Uniform outcomes after an error bias a ratio little, if its circuits are equally fragile. The
    rest of the noise biases it in proportion to the chance of an error.
    """
    states = _stand_ins(target)
    fidelities = [device.fidelity(probe.template) if device.fidelity else 1.0 for probe in probes]
    tables = []
    for probe, fidelity in zip(probes, fidelities, strict=True):
        angles = np.concatenate([np.zeros(ansatz.parameters), probe.constants])
        squares = abs(evolve(states, probe.template.gates[len(ansatz.gates) :], angles)) ** 2
        tables.append(fidelity * squares + (1 - fidelity) / len(squares))
    weights = [probe.weights.dense() for probe in probes]
    means = [own @ table for own, table in zip(weights, tables, strict=True)]
    total = np.sum(means, axis=0)
    ratios = total[:-1] / total[-1]
    bias = ratios - target.functionals @ states / (target.normaliser @ states)

    spreads = []
    for own, table, mean in zip(weights, tables, means, strict=True):
        top, bottom = own[:-1], own[-1]
        second = top**2 @ table - 2 * ratios * (top * bottom @ table)
        second += ratios**2 * (bottom**2 @ table)
        variance = second - (mean[:-1] - ratios * mean[-1]) ** 2
        spreads.append(np.sqrt(np.mean(np.maximum(variance, 0) / total[-1] ** 2, axis=1)))
    shots = allocate(settings.shots, shot_shares(np.array(spreads)), device.least_shots)
    lengths = np.linalg.norm(target.functionals, axis=1)
    variances = (1 / shots) @ np.square(spreads)
    squared = (np.sqrt(np.mean(bias**2, axis=1)) + _UNEVEN * (1 - max(fidelities)) * lengths) ** 2
    if overhead:
        variances, squared = variances * overhead(min(fidelities)) ** 2, squared * _BIAS_LEFT**2
    return float(np.sqrt(np.mean((variances + squared)[lengths > 0] / lengths[lengths > 0] ** 2)))
