"""A study's figures against the same runs made one by one, and a cost known by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.studies.scoring import score_run
from tests.support.studies import write_springs


def true_cost(design):
    return 3 / design["k"] + design["k"] / 3


def test_errors_are_those_of_the_same_evaluation_made_alone(mixed):
    file, study = mixed
    axes = {"device": "lightning-shots", "at": "k=6"}
    cells = [cell for cell in study.cells if cell.axes == axes]
    errors = []
    for cell in cells:
        alone = api.evaluate(file.with_name("springs.toml"), {"k": 6}, repeat=4, seed=cell.seed)
        errors.append(np.array([trial.cost - 2.5 for trial in alone.evaluations]))
        sems = np.array([trial.sem for trial in alone.evaluations])
        assert cell.bias == pytest.approx(errors[-1].mean())
        assert cell.coverage == np.mean(abs(errors[-1]) <= 1.96 * sems)
        assert (cell.shots, cell.regret) == (alone.usage.shots, None)
    (group,) = (group for group in study.groups if group.axes == axes)
    assert (group.done, group.measured_on, group.trained_on) == (2, "lightning-shots", "simulator")
    assert group.rms_error.value == pytest.approx(np.sqrt(np.mean(np.square(errors))))
    assert group.bias.low < np.mean(errors) < group.bias.high


def test_regret_is_measured_from_the_true_optimum(mixed):
    cells = [cell for cell in mixed[1].cells if cell.sweep == "search"]
    assert len({cell.regret for cell in cells}) == 2
    for cell in cells:
        assert cell.regret == pytest.approx(true_cost(cell.design) - 2, abs=1e-8)
        # Blind to the sag, one would choose the cheapest spring.
        assert cell.baseline_regret == pytest.approx(true_cost({"k": 1}) - 2)


def score(campaign, trials, k=None):
    """Score a run that had these (error, sem, systematic) and recommends this stiffness."""
    records = [
        api.TrialRecord(
            i, "done", {"k": 3}, 0, 2 + error, sem, classical_cost=2, resolved=True, systematic=bias
        )
        for i, (error, sem, bias) in enumerate(trials)
    ]
    best = k and api.Best({"k": k}, 0, 0, "trial", true_cost({"k": k}))
    command = "run" if k else "evaluate"
    status = SimpleNamespace(trials=records, warnings=[], message="", command=command, best=best)
    return score_run(SimpleNamespace(status=status, campaign=campaign))


def test_the_total_error_adds_the_systematic_in_quadrature():
    # Standard errors of 3 and 4 make 5, and so an interval of 9.8.
    found = score(None, [(9.7, 3, 4), (-9.9, 3, 4), (5, 3, None), (7, 3, None)])
    assert (found["coverage"], found["total_coverage"], found["systematic"]) == (0.25, 0.5, 4)
    assert "total_coverage" not in score(None, [(1, 1, None)])


def test_breaking_a_limit_is_not_rewarded(tmp_path):
    file = write_springs(tmp_path, "").with_name("springs.toml")
    campaign = api.load_campaign(file, overrides={"design.constraints": ["sag <= 0.5"]})
    kept, broken = (score(campaign, [(0, 1, None)], k) for k in (7.0, 3.0))
    assert kept["regret"] == pytest.approx(true_cost({"k": 7}) - true_cost({"k": 6}), abs=1e-6)
    assert broken["regret"] > kept["regret"]
    assert "breaks a limit" in broken["warnings"][0]
