"""Training without tomography, against sparse solves."""

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.circuits import statevector
from bvqpco_hw.circuits.ansatz import Ansatz, AxesAnsatz
from bvqpco_hw.circuits.rayleigh import Quotient
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.vqls.forecast import Truth
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.trial import Trial
from tests.support.blocks import block_campaign, block_system, exact_outputs
from tests.support.trials import heat_case, measure, run_trial

DEVICE = {"train_on": "device", "tomography": False, "shots": 10**7}
ENERGY = DEVICE | {"cost": "energy", "ansatz": "axes"}
READOUT = {"shots": 10**6}
BLOCK = block_system(4, width=0.12, mean=True)


def first(outputs):
    return outputs[0]


def make_trial(system=BLOCK, device=None, **vqls):
    return Trial(
        system,
        first,
        vqls=VqlsSettings(**ENERGY | vqls),
        readout=ReadoutSettings(**READOUT),
        device=device or DeviceTraits(exact=False),
        seed=0,
    )


def scores(result, system):
    return abs(result.outputs - exact_outputs(system)) / np.sqrt(np.diag(result.output_covariance))


def test_a_block_is_solved_with_fewer_angles_than_unknowns_and_can_be_stored_at_every_step():
    result, batches = run_trial(BLOCK, first, readout=READOUT, **ENERGY)
    true = exact_outputs(BLOCK)[0]
    assert len(result.ansatz["angles"]) < 64 / 2 and len(batches) <= 20
    assert abs(result.cost / true - 1) < 0.01 < 0.1 < abs(result.baseline_cost / true - 1)
    assert result.converged and result.beats_baseline and result.sem < 0.02 * true
    assert scores(result, BLOCK).max() < 3
    assert run_trial(BLOCK, first, readout=READOUT, reload=True, **ENERGY)[0] == result


class ExpectationsOnly:
    """Offers two expectation values for each row, and no counts."""

    def __init__(self, counts):
        self.expect = lambda weights: counts.expect(weights) if len(weights) <= 3 else None


@pytest.mark.parametrize("cost", ["energy", "global"])
def test_after_its_start_it_needs_neither_counts_nor_a_simulated_state(cost, monkeypatch):
    trial, rng = make_trial(cost=cost, iterations=6), np.random.default_rng(0)
    requests = trial.ask()
    for owner, name in [(Ansatz, "states"), (Ansatz, "linearise"), (Quotient, "at")]:
        monkeypatch.setattr(owner, name, None)
    while requests:
        pairs = zip(requests, measure(requests, rng), strict=True)
        trial.tell([own if r.purpose == "readout" else ExpectationsOnly(own) for r, own in pairs])
        requests = trial.ask()
    assert trial.result.history[-1] < 0.9 * trial.result.history[0]


@pytest.mark.parametrize("cost", ["energy", "global"])
@pytest.mark.parametrize("fault", [{"layers": 0}, {"iterations": 1}])
def test_the_error_bar_covers_a_shallow_ansatz_and_unfinished_training(cost, fault):
    result, _ = run_trial(BLOCK, first, readout=READOUT, **ENERGY | {"cost": cost} | fault)
    assert abs(result.cost / exact_outputs(BLOCK)[0] - 1) > 5 * result.readout_sem / result.cost
    assert scores(result, BLOCK).max() < 2.5


def test_a_recommendation_keeps_the_shortfall_of_its_trials_and_of_earlier_ones(tmp_path):
    campaign = block_campaign(4, width=0.12) | {"vqls": ENERGY | {"layers": 0, "iterations": 2}}
    given = {
        "device": "lightning-shots",
        "overrides": {"search.initial": 12, "search.iterations": 0},
    }
    run = api.run(campaign, out=tmp_path / "first", **given)
    assert all(trial.cost < trial.classical_cost for trial in run.trials)
    assert run.best.sem > min(trial.training_sem for trial in run.trials)
    assert 0 < run.best.classical_cost - run.best.cost < 2 * run.best.sem
    given["overrides"]["search.start_from"] = str(run.folder)
    later = api.run(campaign, out=tmp_path / "later", **given)
    assert (later.trials, later.best.sem) == ([], pytest.approx(run.best.sem, rel=0.01))


def test_a_result_that_gained_nothing_is_told_from_the_baseline():
    result, _ = run_trial(BLOCK, first, readout=READOUT, **ENERGY, iterations=1, step_size=1e-6)
    assert result.cost == pytest.approx(result.baseline_cost, rel=0.02)
    assert result.beats_baseline is False and "baseline" in " ".join(result.warnings)


@pytest.mark.parametrize("cost", ["energy", "global"])
def test_a_dead_device_claims_nothing_and_is_not_paid_for_long(cost):
    paid = []
    for rng in map(np.random.default_rng, range(6)):
        trial, batches = make_trial(cost=cost), 0
        while requests := trial.ask():
            trial.tell([Counts(rng.multinomial(r.shots, np.ones(64) / 64)) for r in requests])
            batches += 1
        result = trial.result
        assert result.stop_reason == "no signal"
        assert not (result.converged or result.resolved or result.beats_baseline)
        assert scores(result, BLOCK).max() < 2
        paid.append(batches)
    # Chance passes for a signal in one batch of a hundred, which costs one more.
    assert sorted(paid) in ([3] * 6, [3] * 5 + [4])


