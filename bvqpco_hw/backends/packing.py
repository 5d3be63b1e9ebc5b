"""Jobs for services that give all circuits of a job the same number of shots.

A circuit that needs more shots than its neighbours is repeated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bvqpco_hw.backends.contract import Piece
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.errors import InputError

_MAX_JOBS = 100_000
# Rounding an optimal allocation of shots inflates the variance, and finer repeats inflate it less.
# Only an inflation that is not tolerable is worth another job.
_TOLERABLE = 1.25
_ROW_SHOTS = 10
"""What a row counts for, in shots, since a QPU takes time to load each. This is assumed."""
_ROW_SHARE = 0.1
"""What it counts for to run every row once more, as a share of the variance, in a large job."""
_LARGE = 500
_FEW_REPEATS = 1.5


@dataclass(frozen=True, kw_only=True)
class JobLimits:
    """What one job may hold."""

    executions: int
    """Shots, summed over all rows."""
    rows: int
    """Circuits, repeats included."""
    min_shots: int = 1
    max_shots: int
    """The range of the job's one shot count."""

    @property
    def capacity(self) -> int:
        """The most shots that fit."""
        return min(self.executions, self.rows * self.max_shots)


class _Fit(NamedTuple):
    intolerable: bool
    loss: float
    shots: int
    repeats: np.ndarray


def pack_equal_shots(requests: Sequence[Request], limits: JobLimits) -> list[list[Piece]]:
    """Split requests into few jobs, each with one shot count and one piece per request.

    No more shots are used than were asked for, except to lift a row to the device's minimum.
    """
    if not requests:
        return []
    owners = np.concatenate([np.full(len(r.shots), i) for i, r in enumerate(requests)])
    rows = np.concatenate([np.arange(len(r.shots)) for r in requests])
    wanted = np.maximum(np.concatenate([r.shots for r in requests]), limits.min_shots)
    if wanted.sum(dtype=float) > _MAX_JOBS * limits.capacity:
        raise InputError(
            f"{wanted.sum(dtype=float):.3g} shots would take over {_MAX_JOBS:,} jobs on this "
            "device. Ask for fewer shots."
        )
    jobs = []
    for members, shares in _fill(wanted, limits):
        for repeated, shots in _equalise(members, shares, limits):
            repeated.sort()
            groups = np.split(repeated, np.flatnonzero(np.diff(owners[repeated])) + 1)
            jobs.append([Piece(int(owners[g[0]]), rows[g], np.full(len(g), shots)) for g in groups])
    return jobs


def _fill(wanted: np.ndarray, limits: JobLimits) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Fill jobs with rows of like size, listing each job's rows and their shots in it."""
    job: dict[int, int] = {}
    room = limits.capacity
    for row in np.argsort(wanted, kind="stable"):
        left = int(wanted[row])
        while left >= limits.min_shots:
            job[row] = min(left, room)
            left, room = left - job[row], room - job[row]
            if room < limits.min_shots or len(job) == limits.rows:
                yield np.array(list(job)), np.array(list(job.values()))
                job, room = {}, limits.capacity
    if job:
        yield np.array(list(job)), np.array(list(job.values()))


def _equalise(
    members: np.ndarray, wanted: np.ndarray, limits: JobLimits
) -> Iterator[tuple[np.ndarray, int]]:
    """Give rows one shot count, with as few repeats as keep their proportions."""
    total = int(wanted.sum())
    shots = min(total // len(wanted), limits.max_shots)
    per_row = max(_ROW_SHOTS / total, _ROW_SHARE / max(len(wanted), _LARGE))

    def fit(shots: int) -> _Fit:
        repeats = _apportion(wanted / shots, min(total // shots, limits.rows))
        inflation = float(np.sum(wanted / (repeats * shots) * wanted)) / total
        loss = inflation * (1 + per_row * repeats.sum())
        return _Fit(inflation > _TOLERABLE, loss, shots, repeats)

    # Rows that ask for small multiples of the least of them are served exactly, as planned.
    least, few = int(wanted.min()), min(_FEW_REPEATS * len(wanted), limits.rows)
    if least <= shots and total // least <= few and not (wanted % least).any():
        yield np.repeat(members, wanted // least), least
        return
    options = [fit(min(least, shots))]
    while shots >= limits.min_shots:
        options.append(last := fit(shots))
        count = int(last.repeats.sum())
        best = min(options, key=lambda option: option[:2])
        if count == limits.rows or (not best.intolerable and 1 + per_row * count >= best.loss):
            break
        shots = min(shots - 1, total // min(count + count // 8 + 1, limits.rows))
    intolerable, _, shots, repeats = min(options, key=lambda option: option[:2])
    small = wanted < np.sqrt(float(wanted.min()) * float(wanted.max()))
    if not intolerable or not small.any():
        yield np.repeat(members, repeats), shots
    else:
        yield from _equalise(members[small], wanted[small], limits)
        yield from _equalise(members[~small], wanted[~small], limits)


def _apportion(ideal: np.ndarray, count: int) -> np.ndarray:
    """Round to whole numbers, at least 1, that sum to `count`: the largest remainder method."""
    excess = np.maximum(ideal - 1, 1e-12)
    quotas = 1 + excess * (count - len(ideal)) / excess.sum()
    repeats = quotas.astype(int)
    repeats[np.argsort(repeats - quotas, kind="stable")[: count - repeats.sum()]] += 1
    return repeats
