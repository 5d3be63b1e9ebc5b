"""From stored trials, a run's own and earlier runs', to what the search observes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from bvqpco_hw.ledger.records import Design, EarlierTrial, TrialRecord
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.settings import SearchSettings
from bvqpco_hw.vqls.result import TrialResult

# An earlier design this far out of bounds, in ranges of a variable, still replaces a Sobol one.
_NEAR = 0.5


def merge_repeats(design: Design, results: Sequence[TrialResult], *, warm: bool) -> Observation:
    """Average a design's evaluations.

    They may share their training error, if they began from the same angles or if it is a
    shortfall. It is then kept whole, as is the device's bias.
    """
    variance = float(np.mean([result.sem**2 for result in results]))
    short = any(result.falls_short for result in results)
    shared = float(np.mean([r.training_sem**2 for r in results])) if warm or short else 0.0
    kept = min(shared / variance, 1.0) if variance > 0 else 0.0
    shrink = kept + (1 - kept) / len(results)
    biases = [result.systematic**2 for result in results if result.systematic is not None]
    spreads = [r.output_systematic for r in results if r.output_systematic is not None]
    return Observation(
        design,
        float(np.mean([result.cost for result in results])),
        float(np.sqrt(shrink * variance)),
        np.mean([result.outputs for result in results], axis=0).tolist(),
        (shrink * np.mean([result.output_covariance for result in results], axis=0)).tolist(),
        float(np.sqrt(np.mean(biases))) if biases else None,
        np.mean(spreads, axis=0).tolist() if spreads else None,
        shared=short * kept / shrink,
    )


def observe_designs(
    trials: Iterable[TrialRecord], result: Callable[[int], TrialResult | None], *, warm: bool
) -> Iterator[tuple[list[TrialRecord], Observation | None]]:
    """Give each design's ended trials, and their average unless none has a usable cost."""
    ended = (trial for trial in trials if trial.state != "running")
    for _, group in groupby(ended, key=lambda trial: trial.point):
        repeats = list(group)
        results = [found for t in repeats if t.resolved and (found := result(t.index))]
        yield repeats, merge_repeats(repeats[0].design, results, warm=warm) if results else None


def observe_earlier(trial: EarlierTrial) -> Observation:
    """Give an earlier run's design as the search takes it."""
    measured = trial.cost, trial.sem, list(trial.outputs.values()), trial.output_covariance
    bias = trial.systematic, trial.output_systematic
    return Observation(trial.design, *measured, *bias, guide=trial.guide, shared=trial.shared)


def count_sobol(
    settings: SearchSettings, space: DesignSpace, earlier: Sequence[EarlierTrial]
) -> int:
    """Count the Sobol designs that are left to buy, beside this device's earlier ones."""
    points = Cube(space).encode([trial.design for trial in earlier if not trial.guide])
    near = (np.abs(points - 0.5) <= 0.5 + _NEAR).all(axis=1)
    return max(settings.initial - int(near.sum()), 0)
