import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.equations import load_equations


def solve(system):
    return system.outputs @ solve_classically(system)


@pytest.mark.parametrize("size", [1, 2, 5, 16, 37])
@pytest.mark.parametrize("tridiagonal", [False, True])
def test_badly_scaled_systems_are_equilibrated(size, tridiagonal):
    rng = np.random.default_rng(size)
    core = rng.normal(size=(size, size)) + 3 * np.sqrt(size) * np.eye(size)
    core = np.triu(np.tril(core, 1), -1) if tridiagonal else core
    rows, columns = 10 ** rng.uniform(-9, 9, (2, size))
    wanted = rng.uniform(1, 2, size) / columns
    matrix = rows[:, None] * core * columns
    system = load_equations(matrix, matrix @ wanted)
    assert np.linalg.cond(system.matrix.toarray()) < 10 * np.linalg.cond(core)
    np.testing.assert_allclose(solve(system), wanted, rtol=1e-6)


@pytest.mark.parametrize("decades", [0, 4])
@pytest.mark.parametrize("core", [np.eye(24) - np.eye(24, k=-1), np.tril(np.ones((24, 24)))])
def test_a_triangular_system_is_not_scaled_until_its_errors_swamp_it(core, decades):
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform(-decades, decades, 24)
    wanted = rng.uniform(1, 2, 24)
    solved = api.solve(core * units, core @ wanted)
    np.testing.assert_allclose(solved.solution * units, wanted, rtol=1e-6)


def test_a_well_scaled_system_is_only_padded(tmp_path):
    matrix = np.array([[4.0, 1, 0], [2, 5, 1], [0, 1, 3]])
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=",")
    (tmp_path / "b.csv").write_text("b\n1\n-2\n3\n")
    system = load_equations(tmp_path / "a.csv", str(tmp_path / "b.csv"))
    np.testing.assert_array_equal(system.matrix.toarray()[:3, :3], matrix)
    np.testing.assert_array_equal(system.rhs, [1, -2, 3, 0])
    assert np.linalg.cond(system.matrix.toarray()) == pytest.approx(np.linalg.cond(matrix))


@pytest.mark.parametrize(("rhs", "wanted"), [([0, 0], [0, 0]), ([2e-200, 4e-200], [1e-50, 1e-50])])
def test_extreme_magnitudes(rhs, wanted):
    system = load_equations(np.diag([2e-150, 4e-150]), rhs)
    assert abs(system.matrix).max() == pytest.approx(1)
    np.testing.assert_allclose(solve(system), wanted)


@pytest.mark.parametrize(
    ("matrix", "rhs", "cause"),
    [
        ([[1, 2], [2, 4]], [1, 1], "singular"),
        ([[1, 0], [0, 0]], [1, 1], "singular"),
        (np.arange(1, 10).reshape(3, 3) / 10, [1, 1, 1], "singular"),
        ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], [1, 1, 1], "singular"),
        ([[1, 2, 3], [4, 5, 6]], [1, 1], "not a square"),
        ([[1, 2], [3]], [1, 1], "equal length"),
        (np.eye(2), [1e160, 0], "Change the units"),
        (np.eye(2), [1e-170, 0], "Change the units"),
        ([[1]], [np.inf], "non-finite"),
        (np.eye(2), [1, 2, 3], "Mismatched sizes"),
        (np.eye(4), np.eye(2), "one row or column"),
        (np.eye(1025), np.ones(1025), "1,?024 unknowns"),
    ],
)
def test_bad_systems_name_the_cause(matrix, rhs, cause):
    with pytest.raises(InputError, match=cause):
        load_equations(matrix, rhs)
