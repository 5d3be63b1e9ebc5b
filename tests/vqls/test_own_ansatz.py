import re
import tomllib

import numpy as np
import pennylane as qml
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector

import bvqpco_hw as api
from bvqpco_hw.circuits.ansatz import Ansatz, LayeredAnsatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.report.pages.reproduce import describe_reproduction
from tests.support import fake_queue
from tests.support.ansatzes import own, real_rings, shared, tree
from tests.support.braket_stand_in import BraketStandIn
from tests.support.ibm_stand_in import IbmStandIn
from tests.support.small_runs import run_queued
from tests.support.trials import DESIGN, heat_case, run_trial

RINGS = """
import pennylane as qml

def rings(angles, wires):
    qml.BasicEntanglerLayers(angles.reshape(-1, len(wires)), wires, rotation=qml.RY)

size = 3

from qiskit.circuit.library import real_amplitudes

circuit, wide = real_amplitudes(3), real_amplitudes(4)
bound = circuit.assign_parameters([0.1] * 12)
"""


def keys(function, angles, **others):
    chosen = {"ansatz": function, "angles": angles, **others}
    return {f"vqls.{key}": value for key, value in chosen.items()}


@pytest.mark.parametrize(
    ("function", "angles"),
    [
        (qml.BasicEntanglerLayers, 12),
        (real_rings, 12),
        ("pennylane:StronglyEntanglingLayers", [2, 3, 3]),
        (qml.StronglyEntanglingLayers, 27),
    ],
)
def test_templates_solve_heat_small(function, angles):
    (trial,) = api.evaluate("heat-small", DESIGN, overrides=keys(function, angles)).evaluations
    assert trial.converged and abs(trial.cost - heat_case(nodes=2)[2]) < 1e-8


@pytest.mark.parametrize(
    ("function", "angles", "options"),
    [
        (shared, 20, {}),
        (qml.StronglyEntanglingLayers, 36, {}),
        (qml.StronglyEntanglingLayers, 36, {"estimator": "hadamard", "cost": "local"}),
    ],
)
def test_shared_angles_and_complex_states_train_from_probabilities(function, angles, options):
    system, objective, cost = heat_case(nodes=2)
    settings = own(function, angles) | options
    result, _ = run_trial(system, objective, exact=True, train_on="device", **settings)
    assert result.converged and abs(result.cost - cost) < 1e-7


@pytest.mark.parametrize(("function", "angles"), [(shared, 25), (qml.StronglyEntanglingLayers, 45)])
def test_they_train_from_shots_without_a_simulated_state(function, angles, monkeypatch):
    (system, objective, cost), settings = heat_case(nodes=2), own(function, angles)

    def bricks_only(simulate):
        """Known vectors are still prepared by fitting brick circuits."""

        def guarded(ansatz, angles):
            assert isinstance(ansatz, LayeredAnsatz)
            return simulate(ansatz, angles)

        return guarded

    for name in ("states", "linearise"):
        monkeypatch.setattr(Ansatz, name, bricks_only(getattr(Ansatz, name)))
    result, _ = run_trial(
        system, objective, train_on="device", shots=10**7, reload=True, **settings
    )
    assert result.converged and abs(result.cost - cost) < 4 * result.sem < 0.4


@pytest.mark.parametrize("train_on", ["simulator", "device"])
@pytest.mark.parametrize("optimizer", ["gauss-newton", "adagrad", "cobyla", "spsa"])
def test_every_optimiser_keeps_shared_angles_shared(optimizer, train_on):
    system, objective, _ = heat_case(nodes=2)
    options = {"optimizer": optimizer, "train_on": train_on, "iterations": 30, "restarts": 0}
    result, _ = run_trial(system, objective, exact=True, **options, **own(shared, 15))
    ansatz, slots = Ansatz.from_json(result.ansatz)
    np.testing.assert_allclose(ansatz.links.to_slots(result.ansatz["function_angles"]), slots)
    assert result.vqls_cost < result.history[0]


@pytest.mark.parametrize("stand_in", [IbmStandIn, BraketStandIn])
def test_a_complex_ansatz_runs_on_a_stand_in(stand_in, tmp_path, monkeypatch):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.01")
    overrides = keys(qml.StronglyEntanglingLayers, 27) | {"readout.shots": 10_000}
    with stand_in() as server:
        (tmp_path / "device.toml").write_text(server.attach(monkeypatch).profile)
        options = {"device": tmp_path / "device.toml", "out": tmp_path / "run", "yes": True}
        (trial,) = api.evaluate("heat-small", DESIGN, overrides=overrides, **options).evaluations
    assert abs(trial.cost - trial.classical_cost) < 5 * trial.sem < 0.5


