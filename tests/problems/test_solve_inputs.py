"""What `solve` takes beyond real arrays, and what it keeps of its files."""

import numpy as np
import pytest
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.cli.main import app
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.equations import read_equations


def random_system(size):
    rng = np.random.default_rng(size)
    matrix = rng.normal(size=(size, size, 2)) @ [1, 1j] + 4 * size**0.5 * np.eye(size)
    return matrix, rng.normal(size=(size, 2)) @ [1, 1j]


@pytest.mark.parametrize(("size", "qubits"), [(1, 1), (2, 2), (3, 3), (5, 4), (16, 5)])
def test_a_complex_system_takes_one_more_qubit_in_any_units(size, qubits):
    (core, rhs), units = random_system(size), np.logspace(-9, 9, size)
    system = read_equations(units[::-1, None] * core * units, units[::-1] * rhs).system
    real, imaginary = np.split(system.outputs @ solve_classically(system), 2)
    assert system.qubits == qubits
    np.testing.assert_allclose((real + 1j * imaginary) * units, np.linalg.solve(core, rhs))


def test_only_rounding_counts_as_real():
    assert not read_equations([[4, 1e-17j], [1, 3]], [1, 2 + 1e-16j]).is_complex
    assert read_equations([[4, 1e-9j], [1, 3]], [1, 2]).is_complex
    assert read_equations(np.eye(2), [1, 1j]).is_complex
    assert read_equations(np.diag([1, 1e-20j]), [1, 1e-20]).is_complex


@pytest.mark.parametrize("overrides", [{}, {"vqls.refinements": 2}])
def test_both_parts_have_errors_that_cover(overrides):
    matrix, rhs = random_system(3)
    solved = api.solve(matrix, rhs, device="lightning-shots", overrides=overrides)
    true = np.linalg.solve(matrix, rhs)
    for suffix, part in (("", true.real), ("_imag", true.imag)):
        found, sem, check, bound = (
            getattr(solved, name + suffix)
            for name in ("solution", "sem", "classical_solution", "bound")
        )
        np.testing.assert_allclose(check, part)
        assert (abs(found - part) < 4 * np.array(sem)).all() and max(sem) < 0.02
        assert (abs(found - part) <= bound).all() if overrides else bound is None


def test_the_command_prints_the_imaginary_parts(tmp_path):
    (tmp_path / "a.csv").write_text("2j")
    (tmp_path / "b.csv").write_text("1")
    result = CliRunner().invoke(app, ["solve", str(tmp_path / "a.csv"), str(tmp_path / "b.csv")])
    assert any("0 imag" in line and "-0.5" in line for line in result.output.splitlines())


def test_pennylane_operators_serve_as_matrices():
    import pennylane as qml

    x, y, z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
    one, rhs = np.eye(2), [1, 2, 3, 4]
    operator = 0.3 * qml.Z(1) + 2 * qml.I(0) + 0.5 * qml.X(0) @ qml.Y(1)
    wanted = np.linalg.solve(0.3 * np.kron(one, z) + 2 * np.eye(4) + 0.5 * np.kron(x, y), rhs)
    solved = api.solve(operator, rhs)
    np.testing.assert_allclose(solved.solution + 1j * np.array(solved.solution_imag), wanted, 1e-5)
    problem = api.DesignProblem(
        matrix=[(2, qml.Identity()), (lambda p: p["a"], qml.Hadamard(0)), (0.5, qml.Z(1))],
        rhs=rhs,
        outputs={"u": rhs},
        objective=lambda outputs, p: outputs["u"],
    )
    matrix = 2 * np.eye(4) + 0.1 * np.kron(x + z, one) / 2**0.5 + 0.5 * np.kron(one, z)
    np.testing.assert_allclose(problem.system({"a": 0.1}).matrix.toarray(), matrix)
    for bad, cause in ((qml.Z(10**9), "too large"), (qml.BitFlip(0.1, 0), "no matrix")):
        with pytest.raises(api.InputError, match=cause):
            api.solve(bad, [1, 2])


def test_the_same_numbers_in_another_layout_are_the_same_run(tmp_path):
    (tmp_path / "a.csv").write_text("# Stiffness: rig 7\n4,1\n1,3\n")
    first = api.solve(tmp_path / "a.csv", [1, 2], out=tmp_path / "run", device="lightning-shots")
    again = api.solve([[4, 1], [1, 3]], [1, 2], out=tmp_path / "run", device="lightning-shots")
    assert again.solution == first.solution
    with open_run(tmp_path / "run") as run:
        assert "2 x 2 table" in run.inputs[0] and "skipped line 1" in run.inputs[0]
