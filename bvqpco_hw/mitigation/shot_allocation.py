"""How a batch's shots are shared between noise scales, twirls, references and calibration.

All amounts are samples, summed over the chains. The constants were tuned on `heat` on the
simulated Fez, and `benchmarks/mitigation.py` (`accuracy`, `few_shots`, `block`) would show a
poor choice as a larger standard error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.estimators.measurement import allocate

_CALIBRATION_SHARE = 0.04
_WIDE_CALIBRATION_SHARE = 0.1
"""Local terms of a wide circuit are near their floor, where a misreading counts most. At 4% the
calibration gave a third of the `block` readout's variance."""
_REFERENCE_SHARE = 0.1
_AFFORDABLE = 2.5
"""How many times its usual share either may take of a small batch."""
_FEWEST_CALIBRATION_SHOTS = 100
"""For each of its two circuits."""
_MOST_CALIBRATION_ROWS = 128
_FEWEST_REFERENCE_SHOTS = 50
_FEWEST_REFERENCES = 4
_MOST_REFERENCES = 160
_TWIRL_SHOTS = 500
"""Twirls of this many samples scatter by much less than their samples do."""
_TWIRL_EXECUTIONS = 50
_TWIRLS_PER_ROOT = 0.1
_FEW_ROWS = 9
_MOST_TWIRLS = 16_384
"""Twirls take time to load, so their number grows only with the root of shots times rows."""


@dataclass(frozen=True)
class ShotAllocation:
    """What one batch sets aside, within its own shots."""

    calibration: int
    """The samples of the batch's own readout calibration; 0 if it cannot afford one."""
    references: int
    """How many Clifford reference circuits run at each noise scale."""
    reference_shots: int
    """The samples of one reference at one scale."""
    twirl_shots: int
    """About how many samples each twirl gets. Services run all rows of a job equally often."""


def allocate_batch(
    total: int,
    *,
    spare: int,
    varied: int,
    rows: int,
    calibrate: bool,
    wide: bool,
    scales: int,
    min_shots: int,
    chains: int,
) -> ShotAllocation:
    """Set aside a batch's calibration and references, as far as it can afford them.

    Args:
        total: The samples of all its mitigated rows.
        spare: Those that are left once every row has the least that it can run with.
        varied: The samples that references and twirls are sized by.
        rows: How many rows are folded or twirled.
        calibrate: Whether it should measure its own readout errors.
        wide: Whether it is a readout whose products are expected to show their own rates.
        scales: At how many noise scales references run; 0 for none.
        min_shots: The fewest samples of one circuit.
        chains: How many chains run each circuit side by side.
    """
    twirls = min(_TWIRLS_PER_ROOT * math.sqrt(varied * max(rows, _FEW_ROWS)) + 1, _MOST_TWIRLS)
    twirl_shots = max(_TWIRL_SHOTS, _TWIRL_EXECUTIONS * chains, min_shots, int(varied / twirls))
    wanted = (_WIDE_CALIBRATION_SHARE if wide else _CALIBRATION_SHARE) * total
    calibration = min(int(wanted), _MOST_CALIBRATION_ROWS * twirl_shots)
    calibration = max(calibration, 2 * _FEWEST_CALIBRATION_SHOTS, 2 * min_shots)
    if not calibrate or calibration > min(_AFFORDABLE * _CALIBRATION_SHARE * total, spare):
        calibration = 0
    if not scales:
        return ShotAllocation(calibration, 0, 0, twirl_shots)
    share = min(_REFERENCE_SHARE * varied / scales, _MOST_REFERENCES * twirl_shots)
    count = max(round(share / twirl_shots), _FEWEST_REFERENCES)
    each = max(int(share / count), _FEWEST_REFERENCE_SHOTS, min_shots)
    if count * each > min(_AFFORDABLE * share, (spare - calibration) / scales):
        count = 0
    return ShotAllocation(calibration, count, each, twirl_shots)


def take_out(shots: Sequence[np.ndarray], floors: Sequence[int], amount: int) -> list[np.ndarray]:
    """Take shots from rows, in proportion to what each has above its request's floor."""
    if not amount:
        return list(shots)
    spare = [np.maximum(own - floor, 0) for own, floor in zip(shots, floors, strict=True)]
    taken = allocate(amount, np.concatenate(spare).astype(float), 0)
    cuts = np.split(taken, np.cumsum([len(own) for own in shots]))
    return [own - cut for own, cut in zip(shots, cuts, strict=False)]


def split_by_scale(shots: np.ndarray, shares: np.ndarray, min_shots: int) -> np.ndarray:
    """Share each row's shots between the scales, in shape (scales, rows)."""
    spare = np.maximum(shots - len(shares) * min_shots, 0)
    parts = np.outer(shares, spare).astype(np.int64)
    parts[0] += spare - parts.sum(axis=0)
    return parts + min_shots


def count_twirls(shots: Sequence[np.ndarray], size: int, min_shots: int) -> list[np.ndarray]:
    """Give each row of some requests twirls of about `size` shots.

    Their number follows from the sum of the shots alone, so a plan knows it.
    """
    every = np.concatenate(shots)
    counts = allocate(round(every.sum() / size), np.maximum(every / size - 1, 0), 1)
    counts = np.minimum(counts, every // min_shots).clip(1)
    return np.split(counts, np.cumsum([len(own) for own in shots[:-1]], dtype=int))


def split_rows(shots: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each row into so many equal parts, and give each part's row and shots."""
    owners = np.repeat(np.arange(len(shots)), counts)
    places = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    each, extra = np.divmod(shots, counts)
    return owners, each[owners] + (places < extra[owners])
