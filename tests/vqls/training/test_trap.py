"""Systems whose unnormalised cost traps a shallow ansatz at A's least singular vector."""

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.problems.equations import load_equations
from tests.support.ansatzes import own
from tests.support.ising import ising_system, layered, layers
from tests.support.trials import run_trial


def second_system():
    """Not symmetric, and with a softest mode that is a product state, which is easy to reach."""
    one = np.array([[1.0, 0.9], [0.8, 1.1]])
    matrix = sum(np.kron(np.kron(np.eye(2**q), one), np.eye(2 ** (6 - q))) for q in range(7))
    return matrix - 1.1 * np.eye(128), np.ones(128)


CASES = {"ising": (ising_system(6), layered(6)), "skew": (second_system(), layered(7, 2))}


@pytest.fixture(params=list(CASES))
def case(request):
    (matrix, rhs), overrides = CASES[request.param]
    return matrix, rhs, overrides, np.linalg.solve(matrix, rhs)


def test_the_simulator_escapes(case):
    matrix, rhs, overrides, truth = case
    found = api.solve(matrix, rhs, overrides=overrides | {"vqls.restarts": 0})
    assert found.converged and not found.warnings
    assert found.solution == pytest.approx(truth, rel=2e-3)
    assert np.all(np.abs(found.solution - truth) < 2 * np.array(found.sem))


@pytest.mark.parametrize("settings", [{}, {"vqls.train_on": "device", "vqls.iterations": 3}])
def test_a_device_with_shots_neither_refuses_the_ansatz_nor_ends_in_the_trap(settings):
    matrix, rhs = ising_system(6)
    found = api.solve(matrix, rhs, device="lightning-shots", overrides=layered(6) | settings)
    assert found.resolved and (found.converged or settings)
    assert "more layers" not in " ".join(found.warnings)
    truth = np.linalg.solve(matrix, rhs)
    assert np.linalg.norm(found.solution - truth) < 0.3 * np.linalg.norm(truth)


def test_a_threshold_that_is_given_is_the_one_that_counts():
    overrides = layered(6) | {"vqls.restarts": 0, "vqls.threshold": 1e-15}
    found = api.solve(*ising_system(6), overrides=overrides)
    assert not found.converged and found.vqls_cost < 1e-6


@pytest.mark.parametrize("train_on", ["simulator", "device"])
def test_an_ansatz_that_all_but_holds_the_solution_has_converged(train_on):
    """No entangling gate, for a solution that is a product to 1e-5."""
    matrix, solution = np.diag([1, 0.9, 0.8, 0.7]), np.array([1, 2, 3, 6.0001])
    system, options = load_equations(matrix, matrix @ solution), own(layers, 2, qubits=2)
    result, _ = run_trial(system, None, exact=True, train_on=train_on, **options)
    assert result.converged and 1e-13 < result.vqls_cost < 1e-9
    assert np.all(np.abs(result.outputs - solution) < 2 * np.diag(result.output_covariance) ** 0.5)
