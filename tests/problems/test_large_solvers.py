import json

import numpy as np
import pytest

from bvqpco_hw import InputError
from bvqpco_hw.problems import large_solvers, system
from bvqpco_hw.problems.classical import (
    Unaffordable,
    classical_cost,
    classical_optimum,
    classical_outputs,
    classical_values,
)
from bvqpco_hw.problems.kinds.in_memory import check_object
from bvqpco_hw.problems.kinds.load import build_problem, check_unchanged, resolve_problem
from tests.support.kronecker import CASES, LAPLACIAN, PLANE, diffusion, problem, stepped, wave

ring = np.roll(np.eye(6), 1, axis=0)
SEPARATED = {
    name: CASES[name] for name in ("laplacian", "advection", "implicit", "trapezoidal", "explicit")
} | {
    "negative": (PLANE, [(-weight, own) for weight, own in LAPLACIAN]),
    "periodic drift": (
        PLANE,
        [(9.0, {"x": 2 * np.eye(6) - 1.5 * ring - 0.5 * ring.T}), LAPLACIAN[1]],
    ),
    "layered": (PLANE, [LAPLACIAN[0], (1.0, {"x": np.diag(2 + wave(6)), "y": diffusion(5)})]),
    "insulated": stepped("implicit", 0.1, [(1.0, {"x": diffusion(6, ends=0.0)})]),
}


@pytest.mark.parametrize("name", CASES | SEPARATED)
def test_the_solvers_on_axes_agree_with_elimination(name, monkeypatch):
    rhs = [(1.0, {"x": wave(6)}), (0.3, {"y": np.arange(5.0)})]
    posed = problem(*(CASES | SEPARATED)[name], rhs=rhs).system({})
    expected = np.linalg.solve(posed.matrix.toarray(), posed.rhs)[posed.unknowns]
    monkeypatch.setattr(system, "MAX_QUBITS", 0)
    if name in SEPARATED:
        monkeypatch.setattr(large_solvers, "MAX_ASSEMBLED_UNKNOWNS", 0)
    found = classical_values(posed, np.arange(posed.count))
    np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())
    assert classical_outputs(posed) == pytest.approx([expected.sum()])


def test_a_solver_that_does_not_converge_gives_no_check(monkeypatch):
    posed = problem(*CASES["variable"]).system({})
    monkeypatch.setattr(system, "MAX_QUBITS", 0)
    monkeypatch.setattr(large_solvers, "_MOST_ITERATIONS", 1)
    assert classical_outputs(posed) is None


def test_a_billion_unknowns_are_solved_mode_by_mode():
    cells, modes = 1000, (1, 7)
    shapes = [np.sin(np.pi * m * np.arange(1, cells + 1) / (cells + 1)) for m in modes]
    terms = [(1.0, dict.fromkeys("xyz", shape)) for shape in shapes]
    matrix = [(1.0, {axis: diffusion(cells)}) for axis in "xyz"]
    block = problem(dict.fromkeys("xyz", cells), matrix, rhs=terms, outputs={"sum": terms})
    values = 3 * (2 * cells * np.sin(np.pi * np.array(modes) / 2 / (cells + 1))) ** 2
    assert classical_cost(block, {}) == pytest.approx(np.sum((cells / 2 + 0.5) ** 3 / values), 1e-7)


def test_where_no_solver_is_affordable_there_is_no_check_but_changes_are_seen(tmp_path):
    def block(strength):
        matrix = [(lambda p: p["k"], {axis: diffusion(256)}) for axis in "xyz"]
        sink = (strength, dict.fromkeys("xy", np.diag(2 + wave(256))))
        return problem(dict.fromkeys("xyz", 256), [*matrix, sink])

    source = resolve_problem({"problem": block(1.0), "design": {"k": [1, 2]}}, tmp_path)
    assert classical_cost(block(1.0), {"k": 1.0}) is None
    with pytest.raises(Unaffordable):
        classical_optimum(*build_problem(source))
    check_object(source, block(1.0))
    with pytest.raises(InputError, match="its matrix differs"):
        check_object(source, block(1.01))


def test_a_python_file_on_a_large_grid_is_refused_once_its_data_change(tmp_path):
    (tmp_path / "block.py").write_text(
        "from pathlib import Path\n"
        "from tests.support.kronecker import diffusion, problem\n"
        "load = float(Path(__file__).with_name('load.txt').read_text())\n"
        "matrix = [(1.0, {axis: diffusion(64)}) for axis in 'xyz']\n"
        "problem = problem(dict.fromkeys('xyz', 64), matrix, rhs=[(load, {})])\n"
    )
    (tmp_path / "load.txt").write_text("1")
    campaign = {"problem": {"kind": "python", "object": "block.py"}, "design": {"k": [1, 2]}}
    source = json.loads(json.dumps(resolve_problem(campaign, tmp_path)))
    check_unchanged(source)
    (tmp_path / "load.txt").write_text("1.001")
    with pytest.raises(InputError, match="its right-hand side differs"):
        check_unchanged(source)
