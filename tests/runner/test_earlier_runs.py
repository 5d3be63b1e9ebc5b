"""Campaigns that start from earlier runs."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import bvqpco_hw as api
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.runner.tasks.registry import build_work
from tests.support.springs import run_until_killed, springs, tip

SHOTS = {"device": "lightning-shots"}
OTHER = "k1 + k2 + 9 * tip"  # Least, 12, at k1 = k2 = 3.


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return api.run(springs(initial=16), out=tmp_path_factory.mktemp("first") / "run", **SHOTS)


def test_other_weights_need_no_new_trial_and_the_plan_says_what_that_saves(first, tmp_path):
    campaign = springs(objective=OTHER, start_from=first.folder)
    plan, run = api.plan(campaign, **SHOTS), api.run(campaign, out=tmp_path / "run", **SHOTS)
    assert (plan.trials, plan.usage.shots, plan.earlier_trials) == (0, 0, 16)
    assert plan.saving.shots == pytest.approx(first.usage.shots, rel=0.01)
    assert (run.state, run.trials, run.usage.shots) == ("finished", [], 0)
    assert run.best.classical_cost == pytest.approx(12, rel=0.003)
    for taken, trial in zip(run.earlier, first.trials, strict=True):
        k1, k2 = trial.design.values()
        assert taken.cost == pytest.approx(k1 + k2 + 9 * (trial.cost - k1 - 2 * k2) / 20)
        assert (taken.sem, taken.guide) == (pytest.approx(9 * trial.sem / 20), False)
    assert api.plan(springs(["k1 + k2 == 6"], start_from=first.folder), **SHOTS).trials == 0
    assert len(api.to_ax(run.folder).summarize()) == len(api.dataframe(run.folder, what="earlier"))


def test_a_front_of_earlier_trials_alone_is_reported(first, tmp_path):
    objectives = {"sag": "tip", "steel": "k1 + k2", "cost": "cost"}
    campaign = springs(["joint <= 0.5"], start_from=first.folder, objectives=objectives)
    run = api.run(campaign, out=tmp_path, **SHOTS)
    assert (run.trials, min(point.design["k1"] for point in run.front) > 1.9) == ([], True)
    api.write_report(tmp_path)
    drawn = {path.stem for path in (tmp_path / "report-figures").iterdir()}
    assert drawn >= {"front-1", "front-2", "front-3", "landscape"}
    assert "Taken from earlier runs" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("engine", ["botorch", "ax"])
def test_a_run_in_other_bounds_stands_alone_and_resumes_after_a_kill(first, tmp_path, engine):
    source = shutil.copytree(first.folder, tmp_path / "source")
    campaign = springs(["tip <= 0.55"], start_from=[source], initial=2, iterations=1, engine=engine)
    campaign["design"] |= {"k1": [2.0, 4.0], "k2": [2.0, 7.0]}
    whole = api.run(campaign, out=tmp_path / "whole", **SHOTS)
    run_until_killed(campaign, tmp_path / "cut", done=0, **SHOTS)
    shutil.rmtree(source)
    resumed = api.run(campaign, out=tmp_path / "cut", **SHOTS)
    assert (resumed.trials, resumed.best) == (whole.trials, whole.best)
    assert (len(whole.trials), len(whole.earlier)) == (1, 16)
    assert all(2 <= own.design["k1"] <= 4 for own in (*whole.trials, whole.best))
    assert tip(whole.best.design) <= 0.55


def test_trials_pass_down_a_chain_of_runs_and_count_once(first, tmp_path):
    second = api.run(springs(start_from=first.folder, initial=18), out=tmp_path / "second", **SHOTS)
    assert not {str(t.design) for t in first.trials} & {str(t.design) for t in second.trials}
    for folders in ([second.folder], [first.folder, second.folder]):
        assert api.plan(springs(start_from=folders), **SHOTS).earlier_trials == 18


def test_a_rehearsal_guides_and_never_passes_for_this_device(tmp_path):
    rehearsal = api.run(springs(initial=12), out=tmp_path / "rehearsal")
    campaign = springs(start_from=rehearsal.folder, initial=0, iterations=2)
    run = api.run(campaign, out=tmp_path / "run", **SHOTS)
    assert {(t.guide, t.measured_on) for t in run.earlier} == {(True, "lightning")}
    assert any("12 trial(s)" in text and "only guide" in text for text in run.warnings)
    assert run.trials[0].classical_cost < 1.04 * (2 * np.sqrt(20) + 4 * np.sqrt(10))
    assert run.best.sem > min(trial.sem for trial in run.trials) / 2
    assert api.plan(campaign, **SHOTS).saving is None
    assert len(api.to_ax(run.folder).summarize()) == 2
    with pytest.raises(api.InputError, match="no trial that this device measured"):
        api.plan(springs(start_from=rehearsal.folder, initial=0), **SHOTS)


def test_another_method_or_another_qpu_makes_guides_too(first):
    campaign = springs(start_from=first.folder, iterations=1)
    trained = api.plan(campaign, overrides={"vqls.train_on": "device"}, **SHOTS)
    assert any("trained on the simulator" in text for text in trained.warnings)
    work = build_work(api.load_campaign(campaign, **SHOTS), {"command": "run"})
    assert work.waves() == [1]
    work.confirm_device("ibm_torino")
    assert work.waves() == [8, 1]
    assert all(trial["guide"] for trial in work.task["earlier"]["trials"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"problem.rhs": [0, 2]}, "its right-hand side differs at k1=.*problem.rhs"),
        ({"problem.outputs.tip": [1, 1]}, "its output 'tip' differs"),
        ({"problem.outputs.gap": [-1, 1]}, "did not measure the output 'gap'"),
        ({"design.k3": [0.0, 1.0]}, "variables are k1, k2, and here k1, k2, k3"),
        ({"search.start_from": "nowhere"}, "search.start_from: .*nowhere is not a run folder"),
    ],
)
def test_other_equations_are_refused_with_what_differs(first, tmp_path, change, message):
    with pytest.raises(api.InputError, match=message):
        api.run(springs(start_from=first.folder), overrides=change, out=tmp_path / "run", **SHOTS)
    assert not (tmp_path / "run").exists()


def test_the_same_equations_may_be_written_another_way(first, tmp_path):
    def problem(load):
        return api.DesignProblem(
            matrix=lambda p: [[p["k1"] + p["k2"], -p["k2"]], [-p["k2"], p["k2"]]],
            rhs=[0, load],
            outputs={"tip": [0, 1]},
            objective=lambda outputs, p: outputs["tip"] + p["k1"],
        )

    campaign = springs(start_from=first.folder) | {"problem": problem(1)}
    run = api.run(campaign, out=tmp_path, **SHOTS)
    for trial in run.earlier:
        assert trial.outputs == {"tip": pytest.approx(tip(trial.design), abs=5 * trial.sem)}
    again = springs(start_from=tmp_path)
    assert api.plan(again | {"problem": problem(1)}, **SHOTS).earlier_trials == 16
    with pytest.raises(api.InputError, match="its right-hand side differs"):
        api.plan(again | {"problem": problem(1.001)}, **SHOTS)


@pytest.mark.parametrize("name", ["format-1", "format-2-refinement"])
def test_a_run_that_an_earlier_release_stopped_half_way_is_a_source(tmp_path, name):
    script = (Path(__file__).parents[1] / "ledger" / "data" / f"{name}.sql").read_text()
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript(script)
    before = (tmp_path / "ledger.sqlite").read_bytes()
    with open_run(tmp_path) as run:
        stored = run.campaign
    campaign = {key: stored.problem[key] for key in ("problem", "design")} | SHOTS
    campaign["vqls"] = {"train_on": "device", "refinements": stored.vqls.refinements}
    campaign["search"] = {"start_from": [tmp_path]}
    assert api.plan(campaign).earlier_trials == 1
    with pytest.raises(api.InputError, match=r"problem.dt is 0.25 there and 0.2 here"):
        api.plan(campaign, overrides={"problem.dt": 0.2})
    assert (tmp_path / "ledger.sqlite").read_bytes() == before


def test_a_study_sweeps_earlier_runs_and_objectives(first, tmp_path):
    shutil.copytree(first.folder, tmp_path / "source")
    (tmp_path / "springs.toml").write_text(tomlkit.dumps(springs(initial=4) | SHOTS))
    fixed = {"search.objectives": {"sag": "tip", "steel": "k1 + k2"}}
    study = {"campaign": "springs.toml", "seeds": 1, "set": fixed}
    study["axes"] = {"search.start_from": [[], ["source"]]}
    (tmp_path / "study.toml").write_text(tomlkit.dumps(study))
    alone, helped = api.study(tmp_path / "study.toml", out=tmp_path / "study", workers=1).cells
    assert (alone.trials, helped.trials, helped.shots) == (4, 0, 0)
    assert alone.hypervolume < helped.hypervolume == pytest.approx(1, abs=0.02)
