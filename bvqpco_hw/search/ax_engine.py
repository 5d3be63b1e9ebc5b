"""Ax's own loop: its model of the whole cost, and its choice of designs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ax.exceptions.core import SearchSpaceExhausted

from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.ax_client import COST, AxExperiment
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.minimise import pull_inside
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.prediction import Prediction
from bvqpco_hw.search.settings import SearchSettings


def ask_ax(
    cube: Cube,
    settings: SearchSettings,
    limits: Limits,
    observations: Sequence[Observation],
    *,
    count: int,
    pending: Sequence[Design],
    failed: Sequence[Design],
    seed: int,
) -> list[Design]:
    """Give up to `count` feasible designs, from a client rebuilt from the trials."""
    experiment = AxExperiment(cube.space, settings, limits, seed=seed)
    for seen in observations:
        experiment.add_result(seen)
    for design in failed:
        experiment.add_failure(design)
    for design in pending:
        experiment.add(design)
    try:
        trials = experiment.client.get_next_trials(max_trials=count)
    except SearchSpaceExhausted:
        return []
    designs, anchors = [], cube.encode([seen.design for seen in observations])
    for design in map(experiment.space.decode, trials.values()):
        if cube.space.feasible(design):
            designs.append(design)
            continue
        # Ax only models a nonlinear constraint, and meets a linear one only to a tolerance.
        point = cube.encode([design])
        inward = 0.9 * anchors[np.linalg.norm(anchors - point, axis=1).argmin()]
        middle = cube.encode([cube.space.centre()])
        anchor = inward + 0.1 * middle
        fits = cube.space.feasible(cube.decode(anchor)[0])
        designs += pull_inside(point, anchor if fits else middle, cube)
    return designs


class AxModel:
    """Ax's posterior over the cost and the limits. Build and use it under `isolated`."""

    def __init__(
        self,
        cube: Cube,
        settings: SearchSettings,
        limits: Limits,
        observations: Sequence[Observation],
    ) -> None:
        # Ax would refuse to predict a design that breaks a constraint.
        box = replace(cube.space, constraints=())
        self._experiment = AxExperiment(box, settings, limits, seed=0)
        for seen in observations:
            self._experiment.add_result(seen)
        self._experiment.fit()

    def predict(self, designs: Sequence[Design]) -> Prediction:
        """Ax models each metric by itself, so the limits are uncorrelated."""
        experiment = self._experiment
        found = experiment.client.predict(list(map(experiment.space.encode, designs)))
        table = [[row[metric] for metric in (COST, *experiment.limit_metrics)] for row in found]
        means, sems = np.moveaxis(np.array(table), -1, 0)
        covariance = sems[:, 1:, None] ** 2 * np.eye(len(experiment.limit_metrics))
        return Prediction(means[:, 0], sems[:, 0], means[:, 1:], covariance)
