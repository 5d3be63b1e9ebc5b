import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.problems.design.space import read_space
from tests.support.searches import (
    BOWL_OPTIMUM,
    SQUARE,
    bowl,
    make_search,
    observe,
    run_search,
    slope,
)

SEEN = [observe(design, noise=0.01) for design in SQUARE.sample(10, seed=0)]


def distance(first, second):
    return np.hypot(first["x"] - second["x"], first["y"] - second["y"])


@pytest.mark.parametrize(
    "settings", [{}, {"model": "cost"}, {"acquisition": "ei", "pending": 2}, {"noise": "inferred"}]
)
def test_exact_trials_lead_to_the_optimum(settings):
    search = make_search(initial=8, iterations=4, **settings)
    seen = run_search(search)
    assert min(distance(trial.design, BOWL_OPTIMUM) for trial in seen[8:]) < 0.05
    assert search.recommend(seen).design == pytest.approx(BOWL_OPTIMUM, abs=0.02)


def test_the_recommendation_pools_noisy_trials():
    search = make_search(initial=20, iterations=4, pending=2)
    best = search.recommend(run_search(search, noise=0.02, rng=np.random.default_rng(1)))
    assert distance(best.design, BOWL_OPTIMUM) < 0.1
    assert 0.06 / np.sqrt(24) < best.sem < 0.06 / 2
    assert best.cost == pytest.approx(bowl(slope(best.design), best.design), abs=3 * best.sem)


def test_least_squares_of_several_outputs_recovers_the_parameters():
    def sensors(design):
        return np.exp(-design["x"] * np.arange(1, 4)) + design["y"] * np.array([0.1, 0.3, 0.6])

    truth = {"x": 0.8, "y": 0.15}
    readings = sensors(truth)
    search = make_search(objective=lambda u, _: np.sum((u - readings) ** 2), iterations=4)
    best = search.recommend(run_search(search, measure=sensors))
    assert best.design == pytest.approx(truth, rel=0.02)


def test_mixed_designs_are_exact_and_feasible():
    space = read_space(
        {
            "x": [0.0, 1.0],
            "fins": {"low": 1, "high": 5, "integer": True},
            "metal": {"choices": ["tin", "zinc"]},
            "constraints": ["x**2 * fins <= 0.75"],
        }
    )
    search = make_search(space, lambda u, d: u[0] + (d["fins"] - 3) ** 2, iterations=4)
    seen = run_search(search, measure=lambda d: [np.exp(-d["x"]) + 0.2 * (d["metal"] == "tin")])
    assert all(space.feasible(t.design) and type(t.design["fins"]) is int for t in seen)
    best = search.recommend(seen)
    assert best.design == pytest.approx({"x": 0.5, "fins": 3, "metal": "zinc"}, abs=1e-3)
    outside = {"x": 0.6, "fins": 3, "metal": "zinc"}
    assert search.predict(seen, [outside])[0] == pytest.approx(np.exp(-0.6), abs=0.01)


@pytest.mark.parametrize("initial", [2, 6])
def test_a_discrete_space_is_used_up_before_a_design_repeats(initial):
    space = read_space({"fins": {"low": 1, "high": 4, "integer": True}})
    search = make_search(space, lambda u, _: u[0], initial=initial, iterations=6 - initial)
    seen = run_search(search, measure=lambda d: [(d["fins"] - 3) ** 2])
    assert sorted(trial.design["fins"] for trial in seen[:4]) == [1, 2, 3, 4]
    assert search.recommend(seen).design == {"fins": 3}


def test_sobol_designs_follow_the_trial_index_until_there_is_something_to_model():
    search, sequence = make_search(initial=11), SQUARE.sample(14, seed=0)
    assert search.suggest([], count=3, index=2) == sequence[2:5]
    assert search.suggest(SEEN[:1], count=2, index=12) == sequence[12:]
    last_sobol, first_modelled = search.suggest(SEEN, count=2, index=10)
    assert last_sobol == sequence[10]
    assert first_modelled not in sequence


