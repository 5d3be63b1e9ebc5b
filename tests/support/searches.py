"""Searches whose trials are a known function plus Gaussian noise."""

import numpy as np

from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.search.settings import SearchSettings

SQUARE = read_space({"x": [0.0, 1.0], "y": [0.0, 1.0]})


def slope(design):
    return [np.exp(-design["x"]) + 0.2 * design["y"]]


def bowl(outputs, design):
    """With `slope`, least at x = 0.5671 (where x = exp(-x)) and y = 0.3."""
    return 3 * outputs[0] + 1.5 * design["x"] ** 2 + (design["y"] - 0.6) ** 2


BOWL_OPTIMUM = {"x": 0.567143, "y": 0.3}


def make_search(space=SQUARE, objective=bowl, seed=0, **settings):
    return Search(space, SearchSettings(**settings), objective, seed, ("u", "v", "w"))


def observe(design, *, measure=slope, objective=bowl, noise=0.0, rng=None):
    """Measure a design, with a standard deviation of `noise` on each output."""
    outputs = np.array(measure(design), dtype=float)
    if rng is not None:
        outputs += noise * rng.standard_normal(outputs.size)
    cost = objective(outputs, design)
    steps = noise * np.eye(outputs.size)
    sem = np.linalg.norm([objective(outputs + step, design) - cost for step in steps])
    return Observation(design, cost, sem, outputs.tolist(), (steps**2).tolist())


def run_search(search, **trial):
    """Give the observations of a whole search."""
    settings, observations = search.settings, []
    while len(observations) < settings.initial + settings.iterations:
        count = settings.pending if observations else settings.initial
        designs = search.suggest(observations, count=count, index=len(observations))
        observations += [observe(d, objective=search.objective, **trial) for d in designs]
    return observations