def test_a_faint_signal_is_not_taken_for_a_dead_device():
    """The default shots give each row about 50, and all shifted rows cost about the same."""
    problem = {"kind": "pde", "diffusivity": "k", "dt": 0.02, "steps": 4, "objective": "total"}
    problem |= {"initial": "sin(pi * x) * sin(pi * y)", "outputs": {"total": {"weight": "1"}}}
    problem["axes"] = {name: {"length": 1.0, "cells": 4} for name in "xy"}
    campaign = {"problem": problem, "design": {"k": [0.5, 2.0]}, "vqls": {"train_on": "device"}}
    [trial] = api.evaluate(campaign, {"k": 1.0}, device="lightning-shots").evaluations
    error = abs(trial.cost - trial.classical_cost)
    assert trial.resolved and error < min(trial.sem, abs(trial.baseline_cost - trial.cost) / 3)


def test_one_mitigated_row_undoes_the_damping_of_a_gradient():
    """Each shifted row loses a fifth of its signal, and the mitigated rows none."""
    errors = []
    for noisy in (True, False):
        trial = make_trial(device=DeviceTraits(exact=False, noisy=noisy))
        rng = np.random.default_rng(0)
        while requests := trial.ask():
            counts = []
            for request, table in zip(requests, statevector.simulate(requests), strict=True):
                table = 0.8 * table + 0.2 / 64 if len(table) > 1 else table
                counts.append(Counts(rng.multinomial(request.shots, table / table.sum(1)[:, None])))
            trial.tell(counts)
        errors.append(abs(trial.result.cost / exact_outputs(BLOCK)[0] - 1))
    assert errors[0] < 0.01 < errors[1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cost": "local", "normalised": True},
        {"estimator": "hadamard", "iterations": 12, "layers": 4},
        {"estimator": "overlap", "iterations": 8, "layers": 4},
        {"optimizer": "adagrad", "iterations": 20},
        {"optimizer": "spsa", "iterations": 40},
    ],
)
def test_every_cost_estimator_and_optimiser_descends_within_its_error_bar(options):
    system, objective, true = heat_case(nodes=2)
    result, _ = run_trial(system, objective, **DEVICE | {"shots": 10**8} | options)
    assert abs(result.cost - true) < 3 * result.sem
    assert result.vqls_cost < 0.5 * result.history[0]
    if not options:
        assert result.converged and result.sem < 0.02


def test_exact_expectation_values_give_an_exact_answer():
    system, objective, true = heat_case(nodes=2)
    result, _ = run_trial(system, objective, exact=True, **DEVICE)
    assert abs(result.cost - true) < 3 * result.sem < 1e-4


def test_a_warm_start_follows_its_source_and_takes_few_steps():
    cold, _ = run_trial(block_system(8), first, readout=READOUT, **ENERGY, iterations=10)
    moved = block_system(8, centre=(0.46, 0.5, 0.5))
    options = ENERGY | {"warm_shots": 10**6, "warm_iterations": 2, "readout": READOUT}
    warm, batches = run_trial(moved, first, warm_start=cold.ansatz, **options)
    assert len(batches) == 3 and abs(warm.cost / exact_outputs(moved)[0] - 1) < 0.025
    assert sum(int(r.shots.sum()) for batch in batches for r in batch) == 2 * 10**6


def test_the_forecast_has_the_trials_circuits_and_shots():
    forecast = make_trial(iterations=4).forecast(Truth(None, None))
    _, batches = run_trial(BLOCK, first, readout=READOUT, **ENERGY, iterations=4)
    for planned, sent in zip(forecast.rounds, batches, strict=True):
        assert [r.template for r in planned] == [r.template for r in sent]
        assert sum(r.shots.sum() for r in planned) == sum(r.shots.sum() for r in sent)


def test_the_axes_ansatz_prepares_the_product_of_its_bricks():
    ansatz, rng = AxesAnsatz.on([2, 1, 3]), np.random.default_rng(0)
    angles = [rng.normal(size=brick.parameters) for brick in ansatz.bricks]
    x, y, z = (b.states(own[None]) for b, own in zip(ansatz.bricks, angles, strict=True))
    found = ansatz.states(ansatz.product_angles(angles)[None])
    assert found == pytest.approx(np.kron(np.kron(x, y), z))


def test_a_problem_on_axes_defaults_to_this_and_its_plan_grows_with_the_qubits():
    overrides = {"vqls.train_on": "device", "vqls.iterations": 2, "vqls.shots": 10**8}
    vqls = api.load_campaign(block_campaign(8), overrides=overrides).vqls
    assert (vqls.tomography, vqls.cost, vqls.ansatz) == (False, "energy", "axes")
    plan = api.plan(block_campaign(32), device="lightning-shots", overrides=overrides)
    assert (plan.qubits, plan.circuits_per_cost, plan.tomography) == (15, 6, False)


def test_a_plan_names_a_point_value_that_its_shots_cannot_resolve():
    campaign = block_campaign(64, point=(20, 30, 40))
    overrides = {"vqls.train_on": "device", "vqls.iterations": 1, "vqls.layers": 1}
    plan = api.plan(campaign, device="lightning-shots", overrides=overrides)
    [warning] = [own for own in plan.warnings if "cannot be resolved" in own]
    assert "'point'" in warning


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"vqls.cost": "energy", "vqls.tomography": True}, "without tomography"),
        ({"vqls.tomography": False, "vqls.refinements": 1}, "refinement reads the whole state"),
        ({"vqls.cost": "energy", "readout.method": "swap"}, "readout of its own"),
        ({"vqls.cost": "energy"}, "symmetric positive definite"),
        ({"vqls.tomography": False, "vqls.shots": 100}, "Raise vqls.shots"),
        ({"vqls.warm_shots": 100}, "needs tomography = false"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_cause(settings, words):
    with pytest.raises(api.InputError, match=words):
        api.plan(
            "heat-small", device="lightning-shots", overrides={"vqls.train_on": "device"} | settings
        )
