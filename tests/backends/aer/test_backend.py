from dataclasses import replace

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from scipy.stats import chisquare

from bvqpco_hw.backends.calibration import write_snapshot
from bvqpco_hw.backends.contract import Job
from bvqpco_hw.backends.ibm_chips.stored_chips import fake_backend
from bvqpco_hw.backends.registry import load_profile, open_backend, parse_profile
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError
from tests.support.aer import calibrate, cut_down, open_device, run_on_aer, sample
from tests.support.random_circuits import ideal_probabilities, random_request


@pytest.fixture(scope="module")
def fez():
    return open_device(5, "aer-fez")


def fixed(width, *gates):
    template = Template(width, gates, tuple(range(width)))
    return Request(template, np.zeros((1, 0)), np.array([1]), "readout")


@pytest.mark.parametrize("name", ["fez", "manila"])
def test_counts_agree_with_aer_from_backend(name):
    backend = open_device(5, "aer-fez", fake_backend=name)
    simulator = AerSimulator.from_backend(
        cut_down(fake_backend(name), backend.qubits), method="density_matrix"
    )
    whole = random_request(5, layers=4, shots=200_000)
    part = random_request(4, seed=1, rows=1, shots=200_000, measured=(3, 0, 2))
    for request in (whole, replace(part, fold=3)):
        counts = run_on_aer(simulator, backend.compiler, request)
        [ours] = backend.probabilities([request])
        assert chisquare(counts, 200_000 * ours, axis=1).pvalue.min() > 1e-3
        # The test has the power to see this device's noise.
        assert chisquare(counts, 200_000 * ideal_probabilities(request), axis=1).pvalue.max() < 1e-9


@pytest.mark.parametrize(("width", "measured"), [(1, None), (3, (2, 0)), (4, (1,)), (9, None)])
@pytest.mark.parametrize("fold", [1, 3])
def test_without_noise_it_matches_pennylane(width, measured, fold):
    backend = open_device(width + 1, noise_scale=0)
    request = replace(random_request(width, measured=measured, rows=3), fold=fold)
    [table] = backend.probabilities([request])
    np.testing.assert_allclose(table, ideal_probabilities(request), atol=1e-10)
    assert not backend.profile.noisy


@pytest.mark.parametrize("scale", [1, 2.5])
def test_uniform_rates_are_average_gate_infidelities(scale):
    rates = {"one_qubit_error": 0, "two_qubit_error": 0, "readout_error": 0, "noise_scale": scale}
    flip = fixed(2, Gate("PauliX", (0,)))

    [[table]] = open_device(2, **rates | {"one_qubit_error": 0.01}).probabilities([flip])
    np.testing.assert_allclose(table, [0.01 * scale, 0, 1 - 0.01 * scale, 0], atol=1e-12)

    [[table]] = open_device(2, **rates | {"readout_error": 0.01}).probabilities([flip])
    wrong, right = 0.01 * scale, 1 - 0.01 * scale
    np.testing.assert_allclose(table, np.kron([wrong, right], [right, wrong]))

    entangle = fixed(2, Gate("CNOT", (0, 1)))
    [[table]] = open_device(2, **rates | {"two_qubit_error": 0.03}).probabilities([entangle])
    np.testing.assert_allclose(table, [1 - 0.03 * scale, *[0.01 * scale] * 3])

    [[table]] = open_device(2, **rates, t1_seconds=1e-6).probabilities([flip])
    assert table[2] == pytest.approx(np.exp(-scale * 32e-9 / 1e-6))


@pytest.mark.parametrize("name", ["fez", "torino", "marrakesh"])
def test_shipped_devices_avoid_their_dead_couplers(name):
    backend = open_device(11, f"aer-{name}")
    assert len(set(backend.qubits)) == 11
    assert max(coupler["gate_error"] for coupler in backend.gate_errors()["couplers"]) < 0.01


def test_counts_depend_on_the_seed_alone(fez):
    request = random_request(5)
    reopened = open_backend(fez.profile, width=5, state=fez.state())
    assert reopened.qubits == fez.qubits
    np.testing.assert_array_equal(sample(fez, [request], 1), sample(reopened, [request], 1))
    assert not np.array_equal(sample(fez, [request], 1), sample(fez, [request], 2))


def test_usage_is_what_the_qpu_would_charge_without_repeating_rows(fez):
    requests = [random_request(3, shots=500_000_000)]
    [pieces] = fez.pack(requests)
    assert pieces[0].rows.tolist() == [0, 1]
    result = fez.fetch("job", Job("job", requests, 0, 0.0))
    assert result.counts[0].sum() == result.usage.shots == 10**9
    assert result.usage.jobs == 100
    assert result.usage.usd == pytest.approx(1.6 * (100 * 2 + 350_000))
    assert open_device(3).price(requests).usd == 0


def test_a_snapshot_reproduces_the_device_that_it_measured(fez, tmp_path):
    write_snapshot(calibrate(fez, shots=10**9), tmp_path / "fez.json")
    (tmp_path / "mine.toml").write_text('provider = "aer"\nsnapshot = "fez.json"\n')
    stored = load_profile("mine.toml", folder=tmp_path).model_dump(mode="json")
    (tmp_path / "fez.json").unlink()
    profile = parse_profile(stored, "the ledger")

    rehearsal = open_backend(profile, width=5, state=fez.state())
    request = random_request(5, layers=4)
    [expected], [table] = fez.probabilities([request]), rehearsal.probabilities([request])
    assert abs(table - expected).max() < 0.05 * abs(ideal_probabilities(request) - expected).max()
    assert set(open_backend(profile, width=3).qubits) < set(fez.qubits)
    with pytest.raises(InputError, match="gate errors for 5 qubits, and the circuits need 6"):
        open_backend(profile, width=6)


@pytest.mark.parametrize(
    ("device", "width", "overrides", "cause"),
    [
        ("aer-fez", 57, {}, "at most 56"),
        ("aer-fez", 3, {"fake_backend": "fezz"}, "Did you mean 'fez'"),
        ("aer-fez", 6, {"fake_backend": "manila"}, "chain of 6"),
        ("aer-fez", 3, {"two_qubit_error": 0.01}, "both set the noise"),
        ("aer-fez", 3, {"fake_backend": None}, "no noise is given"),
        ("aer-fez", 3, {"noise_scale": -1}, "noise_scale"),
        ("aer-fez", 3, {"fake_backend": None, "snapshot": "absent.json"}, "Cannot read"),
        ("aer-fez", 3, {"fake_backend": None, "snapshot": 3}, "snapshot: must be the name"),
        ("aer-depolarizing", 3, {"readout_error": 0.5}, "readout_error"),
        ("aer-depolarizing", 3, {"t1_seconds": 1e-5, "t2_seconds": 3e-5}, "twice T1"),
    ],
)
def test_bad_profiles_name_the_cause(device, width, overrides, cause):
    with pytest.raises(InputError, match=cause):
        open_device(width, device, **overrides)
