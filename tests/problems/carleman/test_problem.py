from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.problems.bounds.analysis import error_bounds
from bvqpco_hw.problems.bounds.wording import describe_bounds
from bvqpco_hw.problems.carleman.problem import QuadraticOdeProblem
from bvqpco_hw.problems.classical import classical_cost, solve_classically
from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.problems.ode import OdeProblem
from bvqpco_hw.problems.stability import check_stable
from tests.support.quadratic import dissipative

AT = {"p": 1.0}


def build(**terms):
    defaults = {"dt": 0.25, "steps": 5, "objective": lambda outputs, design: outputs["y"]}
    nodes = terms.get("nodes") or len(terms["initial"])
    return QuadraticOdeProblem(**defaults | {"outputs": {"y": np.ones(nodes)}} | terms)


def history(problem, nodes):
    system = problem.system(AT)
    levels = solve_classically(system)[system.unknowns].reshape(problem.stepping.steps, -1)
    return levels[:, :nodes]


def nonlinear(terms, times):
    def slope(t, u):
        push = terms["source"](t, AT) if terms["source"] else 0
        return terms["operator"] @ u + terms["quadratic"] @ np.kron(u, u) + push

    return solve_ivp(
        slope, (0, times[-1]), terms["initial"], "DOP853", times, rtol=1e-11, atol=1e-13
    ).y.T


def kronecker_form(terms, order, t):
    """The textbook matrix on (1, u, u x u, ...), with every repeated monomial."""
    nodes = len(terms["initial"])
    push = terms["source"](t, AT) if terms["source"] else np.zeros(nodes)
    starts = np.cumsum([0, *(nodes**k for k in range(order + 1))])
    matrix = np.zeros((starts[-1], starts[-1]))
    for k in range(1, order + 1):
        for j, term in enumerate([push[:, None], terms["operator"], terms["quadratic"]], k - 1):
            for place in range(k if j <= order else 0):
                factors = [np.eye(nodes**place), term, np.eye(nodes ** (k - 1 - place))]
                matrix[starts[k] : starts[k + 1], starts[j] : starts[j + 1]] += reduce(
                    np.kron, factors
                )
    return matrix


@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(
    ("scheme", "new"), [("explicit", 0), ("implicit", 1), ("trapezoidal", 0.5)]
)
def test_it_steps_as_the_kronecker_powers_do(scheme, new, order, forced):
    terms = dissipative(order, forced=forced)
    levels = [np.hstack([reduce(np.kron, [terms["initial"]] * k, 1) for k in range(order + 1)])]
    for step in range(4):
        change = 0.25 * kronecker_form(terms, order, 0.25 * (step + new % 1))
        known = levels[-1] + (1 - new) * change @ levels[-1]
        levels.append(np.linalg.solve(np.eye(len(change)) - new * change, known))
    problem = build(**terms, order=order, scheme=scheme)
    np.testing.assert_allclose(history(problem, 3), np.array(levels)[:, 1:4], atol=1e-11)
    assert classical_cost(problem, AT) == pytest.approx(levels[-1][1:4].sum())


@pytest.mark.parametrize("seed", range(6))
def test_the_truncation_error_falls_with_each_order(seed):
    terms = dissipative(seed, nodes=2, forced=seed > 3)
    true = nonlinear(terms, np.linspace(0, 1, 5))
    errors = []
    for order in (1, 2, 3, 4):
        # Richardson's extrapolation of two fine grids leaves the truncation alone.
        coarse, fine = (
            history(
                build(**terms, order=order, dt=0.25 / k, steps=4 * k + 1, scheme="trapezoidal"), 2
            )[::k]
            for k in (16, 32)
        )
        errors.append(np.linalg.norm((4 * fine - coarse) / 3 - true) / np.linalg.norm(true))
    assert all(np.divide(errors[1:], errors[:-1]) < 0.5)

    problem = build(**terms, order=4)
    found = error_bounds(problem, AT)["carleman"]
    listed = [each["error"] for each in found["truncation_by_order"]]
    assert listed == pytest.approx(errors, rel=0.01, abs=1e-7)
    total = np.linalg.norm(history(problem, 2) - true) / np.linalg.norm(true)
    assert found["total_error"] == pytest.approx(total, rel=1e-5)
    assert found["time_stepping_error"] == pytest.approx(total, abs=1.01 * listed[-1])
    assert found["costs"]["nonlinear"] == pytest.approx(true[-1].sum(), abs=1e-6)


def test_the_trapezoidal_scheme_is_of_second_order():
    terms = dissipative(0, forced=True) | {"quadratic": np.zeros((3, 9))}
    linear = {key: value for key, value in terms.items() if key != "quadratic"}
    goal = {"outputs": {"y": np.ones(3)}, "objective": lambda o, p: o["y"], "scheme": "trapezoidal"}
    true = nonlinear(terms, [0, 1])[-1].sum()
    coarse, fine = (OdeProblem(**linear, **goal, dt=1 / k, steps=k + 1) for k in (20, 40))
    errors = [classical_cost(problem, AT) - true for problem in (coarse, fine)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)
    assert error_bounds(fine, AT)["ode"]["stable"]


