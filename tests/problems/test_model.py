import sys

import numpy as np
import pytest
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import classical_cost, classical_optimum, solve_classically
from bvqpco_hw.problems.conditioning import singular_range
from bvqpco_hw.problems.design.space import read_space
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.ode import OdeProblem


def problem(size=3, **changes):
    settings = {
        "matrix": [(1, np.eye(size, k=1)), (lambda p: p["x"], np.eye(size))],
        "rhs": np.ones(size),
        "outputs": {"last": np.eye(size)[-1]},
        "objective": lambda outputs, p: outputs["last"] + p["x"],
    }
    return DesignProblem(**settings | changes)


@pytest.mark.parametrize(
    ("shape", "unknowns", "qubits"),
    [((1,), [0], 1), ((2, 3), [0, 1, 2, 4, 5, 6], 3), ((3, 5), list(range(15)), 4)],
)
def test_padding_keeps_axes_where_that_is_free(shape, unknowns, qubits):
    grid = dict(zip("yx", shape, strict=False))
    built = problem(len(unknowns), grid=grid)
    system, other = built.system({"x": 50.0}), built.system({"x": 2.0})
    assert (system.unknowns.tolist(), system.qubits) == (unknowns, qubits)
    matrix = np.eye(len(unknowns), k=1) + 50 * np.eye(len(unknowns))
    wanted = np.zeros(2**qubits)
    wanted[unknowns] = np.linalg.solve(matrix, np.ones(len(unknowns)))
    np.testing.assert_allclose(solve_classically(system), wanted)
    assert np.linalg.cond(system.matrix.toarray()) == pytest.approx(np.linalg.cond(matrix))
    assert all(a is b for (_, a), (_, b) in zip(system.parts, other.parts, strict=True))


@pytest.mark.parametrize(
    "matrix", [[[2, 1], [0, 4]], sparse.dia_matrix([[2, 1], [0, 4]]), lambda p: np.diag([2, 4])]
)
def test_forms_of_the_matrix(matrix):
    assert classical_cost(problem(2, matrix=matrix), {"x": 1.0}) == 1.25


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"matrix": lambda p: 1 / 0}, "ZeroDivisionError"),
        ({"matrix": lambda p: sys.exit(3)}, "SystemExit"),
        ({"matrix": lambda p: np.arange(1, 10).reshape(3, 3) / 10}, "singular"),
        ({"matrix": lambda p: np.zeros((3, 3))}, "singular"),
        ({"matrix": lambda p: np.ones((3, 2))}, "not a square"),
        ({"matrix": [(lambda p: np.nan, np.eye(3))]}, "non-finite"),
        ({"rhs": lambda p: [1, 2]}, "Mismatched sizes"),
        ({"objective": lambda outputs, p: np.nan}, "non-finite"),
        ({"objective": lambda outputs, p: None}, "only numbers"),
        ({"objective": lambda outputs, p: outputs["first"]}, "KeyError: 'first'"),
    ],
)
def test_failures_name_the_design_and_the_cause(changes, cause):
    with pytest.raises(DesignFailed, match=f"x=2: .*{cause}"):
        classical_cost(problem(**changes), {"x": 2.0})


def test_prints_stay_off_standard_output(capsys):
    classical_cost(problem(objective=lambda outputs, p: print("hello") or 1.0), {"x": 2.0})
    assert tuple(capsys.readouterr()) == ("", "hello\n")


@pytest.mark.parametrize("scheme", ["implicit", "explicit"])
@pytest.mark.parametrize("separable", [True, False])
def test_an_ode_matches_time_stepping(scheme, separable):
    rng = np.random.default_rng(0)
    operator, state, push = rng.normal(size=(3, 3)), rng.normal(size=3), rng.normal(size=3)
    built = OdeProblem(
        operator=[(lambda p: p["x"], operator)] if separable else lambda p: p["x"] * operator,
        initial=state,
        source=lambda time, p: push * np.cos(time),
        dt=0.1,
        steps=5,
        scheme=scheme,
        outputs={"final": [0, 1, 0], "total": np.ones((5, 3))},
        objective=lambda outputs, p: 0,
    )
    levels, step = [state], 0.2 * operator
    for k in range(4):
        added = 0.1 * push * np.cos(0.1 * k)
        if scheme == "explicit":
            levels.append(levels[-1] + step @ levels[-1] + added)
        else:
            levels.append(np.linalg.solve(np.eye(3) - step, levels[-1] + added))
    system = built.system({"x": 2.0})
    outputs = system.outputs @ solve_classically(system)
    np.testing.assert_allclose(outputs, [levels[-1][1], np.sum(levels)])
    np.testing.assert_array_equal(system.reference[system.unknowns], np.tile(state, 5))


def test_mismatched_parts_and_grids_are_refused_at_once():
    with pytest.raises(InputError, match="Mismatched sizes"):
        problem(matrix=[(1, np.eye(2)), (1, np.eye(3))])
    with pytest.raises(InputError, match="Mismatched sizes"):
        problem(grid={"y": 2, "x": 2})


def test_the_optimum_of_a_mixed_constrained_problem_that_fails_in_places():
    def objective(outputs, p):
        if p["x"] < 0.2:
            raise RuntimeError
        return outputs["last"] + (p["n"] - 37) ** 2 + {"a": 2, "b": 3, "c": 1}[p["m"]]

    space = read_space(
        {
            "x": [0.1, 9],
            "n": {"low": 0, "high": 200, "integer": True},
            "m": ["a", "b", "c"],
            "constraints": ["1e-6 * x^2 <= 4e-6"],
        }
    )
    design, cost = classical_optimum(problem(1, objective=objective), space)
    assert design == {"x": pytest.approx(2), "n": 37, "m": "c"}
    assert cost == pytest.approx(1.5)


@pytest.mark.parametrize("size", [10, 1024])
def test_singular_range_of_a_second_difference(size):
    matrix = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    exact = 2 - 2 * np.cos(np.pi * np.array([1, size]) / (size + 1))
    assert singular_range(matrix) == singular_range(matrix) == pytest.approx(exact, rel=1e-6)
