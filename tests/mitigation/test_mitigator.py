import sys
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from bvqpco_hw._schema import validate
from bvqpco_hw.backends.contract import Compiled
from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.mitigation.combination import combine
from bvqpco_hw.mitigation.extrapolation import polynomial_weights
from bvqpco_hw.mitigation.folding import fold_order
from bvqpco_hw.mitigation.mitigator import Device, Mitigator
from bvqpco_hw.mitigation.readout import ReadoutCorrection
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.problems.tensors import ProductSum
from tests.support.aer import calibrate, open_device, sample
from tests.support.random_circuits import ideal_probabilities, random_request

BOTH = MitigationSettings(methods=("readout", "zne"), decay="reported", scales=(1, 5))
READOUT = MitigationSettings(methods=("readout",))
CALIBRATION = {4: ((990, 10), (50, 950)), 9: ((900, 100), (20, 980)), 1: ((970, 30), (70, 930))}
WEIGHTS = np.random.default_rng(0).normal(size=(2, 8))
OBSERVABLES, OUTCOMES = ProductSum.of(WEIGHTS), ProductSum.of(np.eye(8))


def stated(gate_fidelity=1.0, qubits=(0, 1, 2), **facts):
    """A device that says the same of every circuit."""
    return Device(lambda _: Compiled(0, 0, qubits, gate_fidelity=gate_fidelity), **facts)


def mitigate(settings, device, requests, tables, confusion=None):
    sent, counts = Mitigator(settings, device).expand(requests), list(map(Counts, tables))
    return combine(settings, sent, counts, device.compiled, confusion)


def measure(backend, settings, requests, seed=None, confusion=None):
    """Mitigate counts or, with no seed, the exact noisy probabilities."""
    device = Device(backend.compiled)
    sent = Mitigator(settings, device).expand(requests)
    tables = backend.probabilities(sent) if seed is None else sample(backend, sent, seed)
    return mitigate(settings, device, requests, tables, confusion)


def test_each_gate_is_folded_in_place():
    assert fold_order([(0,), (0, 5)], 3) == [(i, back) for i in (0, 1) for back in (0, 1, 0)]
    assert fold_order([], 3) == []


@pytest.mark.parametrize(
    ("folds", "extrapolation", "expected"),
    [
        ((1, 3), "linear", [1.5, -0.5]),
        ((1, 3, 5), "linear", [13 / 12, 1 / 3, -5 / 12]),
        ((1, 3, 5), "richardson", [15 / 8, -10 / 8, 3 / 8]),
    ],
)
def test_extrapolation_weights(folds, extrapolation, expected):
    np.testing.assert_allclose(polynomial_weights(folds, extrapolation), expected)


def test_scales_share_the_shots_by_weight():
    request = replace(random_request(3, rows=3), shots=np.array([100_001, 21, 20]))
    one, five = Mitigator(BOTH, stated(min_shots=10)).expand([request])
    assert (one.fold, five.fold) == (1, 5)
    assert (one.shots + five.shots).tolist() == [100_001, 21, 20]
    assert five.shots.tolist() == [pytest.approx(100_000 / 6, abs=10), 10, 10]


@pytest.mark.parametrize(
    ("stages", "purpose", "scales", "corrected"),
    [
        (("training", "readout"), "training", 2, True),
        (("training", "readout"), "curvature", 1, True),
        (("training", "readout"), "gradient", 1, True),
        (("readout",), "gradient", 1, False),
        (("readout",), "training", 1, False),
        (("readout",), "readout", 2, True),
        (("training",), "readout", 1, False),
    ],
)
def test_what_is_mitigated(stages, purpose, scales, corrected):
    settings, device = BOTH.model_copy(update={"stages": stages}), stated(qubits=(4, 9, 1))
    requests = [replace(random_request(3, rows=1), purpose=purpose)] * 2
    sent = Mitigator(settings, device).expand(requests)
    tables = [np.full((1, 8), 1 + i) for i in range(len(sent))]
    _, second = mitigate(settings, device, requests, tables, CALIBRATION)
    assert len(tables) == 2 * scales
    np.testing.assert_array_equal(second.raw.table.toarray(), tables[scales])
    assert (second.expect(OBSERVABLES).shared is not None) == corrected


def test_readout_correction_inverts_the_confusion_of_the_measured_qubits():
    request = random_request(3)
    ideal = ideal_probabilities(request)
    confusion = reduce(np.kron, [np.transpose(CALIBRATION[q]) / 1000 for q in (9, 1, 4)])
    device = stated(qubits=(9, 1, 4))
    [outcomes] = mitigate(READOUT, device, [request], [ideal @ confusion.T], CALIBRATION)
    np.testing.assert_allclose(outcomes.expect(OBSERVABLES).mean, ideal @ WEIGHTS.T)


