import math
import re

import pytest

import bvqpco_hw
from bvqpco_hw.problems.bounds.carleman import warn_of_model_error
from bvqpco_hw.problems.kinds.load import build_problem, resolve_problem
from bvqpco_hw.problems.model import DesignFailed


def logistic(**changes):
    """du/dt = rate u - u^2 from u = 0.1, to t = 1.75."""
    problem = {"kind": "ode", "dt": 0.25, "steps": 8, "order": 4, "scheme": "trapezoidal"}
    problem |= {"operator": {"values": [[1]], "coefficient": "rate"}, "initial": [0.1]}
    problem |= {"quadratic": {"values": [[-1]]}, "outputs": {"last": [1]}, "objective": "last"}
    return {"problem": problem | changes, "design": {"rate": [0.5, 1.05]}}


def posed(tmp_path, **changes):
    return build_problem(resolve_problem(logistic(**changes), tmp_path))[0]


def test_a_result_says_how_far_it_is_from_the_nonlinear_equation(tmp_path):
    (trial,) = bvqpco_hw.evaluate(logistic(), {"rate": 1.0}, out=tmp_path / "run").evaluations
    true = 1 / (1 + 9 * math.exp(-1.75))
    (warning,) = trial.warnings
    assert f"own error, {true - trial.cost:.2g}," in warning
    assert f"a cost of {true:.5g}" in warning


def test_the_warning_splits_the_error_and_is_silent_within_the_error_bar(tmp_path):
    problem = posed(tmp_path, order=1, scheme="implicit", initial=[0.5])
    true, linear, stepped = 1 / (3 * math.exp(1.75) - 1), 0.5 * math.exp(-1.75), 0.5 / 1.25**7
    (warning,) = warn_of_model_error(problem, {"rate": -1.0}, 0.9 * (stepped - true))
    parts = re.search(r"adds (\S+), and time stepping (\S+)\.", warning).groups()
    assert list(map(float, parts)) == pytest.approx([linear - true, stepped - linear], rel=0.03)
    assert warn_of_model_error(problem, {"rate": -1.0}, 1.1 * (stepped - true)) == []


def test_a_solution_that_blows_up_is_named(tmp_path):
    problem = posed(tmp_path, order=2, initial=[-2.0])
    assert "blow up" in warn_of_model_error(problem, {"rate": 1.0}, 0.1)[0]


@pytest.mark.parametrize(
    ("changes", "rate", "cause"),
    [
        ({"scheme": "implicit"}, 1.0, r"degree 4 .* order \* rate \* dt must stay below 1"),
        ({"order": 3}, 4.0, r"degree 2 .* must stay below 2: here it is 3"),
        ({"scheme": "implicit", "order": None, "quadratic": None}, 4.0, r"rate \* dt = 1"),
    ],
)
def test_a_singular_step_is_blamed_on_the_growth(tmp_path, changes, rate, cause):
    with pytest.raises(DesignFailed, match=cause):
        posed(tmp_path, **changes).system({"rate": rate})
