import json
import shutil
import sys
import tomllib

import numpy as np
import pytest

from bvqpco_hw._shipped import shipped
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import read_toml
from bvqpco_hw.problems.classical import classical_cost, classical_optimum
from bvqpco_hw.problems.kinds.load import build_problem, check_unchanged, resolve_problem

CODE = """
from pathlib import Path
from bvqpco_hw import DesignProblem

def make(load=6.0):
    return DesignProblem(
        matrix=lambda p: [[p["x"]]], rhs=[load], outputs={"u": [1]}, objective=lambda y, p: y["u"]
    )

problem = make()
"""
DECAY = """
[problem]
kind = "ode"
dt = 0.5
steps = 3
operator = { values = [[-1, 0], [0, -2]], coefficient = "x * gain" }
initial = [8, 9]
source = { values = [1, 0], coefficient = "4 * time" }
objective = "first + x"
constants = { gain = 2 }
outputs = { first = [1, 0] }
[design]
x = [0.5, 2]
"""


def python_source(folder, target, **extra):
    campaign = {"problem": {"kind": "python", "object": target, **extra}, "design": {"x": [1, 3]}}
    return json.loads(json.dumps(resolve_problem(campaign, folder)))


def cost_at_two(source):
    return classical_cost(build_problem(source)[0], {"x": 2.0})


def example(name):
    folder = shipped("examples")
    return build_problem(resolve_problem(read_toml(folder / f"{name}.toml"), folder))


@pytest.mark.parametrize("target", ["mine.py:problem", "mine.py", "mine:problem", "mine:make"])
def test_a_single_file_is_watched_and_runs_from_its_stored_text(tmp_path, target):
    path = tmp_path / "mine.py"
    path.write_text(CODE)
    source = python_source(tmp_path, target)
    path.write_text(CODE, encoding="utf-16", newline="\r\n")
    check_unchanged(source)
    path.write_text(CODE.replace("6.0", "7.0"))
    with pytest.raises(InputError, match=r"mine\.py has changed"):
        check_unchanged(source)
    shutil.rmtree(tmp_path)
    check_unchanged(source)
    assert cost_at_two(source) == 3


def test_a_module_in_a_package_takes_options(tmp_path):
    (tmp_path / "my_lab").mkdir()
    (tmp_path / "my_lab" / "__init__.py").touch()
    (tmp_path / "my_lab" / "beams.py").write_text(CODE)
    source = python_source(tmp_path, "my_lab.beams:make", options={"load": 10})
    del sys.modules["my_lab"], sys.modules["my_lab.beams"]
    assert cost_at_two(source) == 5


def test_a_change_in_what_the_code_reads_is_noticed(tmp_path):
    reading = "float(Path(__file__).with_name('load.txt').read_text())"
    (tmp_path / "mine.py").write_text(CODE.replace("6.0", reading))
    (tmp_path / "load.txt").write_text("6")
    source = python_source(tmp_path, "mine.py")
    (tmp_path / "load.txt").write_text("8")
    with pytest.raises(InputError, match="was 3 and is 4"):
        check_unchanged(source)


def test_a_problem_may_fail_at_the_centre(tmp_path):
    (tmp_path / "mine.py").write_text(CODE.replace('p["x"]', 'p["x"] - 2'))
    problem, _ = build_problem(python_source(tmp_path, "mine.py"))
    assert classical_cost(problem, {"x": 3.0}) == 6


@pytest.mark.parametrize(
    ("code", "target", "cause"),
    [
        (CODE, "other.py", "Cannot read"),
        (CODE, "no_such_module:problem", "no module"),
        (CODE, "mine.py:problme", "Did you mean 'problem'"),
        ("problem = 3", "mine.py", "not a DesignProblem"),
        ("def (", "mine.py", "SyntaxError.*line 1"),
        (CODE.replace('"x"', '"z"'), "mine.py", "KeyError: 'z'.*all 16 designs"),
    ],
    ids=range(6),
)
def test_bad_python_problems_name_the_cause(tmp_path, code, target, cause):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(InputError, match=cause):
        python_source(tmp_path, target)


def test_an_ode_without_python(tmp_path):
    problem, _ = build_problem(resolve_problem(tomllib.loads(DECAY), tmp_path))
    # Each step halves the first entry, after the second has added 0.5 * 4 * 0.5 to it.
    assert classical_cost(problem, {"x": 1.0}) == pytest.approx((8 / 2 + 1) / 2 + 1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("first + x", "frist", "Did you mean 'first'"),
        ("dt = 0.5", "dt = 0.26\nscheme = 'explicit'", "unstable at x=2.*below 0.2499"),
        ("gain = 2", "x = 2", "two meanings"),
        ("[8, 9]", "[8, 9, 1]", "Mismatched sizes"),
        ("[0, -2]]", "[0, nan]]", "non-finite"),
        ("values = [1, 0], ", "", "either 'file'"),
        ("initial = [8, 9]", "initial = 8", "give a file name"),
    ],
)
def test_bad_file_problems_name_the_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        resolve_problem(tomllib.loads(DECAY.replace(old, new)), tmp_path)


def test_the_inverse_example_is_least_at_its_true_parameters():
    design, cost = classical_optimum(*example("advection-inverse"))
    assert design == pytest.approx({"velocity": 0.7, "diffusivity": 0.45}, rel=1e-3)
    assert cost == pytest.approx(1)


def test_the_conduction_example_is_least_on_its_constraint():
    design, cost = classical_optimum(*example("conduction-2d"))
    gradient = np.diff(np.eye(4), axis=0)
    links = np.kron(gradient.T @ gradient, np.eye(4)) + np.kron(np.eye(4), gradient.T @ gradient)

    def at_full_weight(airspeed):
        thickness = (0.4 - 0.02 * airspeed**2) / (2700 * 0.04)
        matrix = 205 * thickness * links + 0.15 * airspeed**0.8 * np.eye(16)
        rise = np.linalg.solve(matrix, 40 * np.eye(16)[5])
        return rise[5] + 0.5 * rise[7] + 0.4 * airspeed**2

    assert design["material"] == "aluminium"
    assert cost == pytest.approx(min(map(at_full_weight, np.linspace(1, 4, 601))), rel=1e-5)
