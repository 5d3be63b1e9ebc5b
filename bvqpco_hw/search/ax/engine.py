"""Ax's own loop: its model of each metric as a whole, and its choice of designs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ax.exceptions.core import SearchSpaceExhausted

from bvqpco_hw.problems.design.quantities import COST
from bvqpco_hw.problems.design.space import Continuous, Design, Integer
from bvqpco_hw.search.ax.client import AxExperiment
from bvqpco_hw.search.goal import Goal
from bvqpco_hw.search.minimise import pull_inside
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.prediction import Prediction

# Ax's model has no term for another device's bias, so a guide is given this share of the guides'
# own variance over the designs as a further error. It is a judgement, and was not tuned.
_GUIDE_DOUBT = 0.1


def ask_ax(
    goal: Goal,
    observations: Sequence[Observation],
    *,
    count: int,
    pending: Sequence[Design],
    failed: Sequence[Design],
    seed: int,
) -> list[Design]:
    """Give up to `count` feasible designs, from a client rebuilt from the trials."""
    experiment, cube, space = AxExperiment(goal, seed=seed, track_cost=False), goal.cube, goal.space
    for seen in _doubt_guides(observations):
        experiment.add_result(seen)
    for design in failed:
        experiment.add_failure(design)
    for design in pending:
        experiment.add(design)
    try:
        asked = experiment.ask(count)
    except SearchSpaceExhausted:
        return []
    inside = [seen.design for seen in observations if space.contains(seen.design)]
    designs, anchors = [], cube.encode(inside or [space.centre()])
    for design in asked:
        if space.feasible(design):
            designs.append(design)
            continue
        # Ax only models a nonlinear constraint, and meets a linear one only to a tolerance.
        point = cube.encode([design])
        inward = 0.9 * anchors[np.linalg.norm(anchors - point, axis=1).argmin()]
        middle = cube.encode([space.centre()])
        anchor = inward + 0.1 * middle
        fits = space.feasible(cube.decode(anchor)[0])
        designs += pull_inside(point, anchor if fits else middle, cube)
    return designs


def _doubt_guides(observations: Sequence[Observation]) -> list[Observation]:
    guides = [seen for seen in observations if seen.guide]
    if len(guides) < 2:
        return list(observations)
    in_cost = np.sqrt(_GUIDE_DOUBT * np.var([seen.cost for seen in guides]))
    in_outputs = _GUIDE_DOUBT * np.cov([seen.outputs for seen in guides], rowvar=False, ddof=0)
    return [
        replace(
            seen,
            sem=float(np.hypot(seen.sem, in_cost)),
            output_covariance=np.add(seen.output_covariance, in_outputs).tolist(),
        )
        if seen.guide
        else seen
        for seen in observations
    ]


class AxModel:
    """Ax's posterior over the cost, the limits and the objectives. Use it under `isolated`."""

    def __init__(self, goal: Goal, observations: Sequence[Observation]) -> None:
        # Ax would refuse to predict a design that breaks a constraint.
        self._goal = replace(goal, space=replace(goal.space, constraints=(), dependents=()))
        self._experiment = AxExperiment(self._goal, seed=0)
        for seen in observations:
            self._experiment.add_result(seen)
        self._experiment.fit()

    def predict(self, designs: Sequence[Design]) -> Prediction:
        """Ax models each metric by itself, so the limits are uncorrelated."""
        experiment, objectives = self._experiment, self._goal.objectives
        points = [experiment.space.encode(self._clip(design)) for design in designs]
        metrics = COST, *experiment.limit_metrics, *experiment.objective_metrics
        table = [[row[metric] for metric in metrics] for row in experiment.client.predict(points)]
        means, sems = np.moveaxis(np.array(table), -1, 0)
        end = 1 + len(experiment.limit_metrics)
        covariance = sems[:, 1:end, None] ** 2 * np.eye(end - 1)
        # An objective of the design alone needs no model.
        blank = np.full(len(objectives.columns), np.nan)
        known = np.array([objectives.evaluate(blank, design) for design in designs])
        values = np.where(objectives.measured, means[:, end:], known)
        errors = sems[:, end:] * objectives.measured
        return Prediction(means[:, 0], sems[:, 0], means[:, 1:end], covariance, values, errors)

    def _clip(self, design: Design) -> Design:
        """Ax predicts only within the bounds."""
        numbers = (v for v in self._goal.space.variables if isinstance(v, Continuous | Integer))
        return design | {v.name: min(max(float(design[v.name]), v.low), v.high) for v in numbers}
