from dataclasses import replace

import numpy as np
import pytest

from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.search.front import hypervolume_share, nondominated, thin_front
from tests.support.searches import SQUARE, bowl, make_search, observe, run_search, slope

# With u = exp(-x) + 0.2 y, the front is y = 0.
TWO = {"heat": "u", "size": "x"}
NOISY = [
    observe(d, noise=0.01, rng=np.random.default_rng(i)) for i, d in enumerate(SQUARE.sample(16, 0))
]


def column(front, name):
    return np.array([point.design[name] for point in front])


def test_dominated_repeated_and_undefined_points_leave_a_front():
    values = np.array([[3, 1], [1, 3], [2, 3], [1, 3], [0, np.inf], [2, 2], [np.nan, 0]])
    assert values[nondominated(values)].tolist() == [[1, 3], [2, 2], [3, 1]]


def test_a_thinned_front_keeps_its_ends_and_its_area():
    x = np.linspace(0, 1, 2001)
    line = np.c_[x, 1 - x]
    kept = line[thin_front(line)]
    area = np.diff(kept[:, 0], append=1.1) @ (1.1 - kept[:, 1])
    assert (len(kept), kept[0, 0], kept[-1, 0]) == (100, 0, 1)
    assert area > 0.99 * (1.1**2 - 0.5)
    assert hypervolume_share(kept, line) == pytest.approx(area / (1.1**2 - 0.5), abs=2e-3)


@pytest.mark.parametrize("settings", [{"pending": 2}, {"model": "cost"}, {"engine": "ax"}])
def test_trials_spread_along_the_front(settings):
    search = make_search(objectives=TWO, initial=8, iterations=2, **settings)
    seen = run_search(search)
    assert column(seen[8:], "y") == pytest.approx(0, abs=0.02)
    assert np.ptp(column(seen[8:], "x")) > 0.1
    assert {point.sems["size"] for point in search.front(seen)} == {0}


def test_the_front_pools_noisy_trials_and_keeps_the_devices_bias():
    biased = [replace(trial, systematic=0.09, output_systematic=[[0.03**2]]) for trial in NOISY]
    front = make_search(objectives=TWO | {"size": "cost - 3 * u"}).front(biased)
    heat, sems = (
        np.array([own["heat"] for own in part])
        for part in zip(*((p.objectives, p.sems) for p in front), strict=True)
    )
    truth = np.exp(-column(front, "x")) + 0.2 * column(front, "y")
    assert np.mean(abs(heat - truth) < 2 * sems) > 0.8
    assert np.median(sems) < 0.01
    # The cost is 3 u and a term of the design, so the errors cancel.
    assert front[0].systematics == pytest.approx({"heat": 0.03, "size": 0}, abs=1e-6)
    assert front[0].sems["size"] == pytest.approx(0, abs=1e-9)


def test_a_limit_cuts_the_front_and_an_impossible_one_empties_it():
    def front(limit):
        space = read_space({"x": [0.0, 1.0], "y": [0.0, 1.0], "constraints": [limit]})
        return make_search(space, objectives=TWO).front(NOISY)

    cut = front("u <= 0.6")
    assert -np.log(0.6) < column(cut, "x").min() < -np.log(0.56)
    assert min(point.feasibility for point in cut) >= 0.99
    assert front("u <= 0.1") == []


def test_the_search_for_a_front_makes_for_a_feasible_corner():
    space = read_space({"x": [0.0, 1.0], "y": [0.0, 1.0], "constraints": ["u <= 0.385"]})
    seen = run_search(make_search(space, objectives=TWO, initial=6, iterations=2))
    assert [any(t.outputs[0] <= 0.385 for t in part) for part in (seen[:6], seen)] == [False, True]


def test_four_objectives_over_mixed_designs():
    space = read_space({"x": [0.0, 1.0], "y": [0.0, 1.0], "metal": ["tin", "zinc", "lead"]})
    price = "1 if metal == 'tin' else 2"
    search = make_search(space, objectives=TWO | {"gap": "1 - y", "price": price}, iterations=1)
    factor = {"tin": 1.0, "zinc": 0.5, "lead": 2.0}
    front = search.front(
        run_search(search, measure=lambda d: [factor[d["metal"]] * (2 - d["x"] + d["y"])])
    )
    assert np.mean(column(front, "metal") == "lead") < 0.02
    assert set(column(front, "metal")) >= {"tin", "zinc"}


def test_guides_lead_the_search_and_enter_no_result():
    def rehearse(design):
        return [np.exp(-design["x"]) + 0.2 * design["y"] + 0.3]

    guides = [replace(observe(d, measure=rehearse), guide=True) for d in SQUARE.sample(16, 1)]
    search, own = make_search(initial=1), []
    for index in range(1, 4):
        [design] = search.suggest([*guides, *own], count=1, index=index)
        own.append(observe(design, noise=0.01))
    assert own[0].design == pytest.approx({"x": 0.567, "y": 0.3}, abs=0.1)
    assert search.recommend([*guides, *own]) == search.recommend(own)


def test_a_shortfall_that_the_trials_share_does_not_average_away():
    # Every trial is one standard error too low, as training that stops short leaves it.
    low = [
        observe(d, measure=lambda d: [slope(d)[0] - 0.02], noise=0.02) for d in SQUARE.sample(64, 0)
    ]
    shared, search = [replace(trial, shared=1.0) for trial in low], make_search(objectives=TWO)
    pooled, best = search.recommend(low), search.recommend(shared)
    error = bowl(slope(best.design), best.design) - best.cost
    assert 2 * pooled.sem < error < 2 * best.sem
    assert best.sem == pytest.approx(np.hypot(pooled.sem, 3 * 0.02))
    assert best.systematic is None
    apart, together = ([p.sems["heat"] for p in search.front(seen)] for seen in (low, shared))
    assert max(apart) < 0.02 < min(together)
    space = read_space({"x": [0.0, 1.0], "y": [0.0, 1.0], "constraints": ["u <= 0.55"]})
    assert slope(make_search(space).recommend(low).design)[0] > 0.55
    assert slope(make_search(space).recommend(shared).design)[0] < 0.55