def test_each_method_removes_more_of_the_bias():
    backend = open_device(4)
    calibration = calibrate(backend, shots=10**10).confusion()
    request = random_request(4, layers=8, rows=10, measured=(3, 0, 1))
    zne = [
        BOTH.model_copy(update={"extrapolation": name, "scales": None})
        for name in ("linear", "richardson")
    ]
    biases = []
    for settings in (MitigationSettings(), READOUT, *zne, BOTH):
        [outcomes] = measure(backend, settings, [request], confusion=calibration)
        biases.append(abs(outcomes.expect(OUTCOMES).mean - ideal_probabilities(request)).mean())
    raw, corrected, linear, richardson, damped = biases
    assert raw > corrected > 5 * linear
    assert linear > 3 * max(richardson, damped)


@pytest.mark.parametrize(
    ("true", "reported", "tolerance"),
    [(0.9, 0.9, 1e-12), (0.9, 0.92, 0.002), (0.9, 0.88, 0.002), (0.4, 0.4, 1e-12)],
)
def test_the_damped_fit_undoes_white_noise_however_deep(true, reported, tolerance):
    request = random_request(3)
    ideal = ideal_probabilities(request)
    tables = [true**fold * ideal + (1 - true**fold) / 8 for fold in BOTH.folds]
    [outcomes] = mitigate(BOTH, stated(reported), [request], tables)
    np.testing.assert_allclose(outcomes.expect(OUTCOMES).mean, ideal, atol=tolerance)


@pytest.mark.parametrize(
    ("gate_fidelity", "shots", "scales"),
    [(0.97, 10**4, [1, 5]), (0.97, 10**9, [1, 3]), (0.7, 10**4, [1, 3]), (0, 10**4, [1, 3])],
)
def test_the_scales_narrow_as_the_decay_or_the_precision_grows(gate_fidelity, shots, scales):
    mitigator = Mitigator(BOTH.model_copy(update={"scales": None}), stated(gate_fidelity))
    assert [r.scale for r in mitigator.expand([random_request(3, shots=shots)])] == scales


@pytest.mark.parametrize("gate_fidelity", [1, 0.9, 0.6])
def test_the_predicted_overhead_is_the_growth_of_the_standard_error(gate_fidelity):
    request = random_request(3, rows=1, shots=4_800_000)
    mitigator = Mitigator(BOTH, device := stated(gate_fidelity))
    tables = [np.full((1, 8), copy.shots[0] // 8) for copy in mitigator.expand([request])]
    [outcomes] = mitigate(BOTH, device, [request], tables)
    growth = outcomes.expect(OBSERVABLES).covariance[0, 0, 0] / (WEIGHTS[0].var() / 4_800_000)
    assert mitigator.overhead(gate_fidelity) == pytest.approx(np.sqrt(growth), rel=1e-4)


def test_a_noiseless_device_is_left_as_it_is():
    request = random_request(3)
    [outcomes] = measure(open_device(3, noise_scale=0), BOTH, [request])
    moments = outcomes.expect(OBSERVABLES)
    np.testing.assert_allclose(moments.mean, ideal_probabilities(request) @ WEIGHTS.T)
    assert not moments.covariance.any()


@pytest.mark.parametrize(("shots", "calibration_shots"), [(2000, 10**7), (10**7, 2000)])
def test_covariance_matches_the_spread_across_circuits(shots, calibration_shots):
    backend = open_device(4, readout_error=0.05)
    requests = [
        random_request(4, rows=1, shots=shots, measured=measured, routed=False)
        for measured in [(0, 1, 2), (3, 2, 0)]
    ]
    totals, predicted = [], []
    for seed in range(400):
        confusion = calibrate(backend, calibration_shots, 1000 + seed).confusion()
        outcomes = measure(backend, BOTH, requests, seed, confusion)
        first, second = (own.expect(OBSERVABLES) for own in outcomes)
        [shared] = first.shared + second.shared
        totals.append(first.mean[0] + second.mean[0])
        predicted.append(first.covariance[0] + second.covariance[0] + shared @ shared.T)
    whiten = np.linalg.inv(np.linalg.cholesky(np.mean(predicted, axis=0)))
    np.testing.assert_allclose(np.cov(whiten @ np.transpose(totals)), np.eye(2), atol=0.2)


def test_a_qubit_that_reads_at_random_is_not_inverted():
    with pytest.raises(BvqpcoError, match="qubit 3 cannot tell 0 from 1"):
        ReadoutCorrection({3: ((510, 490), (495, 505))})


@pytest.mark.parametrize(
    "table",
    [{"scales": s} for s in ([1], [1, 2], [3, 5], [1, 1, 3], [1, 99])]
    + [
        {"methods": ["pec"]},
        {"stages": []},
        {"decay": "guessed"},
        {"max_gain": 0.5},
        {"calibration_shots": 0},
    ],
)
def test_bad_settings_name_the_key(table):
    with pytest.raises(InputError, match=next(iter(table))):
        validate(MitigationSettings, table, "[mitigation]")


def test_without_mitiq_only_mitigation_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "mitiq", None)
    MitigationSettings().check_installed()
    assert len(Mitigator(MitigationSettings(), stated()).expand([random_request(2)])) == 1
    with pytest.raises(InputError, match=r"\.\[mitiq\]"):
        BOTH.check_installed()