@pytest.mark.parametrize("acquisition", ["noisy-ei", "ei"])
def test_a_pending_design_pushes_the_next_one_away(acquisition):
    search = make_search(acquisition=acquisition)
    first = search.suggest(SEEN, count=1, index=10)
    (second,) = search.suggest(SEEN, count=1, pending=first, index=11)
    assert distance(first[0], second) > 0.01
    assert search.suggest(SEEN, count=2, index=10) == [*first, second]


def test_the_neighbourhood_of_a_failed_design_is_avoided():
    search, failed = make_search(), [BOWL_OPTIMUM]
    clearance = min(distance(trial.design, BOWL_OPTIMUM) for trial in SEEN) / 2
    (suggested,) = search.suggest(SEEN, count=1, failed=failed, index=11)
    assert distance(suggested, BOWL_OPTIMUM) >= clearance
    assert distance(search.recommend(SEEN, failed=failed).design, BOWL_OPTIMUM) >= clearance


def test_designs_where_the_objective_fails_are_never_chosen():
    def objective(outputs, design):
        if design["x"] > 0.5:
            raise ValueError("melted")
        return bowl(outputs, design)

    search, seen = make_search(objective=objective), [t for t in SEEN if t.design["x"] <= 0.5]
    assert all(design["x"] <= 0.5 for design in search.suggest(seen, count=2, index=10))
    assert search.recommend(seen).design["x"] == pytest.approx(0.5, abs=0.01)
    assert np.isnan(search.predict(seen, [BOWL_OPTIMUM])[:2]).all()


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_constant_cost_is_reported_as_such(level):
    search = make_search(objective=lambda u, _: u[0], initial=4, iterations=1)
    best = search.recommend(run_search(search, measure=lambda _: [level]))
    assert (best.cost, best.sem) == pytest.approx((level, 0), abs=1e-6)


def test_a_few_trials_are_not_extrapolated():
    search, broken = make_search(), replace(SEEN[5], sem=np.inf)
    with pytest.raises(BvqpcoError, match="No trial has a result"):
        search.recommend([broken])
    only = search.recommend([SEEN[0], broken])
    assert (only.design, only.cost, only.sem) == (SEEN[0].design, SEEN[0].cost, SEEN[0].sem)
    mean, deviation = search.predict(SEEN[:1], [SEEN[1].design])[:2]
    assert abs(mean - SEEN[1].cost) < 2 * deviation
    best, lowest = search.recommend(SEEN[:3]), min(SEEN[:3], key=lambda trial: trial.cost)
    assert best.design == lowest.design
    assert best.sem == pytest.approx(lowest.sem, rel=0.2)


FRESH_PROCESS = """
import sys
from tests.support.searches import SQUARE, make_search, observe
search = make_search()
seen = [observe(design, noise=0.01) for design in search.suggest([], count=10, index=0)]
assert "ax" not in sys.modules and "torch" not in sys.modules
print(search.suggest(seen, count=1, index=10), search.recommend(seen))
assert "ax" not in sys.modules
"""


def test_a_fresh_process_with_more_threads_gives_the_same_answer_in_silence(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    fresh = subprocess.run(
        [sys.executable, "-c", FRESH_PROCESS],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    search = make_search()
    best = search.recommend(SEEN)
    assert fresh.stderr == ""
    assert fresh.stdout == f"{search.suggest(SEEN, count=1, index=10)} {best}\n"


@pytest.mark.parametrize("seed", range(3))
def test_an_overshoot_between_few_trials_is_not_recommended(seed):
    def steep(design):
        return [10 ** (3 - 6 * design["x"]) + design["y"]]

    def cost(outputs, design):
        return outputs[0] + 3 * design["x"]

    seen = [observe(d, measure=steep, objective=cost) for d in SQUARE.sample(8, seed=seed)]
    best = make_search(objective=cost).recommend(seen)
    truth = cost(steep(best.design), best.design)
    assert truth < min(trial.cost for trial in seen) + 0.1
    assert best.cost == pytest.approx(truth, abs=0.5)