def test_every_form_of_the_terms_gives_one_system():
    terms, at = dissipative(1), {"p": 0.7}
    operator, quadratic, initial = (terms[key] for key in ("operator", "quadratic", "initial"))
    fixed = build(operator=0.7 * operator, quadratic=1.7 * quadratic, initial=0.7 * initial)
    moving = {"initial": lambda p: p["p"] * initial, "nodes": 3}
    separable = build(
        operator=[(lambda p: p["p"], operator)],
        quadratic=[(1, sparse.csr_matrix(quadratic)), (lambda p: p["p"], quadratic.tolist())],
        **moving,
    )
    functions = build(
        operator=lambda p: p["p"] * operator, quadratic=lambda p: (1 + p["p"]) * quadratic, **moving
    )
    for problem in (separable, functions):
        assert abs(problem.system(at).matrix - fixed.system(at).matrix).max() < 1e-12
        np.testing.assert_allclose(problem.system(at).rhs, fixed.system(at).rhs)
    assert separable.system(at).parts[2][1] is separable.system(AT).parts[2][1]


@pytest.mark.parametrize("start", [0, 1])
def test_the_system_is_small_and_the_same_in_any_unit(start):
    terms = dissipative(2, nodes=4, forced=True)
    terms["initial"] *= start
    large = terms | {"initial": 1e6 * terms["initial"], "quadratic": 1e-6 * terms["quadratic"]}
    large["source"] = lambda t, p: 1e6 * terms["source"](t, p)
    first, second = (build(**each, order=3).system(AT) for each in (terms, large))
    assert first.unknowns.size == 5 * (4 + 10 + 20)
    assert abs(first.matrix - second.matrix).max() < 1e-12
    levels = solve_classically(second)[second.unknowns].reshape(5, -1)
    assert np.linalg.norm(levels[:, :4]) > 0.85 * np.linalg.norm(levels)


def logistic(**changes):
    """du/dt = -2 u + p u^2 from 1, which blows up within a time of 1 if p > 2 / (1 - exp(-2))."""
    terms = {"operator": [[-2]], "quadratic": [(lambda p: p["p"], [[1]])], "initial": [1]}
    return build(**terms | changes)


def test_the_ratio_tells_where_the_expansion_stops_converging():
    edge = 2 / (1 - np.exp(-2))
    inside, outside = (error_bounds(logistic(order=6), {"p": f * edge}) for f in (0.9, 1.1))
    assert inside["carleman"]["convergence_ratio"] == pytest.approx(0.9 * edge / 2)
    assert inside["carleman"]["convergence_ratio_at_end"] == pytest.approx(0.9)
    errors = [each["error"] for each in inside["carleman"]["truncation_by_order"]]
    assert errors == sorted(errors, reverse=True)
    assert outside["carleman"]["truncation_error"] is None
    assert "1.1: not expected to converge" in str(describe_bounds(outside))

    assert not logistic().notices(read_space({"p": [0, 0.99 * edge]}))
    [notice] = logistic().notices(read_space({"p": [0, 1.01 * edge]}))
    assert "not expected to converge at p=2.33" in notice


def test_a_source_counts_in_the_ratio_and_a_term_that_cancels_does_not():
    assert logistic(source=[0.5]).norms(AT).ratio == pytest.approx((1 + 0.5) / 2)
    assert logistic(source=[4], initial=[0]).norms(AT).ratio == pytest.approx(2)
    idle = build(operator=np.eye(2), quadratic=[[0, 5, -5, 0], [0, 0, 0, 0]], initial=[1, 2])
    assert idle.norms(AT).ratio == 0


def test_an_explicit_step_must_suit_the_highest_order():
    space = read_space({"p": [0, 1]})
    check_stable(logistic(order=4, scheme="explicit"), space)
    with pytest.raises(InputError, match=r"Set dt below 0\.1999"):
        check_stable(logistic(order=5, scheme="explicit"), space)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"order": 16}, "the highest that fits the limit of 12 qubits .* is 15"),
        ({"order": 10**15}, "is 15"),
        ({"order": 0}, "order"),
        ({"order": 2.5}, "order"),
        ({"quadratic": np.eye(3)}, r"must be \(3, 9\)"),
        ({"quadratic": np.full((3, 9), np.nan)}, "non-finite"),
        ({"outputs": {"y": np.ones(9)}}, "Mismatched sizes"),
    ],
)
def test_bad_terms_name_the_cause(changes, cause):
    with pytest.raises(BvqpcoError, match=cause):
        build(**dissipative(0) | changes).system(AT)
