"""Limits, problems in memory, input files and users' ansatzes in reports."""

import gc
import tomllib
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from matplotlib.figure import Figure

import bvqpco_hw as api
from tests.support.reported_runs import Page, line
from tests.support.small_runs import DESIGN

TABLES = {
    "design": {"a": [1.0, 3.0], "b": [1.0, 2.0], "constraints": ["u <= 0.9"]},
    "search": {"initial": 24, "iterations": 0},
}


def make_problem():
    """u = b / a, so the limit's boundary is the line b = 0.9 a."""
    return api.DesignProblem(
        matrix=lambda design: np.diag([design["a"], 1.0]),
        rhs=lambda design: [design["b"], 1.0],
        outputs={"u": [1, 0]},
        objective=lambda outputs, design: design["a"] / 4 - outputs["u"],
    )


@pytest.fixture(scope="module")
def orphan(tmp_path_factory):
    """A run whose problem was an object that is gone."""
    folder = tmp_path_factory.mktemp("orphan")
    status = api.run(TABLES | {"problem": make_problem()}, device="lightning-shots", out=folder)
    gc.collect()
    return status


def test_the_landscape_shows_the_boundary_of_a_limit(orphan):
    ax = api.plot_landscape(orphan.folder, Figure().add_subplot())
    [boundary] = [c for c in ax.collections if list(getattr(c, "levels", ())) == [0]]
    a, b = boundary.get_paths()[0].vertices.T
    assert b / a == pytest.approx(0.9, abs=0.04)
    assert np.ptp(b) == pytest.approx(1)
    ax = api.plot_landscape(orphan.folder, Figure().add_subplot(), variables="a")
    [edge] = [curve for curve in ax.lines if len(curve.get_xdata()) == 2]
    assert edge.get_xdata()[0] == pytest.approx(orphan.best.design["b"] / 0.9, rel=0.04)


def test_most_of_the_report_needs_no_object_and_its_call_repeats_the_run(
    orphan, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    written = api.write_report(orphan.folder, out="page.html")
    page, drawn = Page(written.html), {Path(figure).stem for figure in written.figures}
    assert drawn >= {"landscape", "cut-1", "limit-1", "best-cost", "errors", "convergence"}
    assert "solution" not in drawn
    for phrase in ("no classical check is drawn", "Chance of keeping the limits", "u <= 0.9"):
        assert phrase in page.text
    for file in ("campaign.toml", "device.toml"):
        Path(file).write_text(page.listings[file])
    [call] = [text for _, text in page.pieces if text.startswith("bvqpco_hw.run")]
    names = {"bvqpco_hw": api, "tomllib": tomllib, "problem": make_problem()}
    assert eval(call, names).trials == orphan.trials
    names.clear()
    gc.collect()


def test_the_best_cost_counts_only_the_trials_that_keep_the_limit(orphan):
    ax = api.plot_best_cost(orphan.folder, Figure().add_subplot())
    kept = [t.cost for t in orphan.trials if t.design["b"] <= 0.9 * t.design["a"]]
    assert ax.lines[0].get_ydata()[-1] == min(kept) > min(t.cost for t in orphan.trials)


def test_a_variable_keeps_its_column_when_a_later_field_has_its_name(tmp_path):
    problem = api.DesignProblem(
        matrix=np.eye(2), rhs=[1, 2], outputs={"u": [1, 0]}, objective=lambda u, _: u["u"]
    )
    api.evaluate({"problem": problem, "design": {"bound": [1, 2]}}, {"bound": 1.5}, out=tmp_path)
    frame = api.dataframe(tmp_path)
    assert ",".join(frame.columns).startswith(
        "index,point,state,bound,cost,sem,readout_sem,training_sem,raw_cost,raw_sem,classical_cost,"
        "converged,resolved,shots,circuits,warnings,trained_on,measured_on,simulated,noisy,paid,"
        "mitigation,systematic,residual,result.bound,"
    )
    assert list(frame["bound"]) == [1.5]


def test_each_input_file_is_listed_with_what_was_skipped(tmp_path):
    (tmp_path / "<b>.csv").write_text("left,right\n2,1\n0,1\n")
    api.solve(tmp_path / "<b>.csv", [1, -1], out=tmp_path / "run")
    page = Page(api.write_report(tmp_path / "run").html)
    [listed] = [text for tag, text in page.pieces if tag == "p" and "<b>.csv" in text]
    assert "a 2 x 2 table in lines 2-3, headed left, right" in listed


def test_a_multigrid_solution_is_drawn_from_its_angles(tmp_path):
    api.evaluate("heat", DESIGN, overrides={"vqls.ansatz": "multigrid"}, out=tmp_path)
    ax = api.plot_solution(tmp_path, Figure().add_subplot())
    classical, simulated = (np.hstack([c.get_ydata() for c in ax.lines[i::2]]) for i in (2, 3))
    assert simulated == pytest.approx(classical, rel=1e-3)


def test_the_landscape_of_an_ax_campaign_is_its_own_model(tmp_path):
    overrides = {"search.engine": "ax", "search.initial": 6, "search.iterations": 0}
    best = api.run("heat-small", device="lightning-shots", overrides=overrides, out=tmp_path).best
    ax = api.plot_landscape(tmp_path, Figure().add_subplot(), variables="l")
    assert np.interp(best.design["l"], *line(ax, "model").T) == pytest.approx(best.cost, abs=1e-3)


def test_a_complex_ansatz_is_named_and_its_solution_is_drawn(tmp_path):
    overrides = {"vqls.ansatz": qml.StronglyEntanglingLayers, "vqls.angles": [3, 3, 3]}
    api.evaluate("heat-small", DESIGN, overrides=overrides, out=tmp_path)
    ax = api.plot_solution(tmp_path, Figure().add_subplot())
    classical, simulated = (np.hstack([c.get_ydata() for c in ax.lines[i::2]]) for i in (2, 3))
    assert simulated == pytest.approx(classical)
    assert (
        "StronglyEntanglingLayers, 3 qubit(s), 27 angle(s)"
        in Page(api.write_report(tmp_path).html).text
    )
