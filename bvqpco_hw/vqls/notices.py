"""What a user should know about a trial's result, and what would improve it."""

import math

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, LayeredAnsatz, MultigridAnsatz, UserAnsatz
from bvqpco_hw.estimators.readout import RESOLVED_AT, Reading
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.trainer import Verdict

_DROWNED = 0.4
"""The fidelity under which a readout warns. It changes no number."""
_OUT_OF_REACH = 1e13
"""More shots than any device could run."""
_NEGLIGIBLE = 1e-6
"""A relative error of the outputs that needs no warning, whatever the cost."""


def raise_shots(key: str, shots: int, factor: float) -> str:
    """Advise `factor` times the shots, to one digit."""
    wanted = shots * max(factor, 3)
    if not wanted < _OUT_OF_REACH:
        return (
            f"It would take over {_OUT_OF_REACH:.0e} {key}: the system is too ill-conditioned "
            "for shots. Precondition it, or use an exact device."
        )
    unit = 10 ** math.floor(math.log10(wanted))
    return f"Raise {key} to about {math.ceil(wanted / unit) * unit:,} or more."


def training_advice(verdict: Verdict, settings: VqlsSettings, ansatz: Ansatz) -> str:
    """Say what would make training converge."""
    if verdict.advice:
        return verdict.advice
    if isinstance(ansatz, MultigridAnsatz):
        return 'Raise vqls.threshold, or use vqls.ansatz = "brick".'
    shallow = verdict.confined or ansatz.freedom < 2**ansatz.qubits - 1
    if isinstance(ansatz, UserAnsatz) and settings.train_on == "simulator":
        return "Raise vqls.restarts, or give your ansatz more layers."
    if isinstance(ansatz, UserAnsatz) and shallow:
        advice = raise_shots("vqls.shots", settings.shots, max(verdict.shortfall, 10))
        return f"If your ansatz converges on the simulator, it lacks only shots. {advice}"
    if shallow and isinstance(ansatz, LayeredAnsatz):
        layers = max(LayeredAnsatz.covering(ansatz.qubits, 2).layers, ansatz.layers + 2)
        return (
            "The ansatz may be unable to reach the solution: it needs more layers. "
            f'Try vqls.layers = {layers} with vqls.ansatz = "brick".'
        )
    if settings.train_on == "simulator":
        return "Raise vqls.restarts, vqls.iterations or vqls.layers."
    if verdict.shortfall > 1:
        advice = raise_shots("vqls.shots", settings.shots, verdict.shortfall)
        return f"The shots do not resolve the system's softest direction. {advice}"
    return "Raise vqls.shots or vqls.iterations, or use more layers."


def training_notices(
    verdict: Verdict, reason: str, settings: VqlsSettings, ansatz: Ansatz
) -> list[str]:
    """Flag a solve that did not converge."""
    if verdict.converged:
        return []
    return [
        f"VQLS did not converge ({reason}), so its error may exceed the standard error. "
        + training_advice(verdict, settings, ansatz)
    ]


def readout_notices(method: str, *, fidelity: float) -> list[str]:
    """Flag a readout that loses the sign or the signal."""
    notices = []
    if method == "swap":
        notices.append(
            "The SWAP test measures squared overlaps and loses the sign: each output's measured "
            'part is taken to be positive. readout.method = "interference" keeps it.'
        )
    if fidelity < _DROWNED:
        notices.append(
            f"Noise has drowned the signal: fewer than {_DROWNED:.0%} of the readout's shots are "
            "expected to be free of errors. Use a smaller grid or a quieter device."
        )
    return notices


def resolution_notices(reading: Reading, settings: ReadoutSettings, overlap: float) -> list[str]:
    """Flag an unresolved readout, given the state's overlap with the normaliser."""
    signal = overlap if settings.method == "hadamard" else overlap**2
    advice = "It is below the device's noise, which more shots would not lower."
    if signal > 2 * reading.floor:
        factor = (2 * RESOLVED_AT * reading.denominator_error / (signal - reading.floor)) ** 2
        advice = raise_shots("readout.shots", settings.shots, factor)
    return [
        "The readout's denominator cannot be told from zero, so this value is not resolved. "
        f"{advice} Refinement (vqls.refinements) needs no denominator."
    ]


def digit_notices(
    outputs: np.ndarray, covariance: np.ndarray, cost: tuple[float, float] | None
) -> list[str]:
    """Flag a result that its 95% interval swamps. `cost` is its value and standard error."""
    size, error = float(np.linalg.norm(outputs)), math.sqrt(max(np.trace(covariance), 0))
    # A least-squares cost is zero at its best, however well its outputs are known.
    if error <= _NEGLIGIBLE * size:
        return []
    size, error = cost or (size, error)
    if 2 * error <= abs(size):
        return []
    return [
        f"No significant digit of the {'cost' if cost else 'solution'} is known: its size is "
        f"{abs(size):.2g}, and its standard error {error:.2g}."
    ]