def test_a_run_resumes_and_is_reproduced_without_the_file(tmp_path, monkeypatch):
    fake_queue.install(monkeypatch, tmp_path)
    (tmp_path / "mine.py").write_text(RINGS)
    assert run_queued(overrides=keys("mine.py:rings", 12), detach=True).state == "waiting"
    (tmp_path / "mine.py").unlink()
    status = api.resume("run")
    assert status.state == "finished"
    assert all(abs(t.cost - t.classical_cost) < 5 * t.sem for t in status.trials)
    with open_run("run") as run:
        tables = tomllib.loads(describe_reproduction(run).listings["campaign.toml"])
        assert api.load_campaign(tables, device="lightning").vqls == run.campaign.vqls


@pytest.mark.parametrize(
    ("function", "angles", "size"),
    [
        (tree, 7, 8),
        (tree, 15, 16),
        ("pennylane:ArbitraryStatePreparation", 14, 8),
        ("pennylane:SimplifiedTwoDesign", 15, 8),
    ],
)
def test_controlled_rotations_and_bare_templates_solve_a_system(function, angles, size):
    matrix, rhs = 3 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1), np.arange(1, size + 1)
    found = api.solve(matrix, rhs, overrides=keys(function, angles))
    np.testing.assert_allclose(found.solution, np.linalg.solve(matrix, rhs), rtol=1e-7)


@pytest.mark.parametrize("given", [real_amplitudes(3), "mine.py:circuit"])
def test_a_qiskit_circuit_is_trained_in_its_own_order(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(RINGS)
    (trial,) = api.evaluate(
        "heat-small", DESIGN, out="run", overrides=keys(given, None)
    ).evaluations
    system, _, cost = heat_case(nodes=2)
    assert abs(trial.cost - cost) < 1e-8
    with open_run("run") as run:
        state = Statevector(
            real_amplitudes(3).assign_parameters(run.result(0).ansatz["function_angles"])
        )
    change = np.linalg.solve(system.matrix.toarray(), system.rhs) - system.reference
    assert abs(state.data @ change) == pytest.approx(np.linalg.norm(change))


@pytest.mark.parametrize(
    "options", [{}, {"train_on": "device"}, {"train_on": "device", "tomography": False}]
)
def test_training_starts_from_the_users_angles(options):
    (system, objective, cost), settings = heat_case(nodes=2), own(shared, 20)
    angles = run_trial(system, objective, exact=True, **settings)[0].ansatz["function_angles"]
    start = np.reshape(angles, (4, 5))
    result, _ = run_trial(system, objective, exact=True, start=start, **settings, **options)
    assert result.history[0] < 1e-12 and result.cost == pytest.approx(cost, abs=1e-6)


def test_the_plan_names_the_optimiser_and_warns():
    def plan(*arguments, **others):
        overrides = keys(*arguments, **others)
        return api.plan("heat-small", device="lightning-shots", overrides=overrides)

    assert re.fullmatch(
        "gauss-newton: 20 angles of a real state.*each of its 28 rotations",
        plan(shared, 20, train_on="device").choices["optimizer"],
    )
    assert "only a part of its complex state" in plan(qml.BasicEntanglerLayers, 12).warnings[0]
    assert "only 12 of its 14" in plan(lambda a, w: real_rings(a[:12], w), 14).warnings[0]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (keys("mine.py:rings", None), "needs 'angles'"),
        (keys("mine.py:rings", 10), "with 10 angles on 3 qubits: ValueError: cannot reshape"),
        (keys("mine.py:ring", 12), "Did you mean 'rings'"),
        (keys("mine.py:size", 12), "not a function"),
        (keys("yours.py:rings", 12), "no file"),
        (keys("mine.py:wide", None), "has 4 qubits. Build it on 3"),
        (keys("mine.py:bound", None), "0 unbound parameters"),
        (keys("mine.py:circuit", 9), "has 12 parameters"),
        (keys("mine.py:rings", 12, start=[0.1] * 5), "lists 5 angles.*takes 12"),
        (keys("brick", None, start=[0.1] * 5), "lists 5 angles.*vqls.layers"),
        (keys("brick", None, start=[0.1, "a"]), "list finite angles"),
        (keys("brick", None, start="unifrom"), "Did you mean 'uniform'"),
        (keys("multigrid", None, start=[0.1]), "Remove 'start'"),
        (keys("brik", None), "Did you mean 'brick'"),
        (keys("mine.py:rings", 12, layers=2), "Remove 'layers'"),
        (keys("mine.py:rings", 10**9), "at most 10,000"),
        (keys("mine.py:rings", 3), "no shot was taken.*3 directions"),
        (keys(qml.BasicEntanglerLayers, 24, train_on="device"), "no shot.*rotation=qml.RY"),
        (keys(qml.StronglyEntanglingLayers, 27) | {"readout.method": "swap"}, "complex.*swap"),
        (keys(qml.StronglyEntanglingLayers, 27, refinements=2), "complex.*refinement"),
        (keys(qml.StronglyEntanglingLayers, 27, train_on="device", estimator="hadamard"), "real"),
    ],
)
def test_what_cannot_work_is_refused_before_a_run_begins(overrides, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(RINGS)
    with pytest.raises(InputError, match=cause):
        api.run("heat-small", out="run", device="lightning-shots", overrides=overrides)
    assert not (tmp_path / "run").exists()
