import numpy as np
import pytest

from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.minimise import minimise

VARIABLES = {
    "rate": {"low": 0.01, "high": 100.0, "log": True},
    "metal": {"choices": ["tin", "zinc", "lead"]},
    "fins": {"low": 1, "high": 4, "integer": True},
}


def test_designs_survive_the_round_trip():
    cube = Cube(read_space(VARIABLES))
    design = {"rate": 1.0, "metal": "lead", "fins": 1}
    assert cube.encode([design])[0] == pytest.approx([0.5, 0, 0, 1, 0.125])
    designs = cube.space.sample(30, seed=1)
    assert cube.decode(cube.encode(designs)) == [pytest.approx(design) for design in designs]


def test_the_minimum_is_found_on_a_curved_constraint_in_the_best_category():
    table = {"x": [0.0, 1.0], "y": [0.0, 1.0], "metal": VARIABLES["metal"]}
    space = read_space({**table, "constraints": ["x**2 + y**2 <= 1"]})

    def score(designs):
        return np.array([-3 * d["x"] - 4 * d["y"] - 0.01 * (d["metal"] == "zinc") for d in designs])

    rng = np.random.default_rng(0)
    best = minimise(score, Cube(space), space.sample(64, seed=0), rng, rounds=50)
    assert space.feasible(best)
    assert best == pytest.approx({"x": 0.6, "y": 0.8, "metal": "zinc"}, abs=0.005)
