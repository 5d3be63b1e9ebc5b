import pytest

import bvqpco_hw as api
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.kinds.load import build_problem


def limited(limit, **search):
    settings = {"initial": 8, "iterations": 1} | search
    overrides = {f"search.{key}": value for key, value in settings.items()}
    overrides["design.constraints"] = [f"back_face_sum <= {limit}"]
    return api.load_campaign("heat", device="lightning-shots", overrides=overrides)


def true_output(campaign, design):
    system = build_problem(campaign.problem)[0].system(design)
    return (system.outputs @ solve_classically(system)).item()


def test_the_best_trial_and_the_recommendation_keep_a_limit_that_cuts_off_the_optimum(tmp_path):
    campaign, interim = limited(209), []

    def look(progress):
        if progress.activity == "concluding":
            interim.append(api.status(tmp_path).best)

    run = api.run(campaign, out=tmp_path, progress=look)
    assert 208 < true_output(campaign, run.best.design) <= 209
    assert (run.best.feasibility, run.message) == (pytest.approx(0.99, abs=1e-3), "")
    [so_far] = interim
    assert so_far.feasibility >= 0.5
    assert so_far.cost > min(trial.cost for trial in run.trials)
    for trial in run.trials:
        if abs(excess := true_output(campaign, trial.design) - 209) > 1.5:
            assert trial.feasibility == pytest.approx(float(excess < 0), abs=0.05)


def test_a_limit_that_no_design_keeps_is_said_plainly(tmp_path):
    run = api.run(limited(190, iterations=0), out=tmp_path)
    assert run.best.feasibility < 0.01
    assert "No design is likely to be feasible under 'back_face_sum <= 190'" in run.message


def test_a_misspelled_output_is_refused_before_any_trial():
    with pytest.raises(api.InputError, match="Did you mean 'back_face_sum'"):
        api.load_campaign("heat", overrides={"design.constraints": ["backface_sum <= 1"]})


def test_a_resumed_campaign_gets_the_same_designs_from_ax(tmp_path):
    overrides = {"search.engine": "ax", "search.initial": 4, "search.iterations": 2}
    given = {"device": "lightning-shots", "overrides": overrides}
    whole = api.run("heat-small", out=tmp_path / "whole", **given)
    overrides["budget.max_shots"] = 5 * whole.trials[0].shots
    assert len(api.run("heat-small", out=tmp_path / "cut", **given).trials) == 5
    resumed = api.resume(tmp_path / "cut", overrides={"budget.max_shots": 10**9})
    assert (resumed.trials, resumed.best) == (whole.trials, whole.best)
