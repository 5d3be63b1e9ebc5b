import numpy as np
import pytest

from bvqpco_hw.problems.equations import load_equations
from bvqpco_hw.vqls.propagation import standard_error
from tests.support.trials import heat_case, random_system, run_trial

PAPER = {"form": "paper", "ansatz": "circuit9", "start": "beta", "normalised": True, "restarts": 0}


@pytest.mark.parametrize(
    "options", [{}, {"form": "paper"}, {"cost": "local"}, {"normalised": True}]
)
def test_heat_matches_a_dense_solve(options):
    system, objective, truth = heat_case()
    result, _ = run_trial(system, objective, exact=True, **options)
    assert result.converged
    assert result.cost == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("size", [2, 3, 7, 16, 29, 64])
@pytest.mark.parametrize("symmetric", [False, True])
def test_ill_conditioned_systems_are_solved(size, symmetric):
    rng = np.random.default_rng([size, symmetric])
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    matrix = left * np.geomspace(1, 1e-3, size) @ (left.T if symmetric else right)
    rhs = rng.normal(size=size)
    result, _ = run_trial(
        load_equations(matrix, rhs), None, exact=True, readout={"method": "grouped"}
    )
    truth = np.linalg.solve(matrix, rhs)
    assert np.linalg.norm(result.outputs - truth) < 1e-6 * np.linalg.norm(truth)


def test_a_warm_start_saves_steps():
    cold, _ = run_trial(*heat_case()[:2], exact=True)
    system, objective, truth = heat_case({"l": 3.0, "alpha": 0.27})
    warm, _ = run_trial(system, objective, exact=True, warm_start=cold.ansatz)
    assert warm.history[0] < 1e-2 < cold.history[0]
    assert len(warm.history) < len(cold.history)
    assert warm.cost == pytest.approx(truth, abs=1e-7)


def test_an_ansatz_that_is_too_shallow_grows():
    system = random_system(np.random.default_rng(0), 4)
    shallow, _ = run_trial(system, None, exact=True, layers=2)
    grown, _ = run_trial(system, None, exact=True, warm_start=shallow.ansatz)
    assert not shallow.converged
    assert grown.converged
    assert grown.ansatz["layers"] > 2


@pytest.mark.parametrize("layers", [0, 1, 3])
def test_a_stalled_solve_is_flagged_and_its_error_is_covered(layers):
    system, objective, truth = heat_case()
    result, _ = run_trial(system, objective, exact=True, layers=layers)
    assert not result.converged
    assert "did not converge" in result.warnings[0]
    assert 1e-3 < abs(result.cost - truth) < 2 * result.training_sem == 2 * result.sem


@pytest.mark.parametrize("optimizer", ["adagrad", "cobyla"])
def test_the_papers_recipe_reaches_the_papers_cost(optimizer):
    system, objective, _ = heat_case()
    result, _ = run_trial(
        system, objective, exact=True, optimizer=optimizer, error_constant=1.5, **PAPER
    )
    assert len(result.history) <= 150
    assert 0.01 < result.vqls_cost < 0.05
    assert result.sem == pytest.approx(1.5 * np.sqrt(result.vqls_cost * 5))
    assert standard_error(
        objective, np.array(result.outputs), np.array(result.output_covariance)
    ) == pytest.approx(result.sem)


def test_readout_shots_follow_the_variance():
    system, objective, _ = heat_case()
    result, [batch] = run_trial(system, objective, readout={"shots": 50_000})
    shots = [int(request.shots.sum()) for request in batch]
    assert sum(shots) == 50_000
    assert max(shots) > 2 * min(shots)
    assert result.sem < 0.035


@pytest.mark.parametrize(
    "objective", [lambda y: np.exp(y[0]) / y[1], lambda y: (y[0] - 1) ** 2 + (y[1] - 2) ** 2]
)
def test_errors_propagate_through_a_curved_objective(objective):
    mean, covariance = np.array([1.0, 2.0]), 1e-4 * np.array([[1.0, 0.8], [0.8, 1.0]])
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 100_000)
    assert standard_error(objective, mean, covariance) == pytest.approx(
        objective(draws.T).std(), rel=0.05
    )
