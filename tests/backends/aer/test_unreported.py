import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chisquare

import bvqpco_hw
from bvqpco_hw.backends.calibration import calibration_requests
from bvqpco_hw.backends.registry import load_profile
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError
from tests.support.aer import open_device, run_on_aer, sample, unreported
from tests.support.aer_unreported import AerChain
from tests.support.random_circuits import ideal_probabilities, random_request

DECAYING = {"t1_seconds": 1e-4, "t2_seconds": 8e-5}
CLEAN = {"one_qubit_error": 0, "two_qubit_error": 0, "readout_error": 0}
EFFECTS = {
    **{"gate_factor": 2, "coupler_spread": 0.6, "readout_factor": 2, "zz_hz": 9e3},
    **{"detuning_hz": 2e4, "idle_relaxation": 1, "idle_dephasing": 3},
    **{"rzz_angle": 0.05, "rz_angle": 0.05, "sx_angle": 0.02},
}


@pytest.mark.parametrize("key", EFFECTS)
def test_each_effect_alone_agrees_with_aer(key):
    request = random_request(3, layers=3)
    backend = open_device(3, **DECAYING, unreported={key: EFFECTS[key]})
    [table], [plain] = (b.probabilities([request]) for b in (backend, open_device(3, **DECAYING)))
    effect = abs(table - plain).max()
    assert effect > 1e-4
    assert abs(table - AerChain(backend).probabilities(request)).max() < 2e-3 * effect


@pytest.mark.parametrize(("chip", "entangler"), [("fez", "cz"), ("brisbane", "ecr")])
def test_all_effects_together_agree_with_aer(chip, entangler):
    table = unreported("aer-fez-stress", seed=3, readout_drift=0, readout_jump_chance=0)
    backend = open_device(4, "aer-fez", fake_backend=chip, unreported=table)
    aer = AerChain(backend, entangler=entangler)
    whole = random_request(4, layers=3, shots=200_000)
    for request in (whole, replace(random_request(3, seed=1, measured=(2, 0)), fold=3)):
        # Waits that overlap act at once, and each side puts them in its own order.
        [ours] = backend.probabilities([request])
        np.testing.assert_allclose(
            ours, aer.probabilities(request), atol=2e-4 if chip != "fez" else 1e-5
        )
    counts = run_on_aer(aer.simulator, aer, whole)
    [ours] = backend.probabilities([whole])
    assert chisquare(counts, 200_000 * ours, axis=1).pvalue.min() > 1e-3
    [reported] = open_device(4, "aer-fez", fake_backend=chip).probabilities([whole])
    assert chisquare(counts, 200_000 * reported, axis=1).pvalue.max() < 1e-9


def test_the_over_rotations_have_the_stated_spread():
    backend = open_device(1, **CLEAN, copies=70, unreported={"sx_angle": 0.02})
    flip = Request(Template(1, (Gate("PauliX", (0,)),), (0,)), np.zeros((1, 0)), [1], "readout")
    [[table]] = backend.probabilities([flip])
    # An X that turns by pi + 2 e leaves sin(e)^2 behind.
    assert np.sqrt(table[::2].mean()) == pytest.approx(0.02, rel=0.2)


def misreadings(backend, seed):
    zeros = sample(backend, calibration_requests(backend, 2 * 10**10)[:1], seed)[0][:, :4]
    shares = zeros.reshape(2, 2) / zeros.sum()
    return shares[1].sum(), shares[:, 1].sum()


def test_readout_drifts_from_job_to_job_and_qubit_to_qubit():
    backend = open_device(2, unreported={"readout_factor": 1.3, "readout_drift": 0.4})
    logs = np.log(np.array([misreadings(backend, seed) for seed in range(300)]) / 0.013)
    assert logs.mean() == pytest.approx(0, abs=0.05)
    assert logs.std() == pytest.approx(0.4, rel=0.1)
    assert abs(np.corrcoef(logs.T)[0, 1]) < 0.15
    assert misreadings(backend, 7) == misreadings(backend, 7)


def test_now_and_then_one_qubit_jumps_for_one_job():
    backend = open_device(2, unreported={"readout_jump_chance": 0.25})
    rates = np.array([misreadings(backend, seed) for seed in range(300)]).round(3)
    assert {tuple(pair) for pair in rates} == {(0.01, 0.01), (0.2, 0.01), (0.01, 0.2)}
    assert np.mean(rates.max(axis=1) == 0.2) == pytest.approx(0.25, abs=0.07)


def test_the_seed_draws_the_device():
    request = random_request(3)
    first, again, other = (
        open_device(width, unreported={"rzz_angle": 0.05, "seed": seed}).probabilities([request])[0]
        for width, seed in [(3, 1), (5, 1), (3, 2)]
    )
    np.testing.assert_allclose(first, again, atol=1e-12)
    assert abs(first - other).max() > 1e-3


def test_a_noise_scale_of_zero_removes_it_too():
    table = unreported("aer-fez-stress", readout_jump_chance=1)
    backend = open_device(3, **DECAYING, noise_scale=0, unreported=table)
    request = random_request(3, shots=10**12)
    [counts] = sample(backend, [request])
    np.testing.assert_allclose(counts / 10**12, ideal_probabilities(request), atol=1e-5)


@pytest.mark.parametrize("name", ["aer-fez-typical", "aer-fez-stress"])
def test_the_device_reports_what_plain_fez_does(name):
    plain, backend = (open_device(3, device, copies=3) for device in ("aer-fez", name))
    request = random_request(3)
    assert backend.state() == plain.state()
    assert backend.gate_errors() == plain.gate_errors()
    assert backend.compiled(request.template, 2) == plain.compiled(request.template, 2)
    assert backend.price([request]) == plain.price([request])
    assert plain.profile.reports_all_noise
    assert not backend.profile.reports_all_noise


def test_no_other_package_reads_the_table_or_the_chip():
    root = Path(bvqpco_hw.__file__).parent
    reach = re.compile(r"""[."']unreported\b|_true_chip|true_noise|aer\.chip""")
    readers = {path.parent for path in root.rglob("*.py") if reach.search(path.read_text())}
    assert readers == {root / "backends" / "aer"}


def test_one_key_can_be_set_and_the_rest_stay():
    changes = {"profile.unreported.seed": 5}
    campaign = bvqpco_hw.load_campaign("heat", device="aer-fez-stress", overrides=changes)
    assert campaign.profile.unreported.model_dump() == unreported("aer-fez-stress", seed=5)
    assert load_profile("aer-torino", overrides={"unreported": {"zz_hz": 1}}).unreported.timed


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"zz_khz": 4}, "Did you mean 'zz_hz'"),
        ({"seed": -1}, "unreported.seed"),
        ({"gate_factor": True}, "must be a number"),
        ({"idle_dephasing": 2}, "needs the qubits' t2_seconds"),
    ],
)
def test_bad_tables_name_the_cause(table, cause):
    with pytest.raises(InputError, match=cause):
        open_device(2, unreported=table)
