"""The classical front, against which reports and studies check a run's. No run is fed by it."""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.problems.classical import Unaffordable, affordable_solves, classical_outputs
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.search.front import trace_front
from bvqpco_hw.search.goal import Goal

_STARTS = 96
_GENERATIONS = 8
_BROOD = 64


def true_objectives(problem: DesignProblem, goal: Goal, design: Design) -> tuple[np.ndarray, bool]:
    """Give a design's objectives, NaN where unknown, and whether it truly keeps the limits."""
    try:
        if (outputs := classical_outputs(problem.system(design))) is not None:
            cost = problem.cost(outputs, design)
            values, excess = (
                own.evaluate(outputs[own.columns], design, cost)
                for own in (goal.objectives, goal.limits)
            )
            return np.array(values), max(excess, default=0) <= 0
    except DesignFailed:
        pass
    return np.full(len(goal.objectives), np.nan), False


def true_front(problem: DesignProblem, goal: Goal, known: Sequence[Design]) -> np.ndarray:
    """Trace the front by classical solves, from a sample and from some `known` designs.

    Returns:
        The objectives of the designs on it, of shape (designs, objectives).
    """
    if affordable_solves(problem, goal.space) < len(known) + _STARTS + _GENERATIONS * _BROOD:
        raise Unaffordable

    def scores(designs: Sequence[Design]) -> np.ndarray:
        found = (true_objectives(problem, goal, design) for design in designs)
        return np.array([values if keeps else values * np.nan for values, keeps in found])

    starts, rng = [*goal.space.sample(_STARTS, 0), *known], np.random.default_rng(0)
    return trace_front(scores, goal.cube, starts, rng, generations=_GENERATIONS, brood=_BROOD)[1]
