import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import bvqpco_hw as bvqpco
from bvqpco_hw.problems.classical import classical_cost
from bvqpco_hw.problems.kinds.load import build_problem
from tests.support.quadratic import burgers_history

LOGISTIC = {
    "problem": {
        **{"kind": "ode", "dt": 0.5, "steps": 2, "initial": [1], "operator": [[-2]]},
        **{"quadratic": {"values": [[1]], "coefficient": "p"}, "source": [0.3]},
        **{"outputs": {"y": [1]}, "objective": "y"},
    },
    "design": {"p": [0, 1]},
}


def burgers(**changes):
    overrides = {f"problem.{key}": value for key, value in changes.items()}
    return build_problem(bvqpco.load_campaign("burgers-inverse", overrides=overrides).problem)


def test_the_example_reads_a_fine_nonlinear_integration():
    problem, space = burgers()
    times = 0.12 * np.arange(4)
    assert problem.cost(burgers_history(0.07, times)[1:, 3], {"viscosity": 0.07}) == pytest.approx(
        1, abs=1e-7
    )
    wanted = problem.cost(burgers_history(0.03, times)[1:, 3], {"viscosity": 0.03})
    found = bvqpco.bounds("burgers-inverse", {"viscosity": 0.03})["carleman"]
    assert found["costs"]["nonlinear"] == pytest.approx(wanted, rel=1e-4)
    assert not problem.notices(space)


@pytest.mark.parametrize(("order", "least", "most"), [(1, 0.15, 1), (2, 0, 0.02), (3, 0, 0.02)])
def test_the_example_needs_its_quadratic_term(order, least, most):
    problem, _ = burgers(order=order)
    best = minimize_scalar(lambda v: classical_cost(problem, {"viscosity": v}), bounds=(0.02, 0.2))
    assert least <= abs(best.x / 0.07 - 1) <= most


@pytest.mark.parametrize("estimator", ["grouped", "hadamard", "overlap"])
def test_every_estimator_trains_on_it(estimator):
    changes = {"vqls.train_on": "device", "vqls.estimator": estimator}
    [trial] = bvqpco.evaluate(LOGISTIC, {"p": 0.8}, overrides=changes).evaluations
    # One implicit step of u' = -2 u + 0.8 v + 0.3 and v' = -4 v + 0.6 u.
    wanted = np.linalg.solve([[2, -0.4], [-0.3, 3]], [1.15, 1])[0]
    assert trial.cost == pytest.approx(wanted, rel=1e-6)


def test_a_run_warns_when_the_expansion_will_not_converge():
    assert "Carleman" not in str(bvqpco.evaluate(LOGISTIC, {"p": 0.8}).warnings)
    large = {"problem.initial": [50]}
    assert "not expected to converge" in str(
        bvqpco.evaluate(LOGISTIC, {"p": 0.8}, overrides=large).warnings
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"quadratic": None}, "Add 'quadratic'"),
        ({"quadratic": []}, "quadratic"),
        ({"order": 40}, "Order 40 is too large"),
        ({"quadratic": [[1, 2], [3, 4]]}, r"must be \(4, 16\)"),
    ],
)
def test_bad_keys_name_the_cause(changes, cause):
    with pytest.raises(bvqpco.InputError, match=cause):
        burgers(**changes)


def test_a_linear_problem_is_stored_without_the_new_keys():
    stored = bvqpco.load_campaign(LOGISTIC, overrides={"problem.quadratic": None}).problem
    assert not {"quadratic", "order"} & set(stored["problem"])
