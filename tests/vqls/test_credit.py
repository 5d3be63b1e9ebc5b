"""What results say of the host's part in them, and of error bars that do not hold."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import bvqpco_hw as api
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.estimators.curvature import measure_curvature
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.ledger import phrases
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.equations import load_equations
from bvqpco_hw.report.pages.run import describe_run
from bvqpco_hw.vqls.baseline import baseline_outputs
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.trial import Trial
from tests.support.blocks import block_system
from tests.support.trials import DESIGN, heat_case, measure, run_trial

TESTS = Path(__file__).parents[1]
SMALL = {"problem.steps": 2}


def search_line(matrix, rhs, start, *, energy):
    """One step of steepest descent, with its length found numerically."""

    def merit(u):
        return u @ matrix @ u / 2 - rhs @ u if energy else np.sum((rhs - matrix @ u) ** 2)

    residual = rhs - matrix @ start
    direction = residual if energy else matrix.T @ residual
    return start + minimize_scalar(lambda t: merit(start + t * direction)).x * direction


@pytest.mark.parametrize(
    ("matrix", "energy"),
    [
        ([[4, 1, 0], [1, 3, -1], [0, -1, 2]], True),
        ([[4, 1, 0], [1, -3, -1], [0, -1, 2]], False),
        ([[4, 2, 0], [1, 3, -1], [0, 1, 2]], False),
    ],
)
def test_solve_gives_one_step_of_steepest_descent(matrix, energy):
    found = api.solve(matrix, [1, 2, 3], device="lightning")
    expected = search_line(np.array(matrix), np.array([1, 2, 3]), np.zeros(3), energy=energy)
    assert found.baseline_solution == pytest.approx(expected, rel=1e-6)


def test_the_baseline_of_a_grid_needs_only_its_axes():
    small = block_system(4)
    step = search_line(small.matrix.toarray(), small.rhs, small.reference, energy=True)
    assert baseline_outputs(small) == pytest.approx(small.outputs @ step, rel=1e-6)
    # For a product f, the step is f over the sum of the axes' Rayleigh quotients.
    large = block_system(512)
    factors = [own[0] for own in large.source.factors]
    matrices = [term[axis] for axis, (_, term) in enumerate(large.operator.terms)]
    quotient = sum(f @ m @ f / (f @ f) for f, m in zip(factors, matrices, strict=True))
    assert baseline_outputs(large) == pytest.approx(np.prod([f @ f for f in factors]) / quotient)


def test_a_trial_has_the_baseline_of_its_start_or_of_what_it_inherits():
    system, objective, truth = heat_case(nodes=2)
    matrix = system.matrix.toarray()
    cold, _ = run_trial(system, objective, exact=True)
    step = search_line(matrix, system.rhs, system.reference, energy=False)
    assert cold.baseline_cost == pytest.approx(objective(system.outputs @ step))
    assert abs(cold.baseline_cost - truth) > 0.01
    solution = np.linalg.solve(matrix, system.rhs).tolist()
    earlier = {"neighbours": [{"offset": [0, 0], "solution": solution, "residual": 0.0}]}
    warm, _ = run_trial(system, objective, exact=True, refinements=1, warm_start=earlier)
    assert warm.baseline_cost == pytest.approx(truth, abs=1e-9)


def test_one_batch_of_tomography_is_enough_for_the_host_to_solve_the_system():
    """This is why such training must say so: the tangents span the whole space."""
    system, objective, _ = heat_case(nodes=2)
    vqls = VqlsSettings(train_on="device", refinements=1)
    settings = {"vqls": vqls, "readout": ReadoutSettings(), "device": DeviceTraits(exact=True)}
    trial = Trial(system, objective, **settings, seed=0)
    outcomes, target = measure(trial.ask()), formulate(system, shifted=True)
    found = measure_curvature(target, Ansatz.from_json(trial.ansatz)[0], outcomes, local=False)
    basis = np.column_stack([found.state, found.tangents])
    weights = np.linalg.lstsq(target.matrix @ basis, target.rhs)[0]
    assert np.linalg.norm(target.matrix @ basis @ weights - target.rhs) < 1e-9


@pytest.mark.parametrize(
    ("settings", "tomography", "words"),
    [
        ({}, False, "The host does the solving"),
        ({"vqls.refinements": 1}, True, "only measures, by tomography"),
        ({"vqls.train_on": "device"}, True, "not a quantum solve"),
        ({"vqls.train_on": "device", "vqls.optimizer": "spsa"}, True, "by tomography"),
    ],
)
def test_plans_and_results_say_what_the_host_does(settings, tomography, words):
    options = {"device": "lightning-shots", "overrides": SMALL | settings}
    for result in api.plan("heat-small", **options), api.evaluate("heat-small", DESIGN, **options):
        assert result.to_json()["tomography"] is tomography
        assert words in phrases.format_origin(result)


@pytest.mark.parametrize(
    ("dump", "tomography"),
    [
        ("ledger/data/format-1.sql", True),
        ("ledger/data/format-2-refinement.sql", True),
        ("ledger/data/format-2-adagrad.sql", True),
        ("mitigation/data/format-1.sql", False),
    ],
)
def test_earlier_runs_say_so_too(dump, tomography, tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript((TESTS / dump).read_text())
    assert api.status(tmp_path).tomography is tomography


def test_a_trial_with_no_correction_says_that_its_cost_is_the_hosts():
    system, objective, _ = heat_case(nodes=2)
    result, _ = run_trial(system, objective, refinements=2, layers=0, threshold=1e-9)
    assert not any(result.applied)
    assert "this cost is the host's alone" in result.warnings[0]


def test_the_report_and_the_export_have_the_baseline(tmp_path):
    result = api.evaluate("heat-small", DESIGN, out=tmp_path, overrides=SMALL)
    with open_run(tmp_path) as run:
        page = describe_run(run)
    assert "The host does the solving" in dict(page.facts)["Origin"]
    titles = [figure.title for section in page.sections for figure in section.charts]
    assert "Against the host's baseline" in titles
    api.export(tmp_path, out=tmp_path / "trials.csv")
    table = (tmp_path / "trials.csv").read_text()
    assert "tomography" in table and repr(result.evaluations[0].baseline_cost) in table


@pytest.mark.parametrize(("shots", "informative"), [(20, False), (50_000, True)])
def test_an_error_that_spans_the_costs_range_is_flagged(shots, informative):
    overrides = {"readout.shots": shots, "design.l": [2.7, 3.1]}
    result = api.evaluate("heat-small", DESIGN, device="lightning-shots", overrides=overrides)
    (trial,) = result.evaluations
    assert trial.informative is informative
    assert ("whole range" in " ".join(result.warnings)) is not informative
    assert ("spans" in phrases.format_flags(trial)) is not informative


def test_bars_are_not_called_intervals_when_they_do_not_cover():
    overrides = {"vqls.layers": 0, "vqls.error_constant": 1e-9}
    result = api.evaluate("heat-small", DESIGN, overrides=overrides)
    assert "do not cover" in " ".join(result.warnings)
    assert "95%" not in phrases.explain_bars(result, result.evaluations)
    sound = api.evaluate("heat-small", DESIGN, overrides=SMALL)
    assert "95% intervals" in phrases.explain_bars(sound, sound.evaluations)
    assert "95%" not in phrases.explain_bars(replace(sound, noisy=True), sound.evaluations)


def test_a_state_that_misses_the_right_hand_side_has_an_error_that_covers_it():
    matrix, rhs = np.diag([1.0, 0.5]), np.array([1.0, 0.0])
    target = formulate(load_equations(matrix, rhs), shifted=True)
    outputs = target.outputs(np.array([1e-9, 1.0]))
    errors = np.sqrt(np.diag(target.error_covariance(1.0, outputs)))
    assert np.all(np.abs(outputs - rhs) <= 2 * errors)
