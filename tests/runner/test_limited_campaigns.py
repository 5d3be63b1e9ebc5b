from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm

import bvqpco_hw as api
from bvqpco_hw.cli.summaries import summarise_status
from bvqpco_hw.ledger.status import LIMITS_UNSURE
from bvqpco_hw.problems.classical import classical_optimum, solve_classically
from bvqpco_hw.problems.kinds.load import build_problem
from tests.support.springs import springs, tip

CASES = Path(__file__).parents[1] / "search" / "data"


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


@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({}, 6 + 2 / (0.36 - 1 / 6)),
        (
            {
                "problem.objective": "-k1 - 3 * k2",
                "design.constraints": ["tip >= 1.7"],
                "search.acquisition": "ei",
                "search.iterations": 5,
            },
            -1 - 3 / 0.7,
        ),
    ],
)
def test_ax_makes_for_feasibility_while_no_trial_is_feasible(tmp_path, changes, least):
    run = api.run(CASES / "ax-infeasible.toml", out=tmp_path, overrides=changes)
    keeps = [trial.keeps_limits for trial in run.trials]
    assert (any(keeps[:6]), any(keeps), run.best.keeps_limits, run.message) == (
        False,
        True,
        True,
        "",
    )
    assert run.best.classical_cost == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "design.constraints": ["cost <= 6"],
            "problem.objective": "k1 + 3 * tip",
            "mitigation.methods": ["readout"],
        },
    ],
)
def test_no_chance_is_claimed_where_the_devices_bias_was_not_measured(tmp_path, changes):
    given = {"device": "aer-fez-typical", "overrides": changes | {"search.iterations": 1}}
    run = api.run(CASES / "biased-limit.toml", out=tmp_path, **given)
    assert {own.feasibility for own in (run.best, *run.trials)} == {None}
    assert {trial.keeps_limits for trial in run.trials} == {False, True}
    assert LIMITS_UNSURE in run.warnings
    assert LIMITS_UNSURE in api.plan(CASES / "biased-limit.toml", **given).warnings
    assert not any("Chance" in str(part) for part in summarise_status(run))
    ax = api.plot_landscape(tmp_path, Figure().add_subplot())
    assert not any("sure" in label for label in ax.get_legend_handles_labels()[1])


def test_a_measured_bias_counts_against_the_limit(tmp_path):
    changes = {"mitigation.methods": ["readout", "zne"], "search.iterations": 2}
    run = api.run(
        CASES / "biased-limit.toml", out=tmp_path, device="aer-fez-typical", overrides=changes
    )
    assert run.best.feasibility == pytest.approx(0.99, abs=2e-3)
    assert LIMITS_UNSURE not in run.warnings
    assert 0.75 < tip(run.best.design) <= 0.8


def test_a_limit_on_the_cost_has_the_costs_own_error(tmp_path):
    objectives = {"sag": "tip", "k1": "k1"}
    campaign = springs(["cost <= 23"], objectives=objectives, initial=16)
    run = api.run(
        campaign, out=tmp_path, device="lightning-shots", overrides={"readout.shots": 20_000}
    )
    for trial in run.trials:
        assert trial.feasibility == pytest.approx(norm.cdf(23, trial.cost, trial.sem))
    costs = [p.design["k1"] + 2 * p.design["k2"] + 20 * tip(p.design) for p in run.front]
    assert 22.5 < max(costs) < 23.1


@pytest.mark.parametrize("engine", ["botorch", "ax"])
def test_trials_and_the_recommendation_meet_an_equality(tmp_path, engine):
    campaign = springs(["k1 + k2 == 5"], initial=7, iterations=1, engine=engine)
    run = api.run(campaign, out=tmp_path)
    assert [sum(own.design.values()) for own in (run.best, *run.trials)] == pytest.approx([5] * 9)
    least = min(k + 2 * (5 - k) + 20 / k + 20 / (5 - k) for k in np.linspace(1, 4, 3001))
    assert run.best.classical_cost == pytest.approx(least, rel=1e-3)
    loaded = api.load_campaign(campaign).problem
    assert classical_optimum(*build_problem(loaded))[1] == pytest.approx(least)
    assert api.plot_landscape(tmp_path, Figure().add_subplot()).get_ylabel() == "design cost"
    assert list(api.to_ax(tmp_path).summarize()["k1"]) == pytest.approx(
        [t.design["k1"] for t in run.trials]
    )
