import json

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.problems.equations import load_equations
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.trial import Trial
from tests.support.trials import heat_case, random_system, run_trial, true_outputs

TRAINED = {"train_on": "device", "shots": 160_000}
SOLVING = {
    "vqls.train_on": "device",
    "vqls.shots": 160_000,
    "readout.shots": 20_000,
    "vqls.refinements": 12,
    "vqls.tolerance": 2e-7,
}


def equations(seed, size=8, condition=5):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    return left * np.geomspace(1, 1 / condition, size) @ right, rng.normal(size=size)


def run_on(device, system, **vqls):
    """Run a trial on a device that claims to be perfect, and turns probabilities into its own."""
    settings = {"vqls": VqlsSettings(**vqls), "readout": ReadoutSettings()}
    trial = Trial(system, None, **settings, device=DeviceTraits(exact=False), seed=0)
    rng = np.random.default_rng(0)
    while requests := trial.ask():
        tables = zip(requests, map(device, simulate(requests)), strict=True)
        trial.tell([Counts(rng.multinomial(request.shots, table)) for request, table in tables])
    return trial.result


def test_refinement_removes_the_bias_of_a_bad_device():
    matrix, rhs = equations(0)
    found = api.solve(matrix, rhs, device="aer-fez-stress", overrides=SOLVING)
    truth = np.linalg.solve(matrix, rhs)
    assert found.converged and found.resolved
    assert found.refinements == 12 and found.usage.samples < 2.5e6
    assert np.linalg.norm(found.solution - truth) < 1e-6 * np.linalg.norm(truth)
    assert np.all(np.abs(found.solution - truth) < found.bound)
    left = np.linalg.norm(rhs - matrix @ found.solution) / np.linalg.norm(rhs)
    assert found.residual == pytest.approx(left, rel=1e-6)


def test_a_device_with_broken_gates_claims_nothing():
    overrides = SOLVING | {"profile.two_qubit_error": 0.4}
    found = api.solve(*equations(0), device="aer-depolarizing", overrides=overrides)
    assert not (found.converged or found.resolved)
    assert (found.solution, found.residual) == ([0] * 8, 1)
    assert "drowned" in " ".join(found.warnings)


@pytest.mark.parametrize("train_on", ["device", "simulator"])
@pytest.mark.parametrize("size", [2, 8])
def test_mixed_counts_do_not_turn_into_steepest_descent(train_on, size):
    system = load_equations(*equations(1, size, condition=1.2))
    result = run_on(lambda table: 0 * table + 1 / size, system, train_on=train_on, refinements=9)
    assert (result.applied, result.residuals) == ([False], [1, 1])
    assert not (result.resolved or any(result.outputs))
    assert result.descent_residuals[1] < 0.2


def test_a_clear_state_that_is_wrong_is_not_applied():
    system = load_equations(*equations(2))
    result = run_on(lambda table: table[:, ::-1], system, refinements=9)
    assert (result.applied, result.stop_reason) == ([False], "no gain")
    assert result.resolved and not result.converged and not any(result.outputs)


def test_error_bars_come_from_counts_and_hold():
    scores, shares = [], []
    for seed in range(24):
        system = random_system(np.random.default_rng(seed), 2 + seed % 2)
        result, _ = run_trial(system, np.sum, seed=seed, refinements=1, **TRAINED)
        error = result.cost - true_outputs(system).sum()
        assert result.converged and abs(error) < result.bound
        scores.append(error / result.sem)
        shares.append(result.readout_sem / result.sem)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5
    assert 0 < min(shares) <= max(shares) < 1


@pytest.mark.parametrize("seed", range(6))
def test_a_small_residual_does_not_pass_for_an_ill_conditioned_solution(seed):
    matrix, rhs = equations(seed, 4, condition=1000)
    system = load_equations(matrix, matrix @ rhs)
    result, _ = run_trial(system, None, seed=seed, refinements=1, **TRAINED)
    assert any(result.applied) and not result.converged
    assert np.all(np.abs(result.outputs - rhs) < 4 * np.sqrt(np.diag(result.output_covariance)))


def test_the_stops():
    system, objective, _ = heat_case(nodes=2)

    def refine(**options):
        return run_trial(system, objective, **TRAINED | options)[0]

    reached = refine(refinements=20, tolerance=1e-5)
    assert (reached.stop_reason, reached.converged) == ("tolerance", True)
    assert reached.residuals[-1] <= 1e-5 < reached.residuals[-2]
    short = refine(refinements=1, tolerance=1e-9)
    assert (short.stop_reason, short.applied, short.converged) == ("rounds", [True] * 2, False)
    assert "Raise vqls.refinements" in short.warnings[0]
    stuck = refine(refinements=20, layers=0)
    assert (stuck.stop_reason, stuck.applied[-2:]) == ("no gain", [False] * 2)
    assert stuck.residuals[-1] == stuck.residuals[-3]
    assert "more layers" in stuck.warnings[0]
    exact = refine(refinements=20, exact=True)
    assert exact.stop_reason == "rounding" and len(exact.applied) <= 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"form": "paper"},
        TRAINED | {"estimator": "hadamard", "shots": 10**7},
        TRAINED | {"cost": "local"},
        TRAINED | {"optimizer": "spsa", "shots": 10**7},
    ],
    ids=str,
)
def test_other_settings_refine_too(options):
    system, objective, truth = heat_case(nodes=2, steps=2)
    result, _ = run_trial(system, objective, refinements=2, **options)
    assert result.applied == [True] * 3
    assert abs(result.cost - truth) < result.bound < 1e-3


@pytest.mark.parametrize("options", [{}, TRAINED])
def test_it_resumes_between_any_two_batches(options):
    system, objective, _ = heat_case(nodes=2)
    whole, resumed = (
        run_trial(system, objective, refinements=2, reload=reload, **options)[0]
        for reload in (False, True)
    )
    assert json.dumps(vars(whole)) == json.dumps(vars(resumed))


def test_corrections_on_a_device_never_simulate_the_state(monkeypatch):
    for name in ("states", "linearise"):
        monkeypatch.setattr(Ansatz, name, None)
    system, objective, truth = heat_case(nodes=2)
    result, _ = run_trial(system, objective, refinements=2, **TRAINED)
    assert abs(result.cost - truth) < 1e-3


def test_a_reference_that_solves_the_system_needs_no_circuit():
    system, objective, truth = heat_case(nodes=2, flux=0.0, initial=50.0)
    result, batches = run_trial(system, objective, refinements=2, **TRAINED)
    assert (batches, result.converged, result.warnings) == ([], True, [])
    assert abs(result.cost - truth) <= result.bound < 1e-10


def test_a_system_too_large_to_read_whole_is_refused():
    with pytest.raises(InputError, match="at most 8 qubits"):
        api.plan("heat", overrides={"vqls.refinements": 1, "problem.nodes": 128})
