from dataclasses import replace

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.problems.tensors import ProductSum
from bvqpco_hw.runner import choices
from bvqpco_hw.vqls.readout_choice import ReadoutChoice, choose_readout
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings
from tests.support import fake_queue
from tests.support.small_runs import run_queued
from tests.support.trials import heat_case, random_system, run_trial


def choose(system, device, shots=50_000):
    target, ansatz = formulate(system, shifted=True), LayeredAnsatz.covering(system.qubits)
    return choose_readout(target, ansatz, ReadoutSettings(shots=shots), device).method


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (heat_case()[0], "interference"),
        (random_system(np.random.default_rng(0), 3, outputs=8), "grouped"),
    ],
)
def test_without_noise_it_takes_the_smaller_standard_error(system, expected):
    def variance(method):
        return np.trace(run_trial(system, None, readout={"method": method})[0].output_covariance)

    assert choose(system, DeviceTraits(exact=False)) == expected
    assert min(("interference", "grouped"), key=variance) == expected


def test_bias_turns_it_from_the_deeper_circuits():
    def fidelity(template):
        return 0.985 ** sum(len(gate.wires) == 2 for gate in template.gates)

    noisy = DeviceTraits(exact=False, noisy=True, fidelity=fidelity)
    system = heat_case(nodes=8, steps=8)[0]
    dense = replace(system, functionals=ProductSum.of(np.random.default_rng(0).uniform(size=64)))
    assert choose(dense, DeviceTraits(exact=False)) == "interference"
    assert choose(dense, noisy) == "grouped"


def test_a_method_that_the_shots_cannot_cover_is_passed_over():
    system = random_system(np.random.default_rng(0), 3, outputs=3)
    assert choose(system, DeviceTraits(exact=False, min_shots=100), shots=750) == "interference"


def test_a_run_keeps_its_choice_when_the_device_would_now_choose_otherwise(tmp_path, monkeypatch):
    fake_queue.install(monkeypatch, tmp_path)
    assert api.plan("heat-small", device="queue.toml").choices["readout"].startswith("interference")
    assert run_queued(detach=True).state == "waiting"
    monkeypatch.setattr(choices, "choose_readout", lambda *_: ReadoutChoice("grouped", ""))
    status = run_queued()
    assert status.state == "finished"
    assert {trial.circuits for trial in status.trials} == {3}
    with open_run("run") as run:
        assert run.campaign.readout.method == "interference"
