import gc
import json
import sqlite3

import numpy as np
import pytest

import bvqpco_hw as api

SAG = np.array([[2.0, -1], [-1, 1]])


def springs(load=1.0, price=0.4, weights=(0, 1), power=1, **more):
    """The sag is 3 load / stiffness."""
    arguments = {
        "matrix": [(lambda p: p["stiffness"] ** power, SAG)],
        "rhs": [load, load],
        "outputs": {"sag": weights},
        "objective": lambda outputs, p: outputs["sag"] + price * p["stiffness"],
    }
    return api.DesignProblem(**arguments | more)


def campaign(problem):
    search = {"initial": 4, "iterations": 0}
    return {"problem": problem, "design": {"stiffness": [1.0, 5.0]}, "search": search}


def interrupted(folder, problem):
    def stop(progress):
        if progress.done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        api.run(campaign(problem), out=folder, progress=stop)
    assert api.status(folder).state == "stopped"
    return folder


def test_plan_evaluate_and_bounds_take_an_object():
    loaded = api.load_campaign(campaign(springs()))
    gc.collect()
    assert api.plan(loaded).trials == 4
    (trial,) = api.evaluate(loaded, {"stiffness": 2}).evaluations
    assert trial.cost == pytest.approx(3 / 2 + 0.8)
    assert api.bounds(campaign(springs()))


@pytest.mark.parametrize("how", ["resume", "run"])
def test_an_equal_object_continues_the_run(tmp_path, how):
    folder = interrupted(tmp_path / "run", springs())
    if how == "resume":
        status = api.resume(folder, problem=springs(load=1 + 1e-15))
    else:
        status = api.run(campaign(springs(load=1 + 1e-15)), out=folder)
    assert status.state == "finished" and len(status.trials) == 4
    for trial in status.trials:
        stiffness = trial.design["stiffness"]
        assert trial.cost == pytest.approx(3 / stiffness + 0.4 * stiffness)


def test_a_missing_or_changed_object_is_refused(tmp_path):
    folder = interrupted(tmp_path / "run", problem := springs())
    before = api.status(folder)
    with pytest.raises(api.InputError, match=r"resume\(folder, problem="):
        api.resume(folder)
    tried = before.trials[0].design["stiffness"]
    changes = {
        "right-hand side": springs(load=1 + 1e-8),
        "cost": springs(price=0.41),
        "matrix": springs(power=1.001),
        "output 'sag'": springs(weights=(1, 0)),
        "reference": springs(reference=[1, 1]),
        "outputs were sag": springs(outputs={"droop": [0, 1]}),
        "its cost at": springs(rhs=lambda p: [1, 1 + (p["stiffness"] == tried)]),
        "must be a DesignProblem": springs,
    }
    for cause, changed in changes.items():
        with pytest.raises(api.InputError, match=cause):
            api.resume(folder, problem=changed)
    with pytest.raises(api.InputError, match="another run"):
        api.run(campaign(changes["cost"]), out=folder)
    assert api.status(folder) == before
    assert api.resume(folder, problem=problem).state == "finished"


def test_a_variable_that_a_lambda_reads_cannot_change_after_loading():
    load = [1.0, 1.0]
    loaded = api.load_campaign(campaign(springs(rhs=lambda p: load)))
    load[0] = 2.0
    with pytest.raises(api.InputError, match="has changed"):
        api.plan(loaded)


def test_the_folder_serves_without_the_object(tmp_path):
    folder = tmp_path / "run"
    api.run(campaign(springs(load=7.0)), out=folder)
    gc.collect()
    (ledger,) = folder.glob("*.sqlite")
    with sqlite3.connect(ledger) as connection:
        assert not any("lambda" in line for line in connection.iterdump())
    connection.close()
    assert len(api.dataframe(folder)) == len(api.status(folder).trials) == 4
    assert api.export(folder, tmp_path / "circuits", what="circuits").rows
    report = api.write_report(folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Recommended design" in page and "problem=..." in page
    assert any("convergence" in figure for figure in report.figures)
    assert api.resume(folder).state == "finished"


def test_a_campaign_as_data_does_not_carry_the_object():
    data = json.loads(api.load_campaign(campaign(springs())).model_dump_json())
    assert data["problem"]["problem"] == {"kind": "memory"}
    with pytest.raises(api.InputError, match="not stored"):
        api.plan(api.Campaign.model_validate(data))


@pytest.mark.parametrize("wrap", [dict, lambda c: {"campaign": c}, api.load_campaign])
def test_a_study_refuses_an_object(tmp_path, wrap):
    with pytest.raises(api.InputError, match="cannot take a problem in memory"):
        api.study(wrap(campaign(springs())), out=tmp_path / "study")
