import json
import math
from collections import Counter

import numpy as np
import pytest
from scipy.linalg import expm

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.bounds.analysis import error_bounds
from bvqpco_hw.problems.bounds.wording import describe_bounds
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.problems.ode import OdeProblem


def ode(operator, dt, steps=4, scheme="explicit"):
    ones = np.ones(len(operator))
    goal = {"outputs": {"sum": ones}, "objective": lambda y, p: 0}
    return OdeProblem(operator=operator, initial=ones, dt=dt, steps=steps, scheme=scheme, **goal)


def linear(matrix, rhs, **extra):
    outputs = {"first": np.eye(len(rhs))[0]}
    return DesignProblem(matrix=matrix, rhs=rhs, outputs=outputs, objective=lambda y, p: 0, **extra)


def stable_operator(rng, kind):
    """Draw a symmetric, a normal or a non-normal matrix of norm 1 whose modes all decay."""
    draw = rng.normal(size=(3, 3))
    matrix = [draw + draw.T, draw - draw.T, draw + 6 * np.triu(draw, 1)][kind]
    matrix -= (np.linalg.eigvals(matrix).real.max() + rng.uniform(0.01, 1)) * np.eye(3)
    return matrix / np.linalg.norm(matrix, 2)


def unit(vector):
    return vector / np.linalg.norm(vector)


def trace_distance(a, b):
    return np.linalg.norm(unit(a) - (unit(a) @ unit(b)) * unit(b))


def test_condition_bounds_hold_wherever_their_assumptions_do():
    rng, confirmed = np.random.default_rng(0), Counter()
    for draw in range(240):
        operator, scheme = stable_operator(rng, draw % 3), ["explicit", "implicit"][draw % 2]
        problem = ode(operator, 10 ** rng.uniform(-1.5, 0.5), int(rng.integers(2, 12)), scheme)
        result = error_bounds(problem, {})
        condition = np.linalg.cond(problem.system({}).matrix.toarray())
        assert result["condition_number"] == pytest.approx(condition)
        assert result["ode"]["assumption_1_holds"]
        for lemma in result["ode"]["condition_bounds"]:
            if lemma["assumption_holds"]:
                assert condition <= lemma["bound"]
                confirmed[lemma["formula"]] += 1
        if gamma := result["threshold"]["theorem"]:
            assert error_bounds(problem, {}, reached_cost=gamma)["certified"]["distance"] <= 0.005
    assert len(confirmed) == 5
    assert min(confirmed.values()) >= 10


@pytest.mark.parametrize("seed", range(30))
def test_the_stable_step_is_the_edge_of_stability(seed):
    operator = stable_operator(np.random.default_rng(seed), seed % 3)
    step = error_bounds(ode(operator, 0.1), {})["ode"]["stable_explicit_step"]
    for factor, stable in ((0.99, True), (1.01, False)):
        growth = abs(np.linalg.eigvals(np.eye(3) + factor * step * operator)).max()
        assert (growth <= 1) == stable
        assert error_bounds(ode(operator, factor * step), {})["ode"]["stable"] == stable


@pytest.mark.parametrize("seed", range(40))
def test_a_cost_certifies_the_errors_and_a_threshold_ensures_them(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 8)) * 10 ** rng.uniform(-3, 3)
    rhs, reference = rng.normal(size=(2, 8))
    residual = rhs - matrix @ reference
    change = np.linalg.solve(matrix, residual)
    # Errors along the least singular vector are the ones that the cost sees least.
    direction = np.linalg.svd(matrix)[2][-1] if seed % 2 else rng.normal(size=8)
    state = unit(unit(change) + 10 ** rng.uniform(-3, -1) * direction)
    cost, error = trace_distance(matrix @ state, residual) ** 2, trace_distance(state, change)
    problem = linear(matrix, rhs, reference=reference)
    result = error_bounds(problem, {}, reached_cost=cost, wanted_error=error)
    assert error <= result["certified"]["trace_distance"]
    assert np.linalg.norm(state - unit(change)) <= result["certified"]["distance"]
    estimate = state * (residual @ residual) / (residual @ matrix @ state)
    assert abs(estimate - change)[0] <= result["certified"]["outputs"]["first"]
    assert cost >= result["threshold"]["global_cost"]
    preparation = np.linalg.qr(np.column_stack([residual, rng.normal(size=(8, 7))]))[0]
    ones = np.array([index.bit_count() for index in range(8)])
    local_cost = (preparation.T @ unit(matrix @ state)) ** 2 @ ones / 3
    assert local_cost >= result["threshold"]["local_cost"]


@pytest.mark.parametrize("scheme", ["explicit", "implicit"])
@pytest.mark.parametrize("kind", range(3))
def test_the_error_of_the_normalised_history_is_first_order(scheme, kind):
    operator, errors = stable_operator(np.random.default_rng(kind), kind), []
    for count in (32, 64):
        system = ode(operator, 1 / count, count + 1, scheme).system({})
        exact = np.ravel([expm(operator * k / count).sum(axis=1) for k in range(count + 1)])
        errors.append(trace_distance(solve_classically(system)[system.unknowns], exact))
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_lemma_1_as_printed_fails_for_a_small_norm():
    matrix, rhs, state = np.eye(2) / 100, np.array([1.0, 0]), np.array([0.8, 0.6])
    threshold = error_bounds(linear(matrix, rhs), {}, wanted_error=0.1)["threshold"]
    assert threshold["global_cost"] < trace_distance(matrix @ state, rhs) ** 2
    assert trace_distance(matrix @ state, rhs) ** 2 < threshold["as_printed"]
    assert trace_distance(state, rhs) == pytest.approx(0.6)
    assert not threshold["as_printed_is_safe"]


def test_the_papers_stable_step_fails_for_complex_eigenvalues():
    problem = ode([[-0.1, 1], [-1, -0.1]], dt=1, steps=16)
    result = error_bounds(problem, {})["ode"]
    assert result["assumption_1_holds"]
    assert result["stable_explicit_step"] == pytest.approx(0.2 / 1.01)
    assert result["paper_explicit_step"] == pytest.approx(2 / math.sqrt(1.01))
    levels = solve_classically(problem.system({})).reshape(16, 2)
    assert np.linalg.norm(levels[-1]) > 80 * np.linalg.norm(levels[0])


@pytest.mark.parametrize("operator", [[[1.0]], [[0, 1], [-1, 0]], [[-1, 1], [0, -1]]])
def test_growth_oscillation_and_a_jordan_block_break_assumption_1(operator):
    assert not error_bounds(ode(operator, 0.1), {})["ode"]["assumption_1_holds"]


@pytest.mark.parametrize(
    "problem", [ode([[0.0]], 1), ode([[-1, 900], [0, -1]], 1, 4, "implicit"), linear([[2]], [1])]
)
def test_results_are_strict_json_and_can_be_put_in_words(problem):
    result = json.loads(json.dumps(error_bounds(problem, {}, reached_cost=1), allow_nan=False))
    sections = dict(describe_bounds(result))
    assert "empirical assumption" in dict(sections["Complexity"])["Caveat"]
    assert ("Time stepping" in sections) == isinstance(problem, OdeProblem)


@pytest.mark.parametrize("options", [{"wanted_error": 0}, {"reached_cost": math.nan}])
def test_errors_and_costs_out_of_range_are_refused(options):
    with pytest.raises(InputError, match="must be"):
        error_bounds(linear([[2]], [1]), {}, **options)
