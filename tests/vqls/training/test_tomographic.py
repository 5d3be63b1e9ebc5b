import numpy as np
import pytest

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.vqls.forecast import Truth
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.cobyla import Cobyla
from bvqpco_hw.vqls.trial import Trial
from tests.support.trials import heat_case, random_system, run_trial, true_outputs

PRECISE = {"shots": 10**9}


def train(system, objective, *, readout=PRECISE, **options):
    return run_trial(system, objective, train_on="device", readout=readout, **options)


def count_shots(batches):
    return sum(int(request.shots.sum()) for batch in batches for request in batch)


def check_calibration(errors, sems):
    scores = np.array(errors) / np.array(sems)
    assert np.mean(np.abs(scores) < 1.96) >= 0.85
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.5


def test_cold_starts_are_accurate_and_their_error_bars_hold():
    system, objective, truth = heat_case(nodes=2)
    results = [train(system, objective, seed=seed, shots=10**7)[0] for seed in range(30)]
    errors = np.array([result.cost - truth for result in results])
    assert np.sqrt(np.mean(errors**2)) < 0.03
    assert all(result.training_sem > 10 * result.readout_sem for result in results)
    check_calibration(errors, [result.sem for result in results])


def test_error_bars_hold_along_a_chain_of_warm_starts():
    rng, ansatz, errors, sems = np.random.default_rng(0), None, [], []
    for seed in range(40):
        design = {"l": rng.uniform(2, 4), "alpha": rng.uniform(0.2, 0.3)}
        system, objective, truth = heat_case(design, nodes=2)
        result, batches = train(system, objective, seed=seed, warm_start=ansatz)
        assert len(batches) == (12 if ansatz is None else 5)
        ansatz = result.ansatz
        errors.append(result.cost - truth)
        sems.append(result.sem)
    check_calibration(errors, sems)


def test_error_bars_hold_on_random_systems():
    errors, sems = [], []
    for seed in range(40):
        system = random_system(np.random.default_rng(seed), 1 + seed % 3)
        result, _ = train(system, None, seed=seed, shots=10**7)
        errors.extend(result.outputs - true_outputs(system))
        sems.extend(np.sqrt(np.diag(result.output_covariance)))
    check_calibration(errors, sems)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "hadamard"},
        {"estimator": "hadamard", "decomposition": "sigma", "cost": "local"},
        {"estimator": "overlap"},
        {"cost": "local", "normalised": True},
        {"optimizer": "adagrad", "normalised": True, "step_size": 0.3},
        {"optimizer": "spsa"},
    ],
    ids=str,
)
def test_every_estimator_and_optimiser_trains(options):
    system, objective, truth = heat_case(nodes=2)
    result, _ = train(system, objective, shots=10**9, **options)
    assert abs(result.cost - truth) < 3.5 * result.sem < 0.5
    assert result.vqls_cost < result.history[0] / 10


def test_training_never_simulates_the_state(monkeypatch):
    system, objective, truth = heat_case(nodes=2, steps=2)
    for name in ("states", "linearise"):
        monkeypatch.setattr(Ansatz, name, None)
    monkeypatch.setattr("bvqpco_hw.vqls.readout_shots.simulate", None)
    result, _ = train(system, objective, shots=10**7)
    assert abs(result.cost - truth) < 3.5 * result.sem < 0.1


@pytest.mark.parametrize("optimizer", ["gauss-newton", "adagrad", "spsa", "cobyla"])
def test_a_trial_resumes_between_any_two_batches(optimizer):
    system, objective, _ = heat_case(nodes=2, steps=2)
    options = {"optimizer": optimizer, "iterations": 14}
    assert (
        train(system, objective, reload=True, **options)[0]
        == train(system, objective, **options)[0]
    )


def test_cobyla_goes_on_from_its_best_point_if_the_replay_differs():
    memory = {"angles": [1.0, 2.0], "start": [0.0, 0.0], "trail": [[0.0, 5.0], [9.9, 4.0]]}
    np.testing.assert_array_equal(Cobyla(VqlsSettings(), memory).rows(), [[1.0, 2.0]])


def test_the_three_stops():
    system, objective, _ = heat_case(nodes=2)
    spent, batches = train(system, objective, shots=10**7)
    assert (spent.stop_reason, count_shots(batches)) == ("shot budget", 10**7 + 10**9)
    floored, batches = train(system, objective, shots=10**9, readout={"shots": 1000})
    assert floored.stop_reason == "noise floor"
    assert floored.training_sem < floored.readout_sem / 3
    assert count_shots(batches) < 10**9 / 2
    early, batches = train(system, objective, shots=10**9, threshold=0.1)
    assert early.stop_reason == "threshold"
    assert early.vqls_cost < 0.1
    assert len(batches) < 10


def test_an_exact_device_trains_to_rounding_error():
    system, objective, truth = heat_case(nodes=2)
    result, _ = train(system, objective, exact=True)
    assert result.converged
    assert result.cost == pytest.approx(truth, abs=1e-8)


def test_an_ansatz_that_cannot_reach_the_solution_is_flagged():
    system, objective, truth = heat_case(nodes=4, steps=2)
    result, _ = train(system, objective, shots=10**8, layers=0)
    assert not result.converged
    assert abs(result.cost - truth) < 2 * result.sem


def test_an_optimiser_that_overshoots_is_flagged():
    system, objective, _ = heat_case(nodes=2)
    options = {"optimizer": "adagrad", "normalised": True, "step_size": 3.0, "iterations": 20}
    result, _ = train(system, objective, shots=10**8, **options)
    assert result.vqls_cost > 0.1
    assert not result.converged


def test_too_few_shots_are_refused_with_the_number_needed():
    with pytest.raises(InputError, match=r"vqls.shots is 100, but training needs [\d,]+"):
        train(*heat_case(nodes=2)[:2], shots=100)


@pytest.mark.parametrize(
    "options", [{}, {"train_on": "device"}, {"train_on": "device", "optimizer": "spsa"}]
)
def test_the_forecast_matches_the_trial(options):
    system, objective, _ = heat_case(nodes=2)
    solution = np.linalg.solve(system.matrix.toarray(), system.rhs)
    expected = Trial(
        system,
        objective,
        vqls=VqlsSettings(**options),
        readout=ReadoutSettings(),
        device=DeviceTraits(exact=False),
        seed=0,
    ).forecast(Truth(solution, system.outputs @ solution))
    result, batches = run_trial(system, objective, **options)
    assert [count_shots([batch]) for batch in expected.rounds] == [
        count_shots([b]) for b in batches
    ]
    if "optimizer" not in options:
        assert expected.expected_sem == pytest.approx(result.sem, rel=0.5 if options else 0.05)
