"""Twirls, references and calibration in the job, on devices that hide some of their noise."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bvqpco_hw.backends.calibration import calibration_requests
from bvqpco_hw.estimators.measurement import full_covariance
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.combination import combine
from bvqpco_hw.mitigation.copies import Pool
from bvqpco_hw.mitigation.mitigator import Device, Mitigator
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.problems.tensors import ProductSum
from tests.support.aer import open_device, sample
from tests.support.random_circuits import ideal_probabilities, random_request

pytest.importorskip("mitiq")

ALL = MitigationSettings(methods=("readout", "zne", "twirl"))
OUTCOMES = ProductSum.of(np.eye(8))


def mitigator_on(backend, settings=ALL, **facts):
    calibration = partial(calibration_requests, backend)
    return Mitigator(settings, Device(backend.compiled, calibration=calibration, **facts))


def measure(backend, request, settings=ALL, seed=0):
    mitigator = mitigator_on(backend, settings)
    sent = mitigator.expand([request], seed)
    counts = list(map(Counts, sample(backend, sent, seed)))
    [outcomes] = combine(settings, sent, counts, backend.compiled)
    return outcomes.expect(OUTCOMES)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("min_shots", [1, 100])
@pytest.mark.parametrize("shots", [[200, 200], [700, 3000], [250, 10**6]])
def test_everything_fits_in_the_shots_that_were_asked_for(shots, min_shots):
    request = replace(random_request(3), shots=np.array(shots))
    sent = mitigator_on(open_device(3), min_shots=min_shots).expand([request])
    assert sum(own.shots.sum() for own in sent) == sum(shots)
    assert min(own.shots.min() for own in sent) >= min_shots
    assert any(own.purpose == "reference" for own in sent) == (sum(shots) > 1000)


def test_a_routed_circuit_is_twirled_after_its_swaps():
    backend, request = open_device(4, noise_scale=0), random_request(4, measured=(3, 0, 1))
    first = mitigator_on(backend).expand([request])[0]
    assert all(np.ptp(gate.wires) <= 1 for gate in first.template.gates)
    [table] = backend.probabilities([first])
    np.testing.assert_allclose(table, ideal_probabilities(request)[first.marks], atol=1e-9)


def test_the_measured_decay_undoes_errors_that_the_device_understates():
    backend = open_device(3, unreported={"gate_factor": 5.0})
    request = random_request(3, layers=10, shots=10**9, routed=False)
    untwirled = ALL.model_copy(update={"methods": ("readout", "zne")})
    measured = measure(backend, request, untwirled)
    reported = measure(backend, request, untwirled.model_copy(update={"decay": "reported"}))
    ideal = ideal_probabilities(request)
    assert rms(measured.mean - ideal) < rms(reported.mean - ideal) / 4
    assert reported.systematic is None


def test_twirling_lets_folding_undo_coherent_errors():
    backend = open_device(3, two_qubit_error=0, unreported={"rzz_angle": 0.1, "rz_angle": 0.1})
    request = random_request(3, layers=6, shots=10**7)
    plain = measure(backend, request, ALL.model_copy(update={"methods": ("readout", "zne")}))
    ideal = ideal_probabilities(request)
    assert rms(measure(backend, request).mean - ideal) < rms(plain.mean - ideal) / 3


@pytest.mark.parametrize(("angle", "shots"), [(0.2, 10**5), (0.0, 10**4)])
def test_the_standard_error_is_the_spread_over_twirls_shots_and_calibrations(angle, shots):
    backend = open_device(3, unreported={"rzz_angle": angle, "rz_angle": angle})
    request = random_request(3, rows=1, shots=shots, routed=False)
    runs = [measure(backend, request, seed=seed) for seed in range(80)]
    stated = np.mean([np.trace(full_covariance(run)[0]) for run in runs])
    assert np.var([run.mean for run in runs], axis=0, ddof=1).sum() == pytest.approx(
        stated, rel=0.3
    )


def test_readout_that_jumps_in_one_job_is_corrected_by_that_job():
    backend = open_device(3, unreported={"readout_jump_chance": 1.0, "readout_drift": 0.4})
    request = random_request(3, shots=10**7)
    for seed in range(3):
        moments = measure(backend, request, MitigationSettings(methods=("readout",)), seed)
        np.testing.assert_allclose(moments.mean, ideal_probabilities(request), atol=0.012)


@pytest.mark.parametrize("methods", [("readout", "zne", "twirl"), ("readout", "twirl")])
def test_the_systematic_error_is_the_size_of_the_bias(methods):
    errors, stated = [], []
    for seed in range(6):
        hidden = {"seed": seed, "gate_factor": 4.0, "coupler_spread": 0.6}
        request = random_request(3, seed=seed, layers=10, shots=10**7, routed=False)
        settings = ALL.model_copy(update={"methods": methods})
        moments = measure(open_device(3, unreported=hidden), request, settings, seed)
        errors.append(moments.mean - ideal_probabilities(request))
        stated.append(np.linalg.norm(moments.systematic, axis=2))
    assert 0.5 < rms(errors) / rms(stated) < 1.5


@pytest.mark.parametrize(("shots", "scales"), [(5000, {1}), (10**8, {1, 3})])
def test_training_folds_only_once_its_bias_outweighs_its_noise(shots, scales):
    backend = open_device(3, unreported={"gate_factor": 3.0})
    readout = random_request(3, layers=10, shots=shots, routed=False)
    training = replace(readout, purpose="training")
    assert {own.scale for own in mitigator_on(backend).expand([training])} == scales
    ideal = ideal_probabilities(readout)
    moments, full = measure(backend, training), measure(backend, readout)
    assert (
        moments.covariance.trace(axis1=1, axis2=2) < 0.5 * full.covariance.trace(axis1=1, axis2=2)
    ).all() == (scales == {1})
    signal = ideal - 1 / 8
    assert np.sum((moments.mean - 1 / 8) * signal) / np.sum(signal**2) == pytest.approx(1, abs=0.05)


def test_few_shots_do_not_inflate_the_systematic_error():
    backend = open_device(3, unreported={"gate_factor": 2.0})
    request = random_request(3, layers=10, rows=1, shots=5000, routed=False)
    for seed in range(20):
        moments = measure(backend, request, seed=seed)
        assert np.sum(moments.systematic**2) < 0.1 * np.trace(moments.covariance[0])


def test_chains_that_differ_only_in_what_is_mitigated_add_little_to_the_systematic_error():
    backend = open_device(3, copies=6, unreported={"readout_factor": 4.0, "readout_drift": 0.5})
    request, mitigator = random_request(3, shots=10**9, routed=False), mitigator_on(backend)
    sent = mitigator.expand([request])
    pool = Pool(sample(backend, sent), backend.chains)
    [outcomes] = combine(ALL, sent, pool.counts, backend.compiled)
    moments = outcomes.expect(OUTCOMES)
    np.testing.assert_allclose(moments.mean, ideal_probabilities(request), atol=0.002)
    unmitigated = outcomes.raw.scatter(outcomes.raw.gaps(OUTCOMES), 0.0)
    assert 0 < rms(moments.systematic[..., -6:]) < rms(unmitigated) / 3


def test_a_dead_device_gives_finite_numbers_that_claim_nothing():
    request = random_request(3, layers=10, shots=10**5)
    moments = measure(open_device(3, two_qubit_error=0.4), request)
    assert np.isfinite(moments.mean).all() and np.isfinite(moments.systematic).all()
    assert np.diagonal(moments.covariance, axis1=1, axis2=2).min() > 0.1**2
