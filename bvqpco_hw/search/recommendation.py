"""Pick the design to use from a fitted model: the cheapest that is likely to keep the limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.minimise import Score
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.prediction import Prediction

_CAUTION = 4.0
"""Standard deviations between an expected cost and its worst case."""
# Far above any cost.
_DOUBTFUL = 1e100


@dataclass(frozen=True)
class Recommendation:
    """The design with the lowest expected cost."""

    design: Design
    cost: float
    """The model's posterior mean there, which draws on every trial."""
    sem: float
    """The posterior standard deviation of that cost."""
    systematic: float | None = None
    feasibility: float | None = None


def choose_design(
    predict: Callable[[Sequence[Design]], Prediction],
    find_least: Callable[[Score], Design],
    observations: Sequence[Observation],
    confidence: float,
) -> Design:
    """Minimise the expected cost over the designs that keep the limits with some confidence.

    If there are none, take the likeliest; and if that is unlikely too, the closest.
    """
    allowed = -np.log(confidence)

    def expected_cost(designs: Sequence[Design], caution: float = 0.0) -> np.ndarray:
        found = predict(designs)
        surprise = found.surprise()
        doubt = _DOUBTFUL * (1 + np.log1p(surprise.clip(max=_DOUBTFUL)))
        scores = np.where(surprise <= allowed, found.cost + caution * found.sem, doubt)
        return np.where(np.isnan(found.cost), np.inf, scores)

    design = find_least(expected_cost)
    found, trials = predict([design]), predict([seen.design for seen in observations])
    if found.surprise() > max(np.log(2), allowed):
        # The likeliest of hopeless designs is only the one that the model knows least.
        spreads = np.ptp(trials.excess, axis=0) + 1e-9 * np.abs(trials.excess).max(axis=0) + 1e-300

        def worst_excess(designs: Sequence[Design]) -> np.ndarray:
            found = predict(designs)
            return np.where(np.isnan(found.cost), np.inf, (found.excess / spreads).max(axis=1))

        return find_least(worst_excess)
    kept = [
        seen for seen, own in zip(observations, trials.surprise(), strict=True) if own <= allowed
    ]
    best = min(kept, key=lambda seen: seen.cost + _CAUTION * seen.sem, default=None)
    # Between few trials the mean can overshoot, to a design that may be worse than theirs.
    if best and found.sem > _CAUTION * best.sem and found.cost + _CAUTION * found.sem > best.cost:
        return find_least(lambda designs: expected_cost(designs, _CAUTION))
    return design
