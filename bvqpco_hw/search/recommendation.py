"""Pick the designs to use from a fitted model: the best that are likely to keep the limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.front import Scores, nondominated, thin_front
from bvqpco_hw.search.minimise import Score
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.prediction import Prediction

_CAUTION = 4.0
"""Standard deviations between an expected cost and its worst case."""
# Designs vie for a front at their mean plus this many standard deviations. The best of many
# means would favour the model's errors, and their intervals would not cover.
_FRONT_CAUTION = 1.0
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


@dataclass(frozen=True)
class TradeOff:
    """A design of a front, with the model's posterior for each objective, by name."""

    design: Design
    objectives: dict[str, float]
    sems: dict[str, float]
    systematics: dict[str, float] | None
    feasibility: float | None


def choose_front(
    predict: Callable[[Sequence[Design]], Prediction],
    trace: Callable[[Scores], tuple[list[Design], np.ndarray]],
    confidence: float,
) -> list[Design]:
    """List the front of the designs that keep the limits with some confidence.

    If there are none, take those that are likelier to keep them than not.
    """

    def scores(designs: Sequence[Design], chance: float) -> np.ndarray:
        found = predict(designs)
        fits = (found.surprise() <= -np.log(chance)) & ~np.isnan(found.cost)
        cautious = found.objectives + _FRONT_CAUTION * found.objective_sems
        return np.where(fits[:, None], cautious, np.inf)

    for chance in dict.fromkeys([confidence, 0.5]):
        designs, _ = trace(partial(scores, chance=chance))
        if designs:
            means = predict(designs).objectives
            rows = nondominated(means)
            return [designs[row] for row in rows[thin_front(means[rows])]]
    return []


def choose_design(
    predict: Callable[[Sequence[Design]], Prediction],
    find_least: Callable[[Score], Design],
    observations: Sequence[Observation],
    confidence: float,
) -> Design:
    """Minimise the expected cost over the designs that keep the limits with some confidence.

    If there are none, take the likeliest; and if that is unlikely too, the closest.
    `observations` are those within the space.
    """
    allowed = -np.log(confidence)

    def expected_cost(designs: Sequence[Design], caution: float = 0.0) -> np.ndarray:
        found = predict(designs)
        surprise = found.surprise()
        doubt = _DOUBTFUL * (1 + np.log1p(surprise.clip(max=_DOUBTFUL)))
        scores = np.where(surprise <= allowed, found.cost + caution * found.sem, doubt)
        return np.where(np.isnan(found.cost), np.inf, scores)

    design = find_least(expected_cost)
    found = predict([design])
    trials = predict([seen.design for seen in observations] or [design])
    if found.surprise() > max(np.log(2), allowed):
        # The likeliest of hopeless designs is only the one that the model knows least.
        spreads = np.ptp(trials.excess, axis=0) + 1e-9 * np.abs(trials.excess).max(axis=0) + 1e-300

        def worst_excess(designs: Sequence[Design]) -> np.ndarray:
            found = predict(designs)
            return np.where(np.isnan(found.cost), np.inf, (found.excess / spreads).max(axis=1))

        return find_least(worst_excess)
    pairs = zip(observations, trials.surprise(), strict=False)
    kept = [seen for seen, own in pairs if own <= allowed]
    best = min(kept, key=lambda seen: seen.cost + _CAUTION * seen.sem, default=None)
    # Between few trials the mean can overshoot, to a design that may be worse than theirs.
    if best and found.sem > _CAUTION * best.sem and found.cost + _CAUTION * found.sem > best.cost:
        return find_least(lambda designs: expected_cost(designs, _CAUTION))
    return design
