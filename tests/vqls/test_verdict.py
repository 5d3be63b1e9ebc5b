import re
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import hilbert

import bvqpco_hw as api
from bvqpco_hw.problems.equations import load_equations
from tests.support.trials import heat_case, run_trial

DATA = Path(__file__).parent / "data"
TRAINED = {"train_on": "device"}
SOLUTIONS = {
    "stiff": np.array([-58, 98, 162, 141]) / 13,
    "close": np.array([-29, 30]),
    "band": np.array([985, 1154, 1183, 1188, 1188, 1183, 1154, 985]) / 4756,
    "diagonal": np.array([1, 1, 1, 1 / 1.12]),
}


def files(name):
    return DATA / f"{name}-A.csv", DATA / f"{name}-b.csv"


def solve(system, seed, readout_shots=50_000, **vqls):
    readout = {"method": "grouped", "shots": readout_shots}
    return run_trial(system, None, seed=seed, readout=readout, **vqls)[0]


def score(result, solution):
    return np.max(np.abs(result.outputs - solution) / np.sqrt(np.diag(result.output_covariance)))


def advised(result, key):
    number = re.search(rf"{key} (?:to about|=) ([\d,]*\d)", " ".join(result.warnings))
    return int(number[1].replace(",", ""))


@pytest.mark.parametrize(
    ("name", "seeds", "options"),
    [
        ("stiff", 10, TRAINED),
        ("stiff", 200, {}),
        ("close", 30, TRAINED),
        ("band", 5, TRAINED | {"ansatz": "circuit9"}),
        ("diagonal", 10, TRAINED | {"layers": 0}),
    ],
)
def test_a_hard_system_has_errors_that_cover_it_whether_or_not_it_is_flagged(name, seeds, options):
    system = load_equations(*files(name))
    for seed in range(seeds):
        result = solve(system, seed, **options)
        assert score(result, SOLUTIONS[name]) < 4
        assert result.warnings or (result.converged and result.resolved)


@pytest.mark.parametrize(
    ("name", "seed", "overrides"),
    [("stiff", 0, TRAINED), ("stiff", 6, {}), ("close", 5, TRAINED)],
)
def test_solve_flags_a_system_that_its_shots_cannot_resolve(name, seed, overrides):
    overrides = {f"vqls.{key}": value for key, value in overrides.items()}
    result = api.solve(*files(name), device="lightning-shots", seed=seed, overrides=overrides)
    assert not (result.converged and result.resolved)
    assert "shots to about" in " ".join(result.warnings)


def test_a_solution_that_needs_no_gate_is_found():
    result = api.solve(
        *files("unit"), device="lightning-shots", overrides={"vqls.train_on": "device"}
    )
    assert result.converged and result.resolved and not result.warnings
    assert result.solution == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize("name", ["stiff", "close"])
def test_the_advised_readout_shots_are_enough_and_not_far_too_many(name):
    system = load_equations(*files(name))
    shots = advised(solve(system, 0), "readout.shots")
    result = solve(system, 1, shots)
    assert result.resolved and score(result, SOLUTIONS[name]) < 4
    assert not solve(system, 1, shots // 50).resolved


@pytest.mark.parametrize("name", ["stiff", "close"])
def test_the_advised_training_shots_are_enough(name):
    system, passed = load_equations(*files(name)), 0
    for seed in range(5):
        first = solve(system, seed, 10**12, shots=10**6, **TRAINED)
        result = solve(system, seed, 10**12, shots=advised(first, "vqls.shots"), **TRAINED)
        passed += result.converged and score(result, SOLUTIONS[name]) < 4
    assert passed >= 3


@pytest.mark.parametrize("options", [{}, TRAINED])
def test_the_advised_layers_are_enough(options):
    system = load_equations([[3, 1, 0, 0], [1, 3, 1, 0], [0, 1, 3, 1], [0, 0, 1, 3]], [4, 1, 1, 4])
    shallow = solve(system, 0, layers=0, **options)
    assert not shallow.converged
    assert solve(system, 0, layers=advised(shallow, "vqls.layers"), **options).converged


def test_a_solution_with_no_significant_digit_warns():
    result = api.solve(hilbert(10), hilbert(10).sum(axis=1), device="lightning")
    assert any("No significant digit" in warning for warning in result.warnings)
    assert not api.solve(hilbert(4), hilbert(4).sum(axis=1), device="lightning").warnings


def test_a_cost_with_no_significant_digit_warns():
    system, objective, truth = heat_case(nodes=2)
    lost, _ = run_trial(system, lambda outputs: objective(outputs) - truth)
    assert "No significant digit of the cost" in lost.warnings[0]
    assert not run_trial(system, objective)[0].warnings


def test_rounding_is_counted_when_the_denominator_is_tiny():
    matrix, rhs = np.array([[1, 1], [1, 1 + 1e-6]]), np.array([1, 1.3])
    result, _ = run_trial(
        load_equations(matrix, rhs), None, exact=True, readout={"method": "grouped"}
    )
    assert score(result, np.linalg.solve(matrix, rhs)) < 4
