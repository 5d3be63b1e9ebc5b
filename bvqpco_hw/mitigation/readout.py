"""Readout correction, applied to observables so that it stays linear and unbiased.

Frequencies are f = M p, where the confusion matrix M [read, prepared] is a Kronecker product over
the qubits (Bravyi et al., arXiv:2006.14044). So w . p = (M^-T w) . f, and the counts stay as they
are: nothing is clipped or resampled.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.estimators.counts import bit_counts
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.copies import Pooled
from bvqpco_hw.problems.tensors import ProductSum

_MIN_CONTRAST_SIGMAS = 5
"""Standard errors by which det M must exceed 0, or its inverse would be mostly noise."""
# How a confusion matrix [read, prepared] changes with the chance of misreading a 0, and a 1.
_SLOPES = np.array([[[-1, 0], [1, 0]], [[0, 1], [0, -1]]])


class UnreadableQubit(BvqpcoError):
    """A calibration found a qubit whose readings are no better than chance."""


class ReadoutCorrection:
    """Undoes each qubit's misreadings, taken as independent, and tracks their uncertainty."""

    def __init__(
        self, calibration: Mapping[int, np.ndarray], gaps: Mapping[int, np.ndarray] | None = None
    ) -> None:
        """Invert each qubit's confusion matrix.

        Args:
            calibration: Each physical qubit's counts, in shape (prepared, read).
            gaps: With copies, how each chain's chances of misreading a 0 and a 1 differ from
                those, in shape (2, chains).

        Raises:
            UnreadableQubit: If a qubit's readings of 0 and 1 cannot be told apart.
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
            self._shifts[qubit] = -sigmas[:, None, None] * (_SLOPES @ inverse)
            if gaps:
                departures.append(gaps[qubit] / sigmas[:, None])
        self.departures = np.vstack(departures) if gaps else None
        """The gaps in standard deviations, in the order of `response`."""

    def correct_weights(self, weights: ProductSum, qubits: Sequence[int]) -> ProductSum:
        """Turn weights w on the true outcomes into M^-T w, on the outcomes as they are read.

        Args:
            weights: The observables. M is a product over bits, so each axis is transformed alone.
            qubits: The physical qubit behind each measured bit, the most significant first.
        """
        by_axis = _split_by_axis(qubits, weights)

        def correct(axis: int, factors: np.ndarray) -> np.ndarray:
            for bit, qubit in enumerate(by_axis[axis]):
                factors = _apply(self._inverses[qubit].T, factors, bit)
            return factors

        return weights.map_factors(correct)

    def response(self, as_read: ProductSum, counts: Counts, qubits: Sequence[int]) -> np.ndarray:
        """Give the change in corrected means per standard deviation of each calibrated rate.

        For frequencies f, d(w . M^-1 f) = -(M^-T w) . dM M^-1 f.

        Args:
            as_read: k weights M^-T w, from `correct_weights`.
            counts: The counts to which they are applied.
            qubits: The physical qubit behind each measured bit.

        Returns:
            Shape (rows, k, 2 * calibrated qubits).
        """
        calibrated = list(self._shifts)
        changes = np.zeros((as_read.terms, counts.rows, len(calibrated), 2))
        axes = as_read.factors, counts.marginals(as_read), _split_by_axis(qubits, as_read)
        for factors, marginal, own in zip(*axes, strict=True):
            for bit, qubit in enumerate(own):
                moved = np.stack([_apply(m.T, factors, bit) for m in self._shifts[qubit]], axis=-1)
                changes[:, :, calibrated.index(qubit)] = marginal @ moved
        response = np.tensordot(as_read.coefficients, changes, 1).swapaxes(0, 1)
        return response.reshape(counts.rows, len(as_read), 2 * len(calibrated))

    def bit_values(self, qubit: int) -> np.ndarray:
        """Give the corrected weights of Z on one qubit, for a reading of 0 and of 1."""
        return np.asarray(self._inverses[qubit].T @ [1.0, -1.0])


def read_calibration(counts: Sequence[Counts], qubits: Sequence[int]) -> ReadoutCorrection:
    """Build the correction from a batch's own counts of all zeros and of all ones."""
    whole = [own.merged(np.zeros(own.rows, dtype=int)) for own in counts]
    weights = whole[0].chain_weights if isinstance(whole[0], Pooled) else np.ones(1)
    # Both have the axes (prepared, chain, bit, read).
    tallies = np.array([bit_counts(own.table, len(weights)) for own in whole])
    samples = tallies.sum(axis=-1, keepdims=True)
    pooled = np.tensordot(weights, tallies, (0, 1)) / np.tensordot(weights, samples, (0, 1))
    shots = np.array([own.shots for own in whole])
    confusion = {qubit: shots * pooled[:, bit] for bit, qubit in enumerate(qubits)}
    if len(weights) == 1:
        return ReadoutCorrection(confusion)
    gaps = (samples > 0) * (tallies / samples.clip(1) - pooled[:, None])
    return ReadoutCorrection(
        confusion, {qubit: gaps[[0, 1], :, bit, [1, 0]] for bit, qubit in enumerate(qubits)}
    )


def _split_by_axis(qubits: Sequence[int], weights: ProductSum) -> list[Sequence[int]]:
    ends = np.cumsum([0, *(length.bit_length() - 1 for length in weights.shape)])
    return [qubits[start:end] for start, end in pairwise(ends)]


def _apply(matrix: np.ndarray, vectors: np.ndarray, bit: int) -> np.ndarray:
    """Apply a 2 x 2 matrix to one bit, counted from the most significant, of each row."""
    halves = vectors.reshape(len(vectors) << bit, 2, vectors.shape[1] >> bit + 1)
    return (matrix @ halves).reshape(vectors.shape)
