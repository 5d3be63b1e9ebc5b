"""From measured outputs to a trial's result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.vqls.notices import digit_notices
from bvqpco_hw.vqls.propagation import Objective, standard_error
from bvqpco_hw.vqls.result import TrialResult


@dataclass(frozen=True, eq=False)
class Estimate:
    """Outputs, and the covariance of each of their errors."""

    outputs: np.ndarray
    """Shape (k,), in the problem's units. Each covariance has shape (k, k)."""
    readout: np.ndarray
    """From the readout's shots and its calibration."""
    training: np.ndarray
    """From angles that are not the best, and from an ansatz that falls short."""
    bias: np.ndarray | None = None
    """From the device's bias that mitigation leaves; None if it was not measured."""
    raw: tuple[np.ndarray, np.ndarray] | None = None
    """The outputs and the readout's covariance without mitigation; None if there was none."""


def bias_covariance(*responses: np.ndarray | None) -> np.ndarray | None:
    """Add the responses to a device's bias that were measured, each of shape (outputs, m)."""
    squares = [response @ response.T for response in responses if response is not None]
    return np.sum(squares, axis=0) if squares else None


def conclude(
    estimate: Estimate,
    objective: Objective | None,
    *,
    error_constant: float | None,
    warnings: list[str],
    **fields: Any,
) -> TrialResult:
    """Carry the errors through the objective: sem^2 = readout_sem^2 + training_sem^2.

    Args:
        estimate: The outputs and their covariances.
        objective: The cost of the outputs; None makes it zero.
        error_constant: The paper's c. If given, training_sem = c sqrt(C_g log2 N) instead.
        warnings: Those so far.
        **fields: The rest of the `TrialResult`.
    """
    outputs, readout, training = estimate.outputs, estimate.readout, estimate.training
    cost_of, raw, bias = objective or (lambda _: 0.0), estimate.raw, estimate.bias
    readout_sem = standard_error(cost_of, outputs, readout)
    training_sem = standard_error(cost_of, outputs, training)
    if error_constant:
        level = max(fields["vqls_cost"], fields["vqls_cost_sem"]) * fields["ansatz"]["qubits"]
        own, training_sem = training_sem, float(error_constant * np.sqrt(level))
        training = training * (training_sem / own) ** 2 if own else training
    cost, sem = float(cost_of(outputs)), float(np.hypot(readout_sem, training_sem))
    digits = digit_notices(outputs, readout + training, (cost, sem) if objective else None)
    return TrialResult(
        cost=cost,
        sem=sem,
        readout_sem=readout_sem,
        training_sem=training_sem,
        outputs=outputs.tolist(),
        output_covariance=(readout + training).tolist(),
        raw_cost=float(cost_of(raw[0])) if raw else None,
        raw_sem=standard_error(cost_of, raw[0], raw[1] + training) if raw else None,
        warnings=warnings + digits,
        systematic=None if bias is None else standard_error(cost_of, outputs, bias),
        output_systematic=None if bias is None else bias.tolist(),
        **fields,
    )
