"""How a batch's shots are shared between scales, twirls, references and calibration."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.estimators.measurement import allocate

_CALIBRATION_SHARE = 0.04
_REFERENCE_SHARE = 0.1
_FEWEST_CALIBRATION_SHOTS = 100
"""For each of its two circuits."""
_FEWEST_REFERENCE_SHOTS = 50
_FEWEST_REFERENCES = 4
_MOST_REFERENCES = 160
_MOST_CALIBRATION_ROWS = 128
_AFFORDABLE = 2.5
"""How many times its usual share either may take of a small batch."""
_ROW_SHOTS = 500
"""Twirls of this many shots scatter by much less than their shots do."""
_ROW_EXECUTIONS = 50
_TWIRLS_PER_ROOT = 0.1
_FEW_ROWS = 9
_MOST_TWIRLS = 16_384
"""Twirls take time to load, so their number grows only with the root of shots times rows."""


@dataclass(frozen=True)
class Allotment:
    """What one batch sets aside, within its own shots."""

    calibration: int
    """The shots of the batch's own readout calibration; 0 if it cannot afford one."""
    references: int
    reference_shots: int
    """For one reference at one scale."""
    row_shots: int
    """About how many shots each twirl gets. Services run all rows of a job equally often."""


def allot(
    total: int, spare: int, rows: int, *, calibrate: bool, scales: int, min_shots: int, chains: int
) -> Allotment:
    """Divide the `total` samples of some `rows`, which need all but `spare` to run at all.

    References run at this many `scales`, which is 0 for none.
    """
    twirls = min(_TWIRLS_PER_ROOT * math.sqrt(total * max(rows, _FEW_ROWS)) + 1, _MOST_TWIRLS)
    row_shots = max(_ROW_SHOTS, _ROW_EXECUTIONS * chains, min_shots, int(total / twirls))
    calibration = min(int(_CALIBRATION_SHARE * total), _MOST_CALIBRATION_ROWS * row_shots)
    calibration = max(calibration, 2 * _FEWEST_CALIBRATION_SHOTS, 2 * min_shots)
    if not calibrate or calibration > min(_AFFORDABLE * _CALIBRATION_SHARE * total, spare):
        calibration = 0
    if not scales:
        return Allotment(calibration, 0, 0, row_shots)
    share = min(_REFERENCE_SHARE * total / scales, _MOST_REFERENCES * row_shots)
    count = max(round(share / row_shots), _FEWEST_REFERENCES)
    each = max(int(share / count), _FEWEST_REFERENCE_SHOTS, min_shots)
    if count * each > min(_AFFORDABLE * share, (spare - calibration) / scales):
        count = 0
    return Allotment(calibration, count, each, row_shots)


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
