import pytest

from bvqpco_hw._schema import validate
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.search.observations import Observation, stop_reason
from bvqpco_hw.search.settings import SearchSettings

SPACE = read_space({"x": [0.0, 100.0], "metal": {"choices": ["tin", "zinc"]}})


def reason(trials, **settings):
    seen = [Observation({"x": x, "metal": m}, cost, 0.0, [cost], [[0.0]]) for x, m, cost in trials]
    return stop_reason(SearchSettings(initial=1, **settings), SPACE, [seen[0], *seen])


def test_a_step_is_a_fraction_of_the_range():
    trials = [(50.0, "tin", 1.0), (52.0, "tin", 9.0)]
    assert "step_tolerance" in reason(trials, step_tolerance=0.03)
    assert reason(trials, step_tolerance=0.01) is None


def test_a_change_of_category_is_a_long_step():
    assert reason([(50.0, "tin", 1.0), (50.0, "zinc", 1.0)], step_tolerance=0.9) is None


def test_the_cost_rule_takes_changes_of_either_sign():
    assert "cost_tolerance" in reason([(0.0, "tin", 1.0), (90.0, "tin", 1.05)], cost_tolerance=0.1)
    assert reason([(0.0, "tin", 1.0), (90.0, "tin", 0.5)], cost_tolerance=0.1) is None


def test_sobol_trials_and_unset_rules_never_stop_the_search():
    assert reason([(50.0, "tin", 1.0)], step_tolerance=0.5, cost_tolerance=0.5) is None
    assert reason([(50.0, "tin", 1.0)] * 3) is None


@pytest.mark.parametrize(
    "table", [{"initial": 0}, {"iterations": 10**6}, {"pending": True}, {"noise": "none"}]
)
def test_bad_settings_name_their_key(table):
    with pytest.raises(InputError, match=next(iter(table))):
        validate(SearchSettings, table, "[search]")
