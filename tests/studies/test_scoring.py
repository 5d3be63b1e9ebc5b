"""A study's figures against the same runs made one by one, and a cost known by hand."""

import numpy as np
import pytest

import bvqpco_hw as api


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
