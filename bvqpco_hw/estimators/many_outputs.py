"""The grouped readout of hundreds of outputs with a few entries each, such as `solve`'s unknowns.

An outcome of the Bell measurement with mask m stands for a pair i, j = i XOR m and a sign. It adds
sign (phi_i w_j + phi_j w_i) / 2 to <phi|rho|w>, which is zero for all but a few outputs. Written
out, those weights would have 8^n entries, so here they stay sparse. Mitigation would fill them in,
and so cannot be used.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.estimators.measurement import Tally
from bvqpco_hw.estimators.outcomes import Moments, Outcomes

MOST_DENSE_OUTPUTS = 256
"""With more outputs than this, the grouped readout keeps its weights sparse."""


@dataclass(frozen=True, eq=False)
class SparseTally(Tally):
    """A tally that keeps each circuit's weighted outcomes, in place of its covariance."""

    columns: list[sparse.csc_array]
    """For each circuit, sqrt(share) times the weights of the outcomes that occurred."""
    means: np.ndarray
    """Shape (circuits, quantities)."""
    scales: np.ndarray
    """Each circuit's 1 / (samples - 1); zero for probabilities."""

    def output_variances(self, jacobian: np.ndarray) -> np.ndarray:
        """Give each circuit's share of the variance of ratios with a common denominator."""
        own, common, variances = jacobian.diagonal(), jacobian[:, -1], []
        for column, mean in zip(self.columns, self.means, strict=True):
            bottom = column[[-1]].toarray()[0]
            squares, crossed = column.power(2).sum(axis=1)[:-1], (column @ bottom)[:-1]
            second = own**2 * squares + 2 * own * common * crossed + common**2 * (bottom @ bottom)
            variances.append(second - (own * mean[:-1] + common * mean[-1]) ** 2)
        return self.scales[:, None] * np.array(variances)


def tally_sparsely(
    vectors: np.ndarray, masks: np.ndarray, outcomes: Sequence[Outcomes]
) -> SparseTally:
    """Estimate <v|rho|w> for each row v, with its covariance, from one row of angles.

    Args:
        vectors: The outputs' phi and, last, w, in shape (k + 1, 2^n).
        masks: Each circuit's mask.
        outcomes: Each circuit's unmitigated counts.
    """
    rows, normaliser = sparse.csc_array(vectors), vectors[-1]
    columns, means, scales = [], [], []
    for mask, own in zip(masks.tolist(), outcomes, strict=True):
        assert own.raw is own, "A run with mitigation is refused before it begins."
        _, seen, shares = own.raw.entries
        _, first, sign = bell_basis(mask, normaliser.size.bit_length() - 1)
        i, j, half = first[seen], first[seen] ^ mask, sign[seen] * np.sqrt(shares) / 2
        column = rows[:, i] * (half * normaliser[j]) + rows[:, j] * (half * normaliser[i])
        columns.append(sparse.csc_array(column))
        means.append(column @ np.sqrt(shares))
        scales.append(1 / max(own.raw.shots[0] - 1, 1))
    mean, roots = np.array(means), np.sqrt(scales)
    spread = sparse.hstack([root * own for root, own in zip(roots, columns, strict=True)])
    covariance = (spread @ spread.T).toarray() - (mean.T * scales) @ mean
    total = Moments(mean.sum(axis=0)[None], covariance[None])
    return SparseTally(total, [], columns, mean, np.array(scales))
