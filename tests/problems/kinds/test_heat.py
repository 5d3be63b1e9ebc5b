import json
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import classical_cost, classical_optimum, solve_classically
from bvqpco_hw.problems.conditioning import singular_range
from bvqpco_hw.problems.kinds.load import build_problem, resolve_problem

REFERENCE = Path(__file__).parent / "data" / "heat-reference.json"
BOX = {"l": [2.0, 4.0], "alpha": [0.2, 0.3]}
DESIGN = {"l": 2.5, "alpha": 0.22}


def heat(folder=Path(), design=BOX, **settings):
    campaign = {"problem": {"kind": "heat", **settings}, "design": design}
    return build_problem(resolve_problem(campaign, folder))[0]


@pytest.mark.parametrize("scheme", ["implicit", "explicit"])
@pytest.mark.parametrize("flux_term", ["physical", "paper"])
@pytest.mark.parametrize(("nodes", "steps"), [(2, 2), (3, 4), (5, 3), (7, 6)])
def test_the_cost_matches_time_stepping(scheme, flux_term, nodes, steps):
    rng = np.random.default_rng(nodes)
    flux, levels = rng.uniform(-50, 50, steps - 1), [rng.uniform(20, 90, nodes)]
    settings = {"nodes": nodes, "steps": steps, "dt": 0.1, "conductivity": 1.7, "scheme": scheme}
    problem = heat(**settings, flux=list(flux), flux_term=flux_term, initial=list(levels[0]))
    dx = 2.5 / (nodes - 1)
    ghosted = np.pad(np.eye(nodes), ((1, 1), (0, 0)), mode="edge")
    change = 0.22 * 0.1 / dx**2 * np.diff(ghosted, 2, axis=0)
    for q in flux:
        heated = levels[-1].copy()
        heated[0] += 0.1 * q / (1.7 * dx) * (0.22 if flux_term == "physical" else 1)
        explicit = heated + change @ levels[-1]
        implicit = np.linalg.solve(np.eye(nodes) - change, heated)
        levels.append(explicit if scheme == "explicit" else implicit)
    back = np.array(levels)[:, -1]
    cost = 10 * back.sum() / (steps - 1) / back[0] + 0.25**2 + 5 * (0.22 / 0.3 - 1) ** 2
    assert classical_cost(problem, DESIGN) == pytest.approx(cost, rel=1e-12)
    system = problem.system(DESIGN)
    solution = solve_classically(system)
    np.testing.assert_allclose(solution[system.unknowns], np.ravel(levels))
    assert system.anchor.vector @ solution == pytest.approx(system.anchor.value)


def test_reference_costs_and_optima():
    for case in json.loads(REFERENCE.read_text()).values():
        problem, space = build_problem(resolve_problem(tomllib.loads(case["campaign"]), Path()))
        for point in case["costs"]:
            cost = point.pop("cost")
            assert classical_cost(problem, point) == pytest.approx(cost, abs=1e-8)
        design, cost = classical_optimum(problem, space)
        assert cost == pytest.approx(case["optimum"].pop("cost"), abs=1e-7)
        assert design == pytest.approx(case["optimum"], abs=1e-4)


def test_files_are_stored_with_the_problem(tmp_path):
    (tmp_path / "data").mkdir()
    path = tmp_path / "data" / "q.csv"
    path.write_text("time;flux;start\n0;50,5;90\n1;20;70\n2;0;40\n", encoding="utf-16")
    initial = {"file": "data/q.csv", "column": "start"}
    table = {"kind": "heat", "nodes": 3, "flux": "data\\q.csv", "initial": initial}
    stored = json.dumps(resolve_problem({"problem": table, "design": BOX}, tmp_path))
    path.unlink()
    listed = heat(nodes=3, flux=[50.5, 20, 0], initial=[90, 70, 40])
    rebuilt = build_problem(json.loads(stored))[0]
    assert classical_cost(rebuilt, DESIGN) == classical_cost(listed, DESIGN)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"initial": {"front": 1, "back": 0}}, "back-face temperature is zero"),
        ({"initial": {"front": 1, "bak": 2}}, "Did you mean 'back'"),
        ({"initial": [1, 2]}, "2 values, but needs 8"),
        ({"scheme": "explicit"}, "unstable at l=2, alpha=0.3.*0.919"),
        ({"nodes": 10**12}, "limit is 12 qubits"),
        ({"nodes": 1}, "nodes"),
        ({"flux": [1, 2]}, "2 values, but needs 3"),
        ({"flux": [1, 2, float("nan")]}, "flux.2.*finite"),
        ({"flux": True}, "flux.*number"),
        ({"flux": "absent.csv"}, "Cannot read"),
        ({"weights": [1, -1, 1]}, "weights"),
        ({"node": 4}, "Did you mean 'nodes'"),
        ({"kind": "haet"}, "Did you mean 'heat'"),
        ({"constraints": []}, r"under \[design\]"),
        ({"design": BOX | {"l": [0, 1]}}, "positive"),
        ({"design": {"l": [1, 2]}}, "l and alpha"),
    ],
)
def test_bad_settings_name_the_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        heat(**settings)


def test_twelve_qubits_need_no_dense_matrix():
    tracemalloc.start()
    system = heat(nodes=64, steps=64).system(DESIGN)
    singular_range(system.matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert system.qubits == 12
    assert peak < 4096**2  # An eighth of one dense matrix.


def test_one_end_of_the_initial_line_leaves_the_other_at_its_default():
    both = heat(initial={"front": 105, "back": 40})
    assert classical_cost(heat(initial={"back": 40}), DESIGN) == classical_cost(both, DESIGN)
