from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from bvqpco_hw.problems.design.space import read_space
from tests.support.searches import SQUARE, bowl, make_search, observe, run_search, slope

ENGINES = [{}, {"model": "cost"}, {"engine": "ax"}]
NOISY = [
    observe(d, noise=0.01, rng=np.random.default_rng(i)) for i, d in enumerate(SQUARE.sample(12, 0))
]


def limited(text, **settings):
    space = read_space({"x": [0.0, 1.0], "y": [0.0, 1.0], "constraints": [text]})
    return make_search(space, **settings)


def true_cost(design):
    return bowl(slope(design), design)


def least_cost(excess):
    def named(function):
        return lambda point: function({"x": point[0], "y": point[1]})

    limit = {"type": "ineq", "fun": named(lambda design: -excess(design))}
    return optimize.minimize(named(true_cost), [1, 0], bounds=[(0, 1)] * 2, constraints=limit).fun


@pytest.mark.parametrize("settings", [*ENGINES, {"acquisition": "ei"}])
def test_trials_go_to_the_optimum_that_a_limit_leaves(settings):
    def excess(design):
        return slope(design)[0] + 0.1 * design["y"] - 0.52

    search = limited("u + 0.1 * y <= 0.52", initial=8, iterations=3, **settings)
    seen, least = run_search(search), least_cost(excess)
    assert least > least_cost(lambda design: -1) + 0.05
    assert min(abs(true_cost(trial.design) - least) for trial in seen[8:]) < 0.02
    best = search.recommend(seen)
    assert excess(best.design) <= 0
    assert true_cost(best.design) == pytest.approx(least, abs=0.01)
    assert best.feasibility >= 0.99


def test_the_search_makes_for_a_feasible_corner_that_no_trial_has_found():
    search = limited("u <= 0.385", initial=6, iterations=2)
    seen = run_search(search)
    assert [any(t.outputs[0] <= 0.385 for t in part) for part in (seen[:6], seen)] == [False, True]


@pytest.mark.parametrize("settings", ENGINES)
def test_a_limits_chance_comes_from_the_pooled_standard_errors(settings):
    design = {"x": 0.5, "y": 0.5}
    draws = np.random.default_rng(0).normal(0.6, 0.08, 16)
    seen = [observe(design, measure=lambda _, u=u: [u], noise=0.08) for u in draws]
    found = limited("u <= 0.62", **settings).predict(seen, [design])
    assert found.feasibility(0) == pytest.approx(stats.norm.cdf(0.62, draws.mean(), 0.02), abs=0.02)


def test_the_margin_grows_with_the_confidence_and_with_the_devices_bias():
    def margin(seen, **settings):
        best = limited("u <= 0.55", **settings).recommend(seen)
        assert best.feasibility == pytest.approx(settings.get("confidence", 0.99), abs=2e-3)
        return 0.55 - slope(best.design)[0]

    biased = [replace(trial, systematic=0.09, output_systematic=[[0.03**2]]) for trial in NOISY]
    even, sure = margin(NOISY, confidence=0.5), margin(NOISY)
    assert 0.005 < sure - even < 0.02
    assert margin(biased) - even == pytest.approx(np.hypot(sure - even, 2.326 * 0.03), rel=0.1)


@pytest.mark.parametrize("settings", ENGINES[:2])
def test_a_limit_that_nothing_keeps_gives_the_closest_design_and_no_chance(settings):
    best = limited("u <= 0.2", **settings).recommend(NOISY)
    assert best.design == pytest.approx({"x": 1, "y": 0}, abs=0.01)
    assert best.feasibility < 1e-6


def test_one_trial_has_its_own_chance():
    only = observe({"x": 0.0, "y": 0.0}, noise=0.1)
    assert limited("u <= 1.1").recommend([only]).feasibility == pytest.approx(stats.norm.cdf(1))


def test_the_bias_is_the_nearby_trials_and_does_not_average_away():
    seen = [observe(design, noise=0.01) for design in SQUARE.sample(64, 0)]
    plain = make_search().recommend(seen)
    best = make_search().recommend([replace(t, systematic=0.1 * t.design["y"]) for t in seen])
    assert (plain.systematic, plain.feasibility) == (None, None)
    assert best.systematic == pytest.approx(0.1 * best.design["y"], rel=0.2)
    assert replace(best, systematic=None) == plain
