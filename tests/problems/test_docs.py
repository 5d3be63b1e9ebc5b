import re
import tomllib
from pathlib import Path

import pytest

import bvqpco_hw
from bvqpco_hw.problems.classical import classical_optimum
from bvqpco_hw.problems.kinds.load import build_problem, resolve_problem

PAGE = (Path(__file__).parents[2] / "docs/how-to/problems.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_walk_through_is_short_and_finds_its_optimum(tmp_path):
    code, campaign = blocks("python")[0], blocks("toml")[0]
    assert len((code + campaign).splitlines()) < 30
    (tmp_path / "springs.py").write_text(code)
    (tmp_path / "springs.toml").write_text(campaign)
    best = bvqpco_hw.run(tmp_path / "springs.toml", out=tmp_path / "springs-run").best
    assert best.design["stiffness"] == pytest.approx(5, rel=0.05)
    assert best.cost == pytest.approx(4, rel=0.005)


def test_the_ode_without_python_has_an_interior_optimum(tmp_path):
    source = resolve_problem(tomllib.loads(blocks("toml")[1]), tmp_path)
    design, _ = classical_optimum(*build_problem(source))
    assert 0.6 < design["coupling"] < 4.9
