"""Readout correction, applied to observables so that it stays linear and unbiased."""

from collections.abc import Mapping, Sequence

import numpy as np

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.copies import Pooled

_MIN_CONTRAST_SIGMAS = 5
# How a confusion matrix [read, prepared] changes with the chance of misreading a 0, and a 1.
_SLOPES = np.array([[[-1, 0], [1, 0]], [[0, 1], [0, -1]]])


class UnreadableQubit(BvqpcoError):
    """A calibration found a qubit whose readings are no better than chance."""


class ReadoutCorrection:
    """Undoes each qubit's misreadings, taken as independent, and tracks their uncertainty."""

    def __init__(
        self, calibration: Mapping[int, np.ndarray], gaps: Mapping[int, np.ndarray] | None = None
    ) -> None:
        """Take each physical qubit's counts, as a table [prepared, read].

        With copies, `gaps` says how each chain's two rates differ from these, as (2, chains).
        """
        from mitiq.rem import generate_inverse_confusion_matrix

        self._inverses: dict[int, np.ndarray] = {}
        self._shifts: dict[int, np.ndarray] = {}
        departures = []
        for qubit, counts in sorted(calibration.items()):
            shots = np.sum(counts, axis=1)
            misread = np.array([counts[0][1], counts[1][0]])
            rates = misread / shots
            # Half a count keeps a rate that was never seen from being certain.
            smoothed = (misread + 0.5) / (shots + 1)
            sigmas = np.sqrt(smoothed * (1 - smoothed) / shots)
            if 1 - rates.sum() < _MIN_CONTRAST_SIGMAS * np.hypot(*sigmas):
                raise UnreadableQubit(
                    f"The calibration shows that qubit {qubit} cannot tell 0 from 1, so its "
                    "readout cannot be corrected. Calibrate with more shots or use another device."
                )
            inverse = generate_inverse_confusion_matrix(1, *rates)
            self._inverses[qubit] = inverse
            self._shifts[qubit] = -sigmas[:, None, None] * (inverse @ _SLOPES)
            if gaps:
                departures.append(gaps[qubit] / sigmas[:, None])
        self.departures = np.vstack(departures) if gaps else None
        """The gaps in standard deviations, in the order of `shifts`."""

    def correct_weights(self, weights: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        """Turn weights on the true outcomes into weights on the outcomes as they are read."""
        for bit, qubit in enumerate(qubits):
            weights = _apply(self._inverses[qubit].T, weights, bit)
        return weights

    def shifts(self, frequencies: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
        """How corrected probabilities move per standard deviation of each calibrated rate.

        The shape is (rows, outcomes, 2 * calibrated qubits); d(M^-1 f) = -M^-1 dM M^-1 f.
        """
        for bit, qubit in enumerate(qubits):
            frequencies = _apply(self._inverses[qubit], frequencies, bit)
        calibrated = list(self._shifts)
        shifts = np.zeros((*frequencies.shape, len(calibrated), 2))
        for bit, qubit in enumerate(qubits):
            for rate, shift in enumerate(self._shifts[qubit]):
                shifts[:, :, calibrated.index(qubit), rate] = _apply(shift, frequencies, bit)
        return shifts.reshape(*frequencies.shape, -1)


def read_calibration(counts: Sequence[Counts], qubits: Sequence[int]) -> ReadoutCorrection:
    """Correct by a batch's own counts of all zeros and of all ones."""
    whole = [own.merged(np.zeros(1, dtype=int)) for own in counts]
    tables = np.array([own.shots @ own.frequencies() for own in whole])
    confusion = {qubit: _marginal(tables, bit) for bit, qubit in enumerate(qubits)}
    if not (pooled := [own.gaps()[0] for own in whole if isinstance(own, Pooled)]):
        return ReadoutCorrection(confusion)
    gaps = {
        qubit: _marginal(np.array(pooled), bit)[[0, 1], :, [1, 0]]
        for bit, qubit in enumerate(qubits)
    }
    return ReadoutCorrection(confusion, gaps)


def _marginal(tables: np.ndarray, bit: int) -> np.ndarray:
    """Sum the last axis over all bits of an outcome but one."""
    return tables.reshape(*tables.shape[:-1], 1 << bit, 2, -1).sum(axis=(-3, -1))


def _apply(matrix: np.ndarray, vectors: np.ndarray, bit: int) -> np.ndarray:
    """Apply a 2 x 2 matrix to one bit, counted from the most significant, of each row."""
    return (matrix @ vectors.reshape(len(vectors) << bit, 2, -1)).reshape(vectors.shape)
