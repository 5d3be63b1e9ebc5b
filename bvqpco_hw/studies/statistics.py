"""Confidence intervals across a handful of seeds. The seed is the independent unit."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields
from statistics import fmean, stdev

from scipy.special import betaincinv, stdtrit

from bvqpco_hw.ledger.records import Provenance
from bvqpco_hw.studies.records import Cell, Estimate, Group

_TAIL = 0.025


def _student(count: int) -> float:
    return float(stdtrit(count - 1, 1 - _TAIL))


def estimate_mean(values: Sequence[float]) -> Estimate:
    """Give Student's interval."""
    mean, count = fmean(values), len(values)
    if count == 1:
        return Estimate(mean, None, None, 1)
    half = _student(count) * stdev(values) / math.sqrt(count)
    return Estimate(mean, mean - half, mean + half, count)


def estimate_size(values: Sequence[float]) -> Estimate:
    """Estimate the mean of a quantity that is never negative, and is now and then large.

    A few seeds tend to miss the large values, so Student's upper end is too low. It is taken on
    the logarithm of the mean instead.
    """
    plain = estimate_mean(values)
    if plain.low is None or plain.high is None or plain.value <= 0:
        return plain
    high = plain.value * math.exp(plain.high / plain.value - 1)
    return Estimate(plain.value, max(plain.low, 0.0), high, plain.seeds)


def estimate_rms(values: Sequence[float]) -> Estimate:
    """Pool root-mean-square values."""
    square = estimate_size([value**2 for value in values])
    low, high = (end and math.sqrt(end) for end in (square.low, square.high))
    return Estimate(math.sqrt(square.value), low, high, square.seeds)


def estimate_share(shares: Sequence[float], trials: int) -> Estimate:
    """Give Korn and Graubard's interval for a share of `trials` that are clustered by seed.

    It is Clopper and Pearson's, for as many independent trials as the seeds' spread is worth.
    """
    share, count = fmean(shares), len(shares)
    if count == 1:
        return Estimate(share, None, None, 1)
    variance = stdev(shares) ** 2 / count
    worth = share * (1 - share) / variance if variance else trials
    size = min(worth, trials) * (_student(trials) / _student(count)) ** 2
    hits, misses = share * size, (1 - share) * size
    low = float(betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return Estimate(share, low, high, count)


def summarise_group(cells: Sequence[Cell]) -> Group:
    """Summarise the cells of one setting."""
    done = [cell for cell in cells if cell.state == "done"]
    first, states = (done or cells)[0], Counter(cell.state for cell in cells)
    resolved = sum(cell.resolved for cell in done)

    def across(metric: str, estimate: Callable[[list[float]], Estimate]) -> Estimate | None:
        values = [value for cell in done if (value := getattr(cell, metric)) is not None]
        return estimate(values) if values else None

    return Group(
        **{item.name: getattr(first, item.name) for item in fields(Provenance)},
        sweep=first.sweep,
        axes=first.axes,
        done=states["done"],
        failed=states["failed"],
        pending=states["pending"],
        baseline_regret=first.baseline_regret,
        regret=across("regret", estimate_size),
        bias=across("bias", estimate_mean),
        rms_error=across("rms_error", estimate_rms),
        coverage=across("coverage", lambda shares: estimate_share(shares, resolved)),
        systematic=across("systematic", estimate_rms),
        total_coverage=across("total_coverage", lambda shares: estimate_share(shares, resolved)),
        hypervolume=across("hypervolume", estimate_mean),
        shots=across("shots", estimate_size),
        usd=across("usd", estimate_size),
    )
