"""Simulation along the chain, against the whole density matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chisquare

import bvqpco_hw
from bvqpco_hw.backends.aer import sampling, scheduled
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError
from bvqpco_hw.mitigation.skeleton import dress, fold
from bvqpco_hw.mitigation.twirling import twirl
from tests.support.aer import by_density_matrix, open_device, sample, unreported
from tests.support.blocks import block_campaign
from tests.support.random_circuits import random_request, shifted_rows

STEADY = {"readout_drift": 0, "readout_jump_chance": 0}


@pytest.fixture(scope="module")
def stress():
    return open_device(8, "aer-fez", copies=2, unreported=unreported("aer-fez-stress", **STEADY))


def twirled(request, factor):
    dressed = dress(request.template)
    folded = fold(dressed.skeleton, factor)
    angles = folded.angles(dressed.angles(request.parameter_rows()))
    rows = folded.skeleton.rows(twirl(folded.skeleton, angles, np.random.default_rng(0)))
    return Request(folded.skeleton.template, rows, request.shots, "readout")


def distance(one, other, chains):
    return abs(one - other).reshape(len(one), chains, -1).sum(axis=-1).max() / 2


@pytest.mark.parametrize(
    "asked",
    [
        random_request(8, layers=4, routed=False),
        replace(random_request(7, measured=(5, 0, 3)), fold=3),
        shifted_rows(random_request(6, layers=1, rows=1, routed=False)),
    ],
)
def test_contraction_agrees_with_the_density_matrix(stress, asked):
    [table] = stress.probabilities([asked])
    np.testing.assert_allclose(table, by_density_matrix(stress, asked), atol=1e-12)


@pytest.mark.parametrize("factor", [3, 5])
def test_moving_waits_is_exact_between_perfect_gates(factor):
    backend = open_device(6, one_qubit_error=0, two_qubit_error=0, unreported={"zz_hz": 5e4})
    request = twirled(random_request(6, layers=3, rows=4, shots=10**15, routed=False), factor)
    exact = by_density_matrix(backend, request)
    assert distance(sample(backend, [request])[0] / 10**15, exact, 1) < 1e-6
    without = open_device(6, one_qubit_error=0, two_qubit_error=0)
    assert distance(without.probabilities([request])[0], exact, 1) > 1e-3


def test_moving_waits_past_noisy_gates_stays_within_its_bound(stress):
    request = twirled(random_request(6, layers=3, rows=4, shots=10**15, routed=False), 3)
    [counts], bound = stress._true_chip.run([request], 0)
    found = distance(counts / 10**15, by_density_matrix(stress, request), 2)
    assert 1e-6 < found < bound < 0.02


def two_axes(width):
    """Bricks within each half of the wires, which a single CZ joins at first."""
    request = random_request(width, layers=8, rows=3, shots=10**15, routed=False)
    joint = Gate("CZ", (width // 2 - 1, width // 2))
    gates = [gate for gate in request.template.gates if gate != joint]
    gates.insert(width, joint)
    return replace(request, template=replace(request.template, gates=tuple(gates)))


def test_weak_waits_act_to_first_order(stress):
    request = two_axes(8)
    [counts], bound = stress._true_chip.run([request], 0)
    assert 1e-6 < distance(counts / 10**15, by_density_matrix(stress, request), 2) < bound < 1e-3


def test_a_wide_circuit_may_lose_its_weak_waits_within_the_bound(stress, monkeypatch):
    request = two_axes(8)
    exact = by_density_matrix(stress, request)
    monkeypatch.setattr(scheduled, "MAX_TABLE_BITS", 0)
    monkeypatch.setattr(scheduled, "_QUICK_ALIVE", 0)
    [counts], bound = stress._true_chip.run([request], 0)
    assert 2e-4 < distance(counts.toarray() / 10**15, exact, 2) < bound < 0.02


@pytest.mark.parametrize("tolerance", [1e-5, 0.08])
def test_sampling_stays_within_the_bound_that_it_gives(stress, monkeypatch, tolerance):
    request = random_request(7, layers=3, shots=10**15, measured=(6, 0, 1, 2, 4, 3), routed=False)
    exact = by_density_matrix(stress, request)
    monkeypatch.setattr(scheduled, "MAX_TABLE_BITS", 0)
    monkeypatch.setattr(sampling, "TOLERANCE", tolerance)
    [counts], bound = stress._true_chip.run([request], 0)
    assert distance(counts.toarray() / 10**15, exact, 2) < bound + 2e-7 < tolerance + 1e-5


def test_thirty_qubits_give_the_outcomes_of_their_parts():
    part = random_request(3, rows=1, shots=20_000, routed=False)
    gates = [
        gate._replace(wires=tuple(wire + first for wire in gate.wires))
        for first in range(0, 27, 3)
        for gate in part.template.gates
    ]
    whole = Template(30, (*gates, Gate("PauliX", (27,))), tuple(range(30)))
    [counts] = sample(open_device(30, copies=2), [replace(part, template=whole)])
    assert counts.shape == (1, 2 << 30)
    [[expected]] = open_device(3).probabilities([part])
    for chain in (0, 1):
        own = counts.indices >> 30 == chain
        outcomes, amounts = counts.indices[own], counts.data[own]
        for place in (27, 12):
            found = np.bincount(outcomes >> place & 7, amounts, 8)
            assert chisquare(found, 20_000 * expected).pvalue > 1e-3
        assert amounts[outcomes & 7 == 4].sum() > 19_000


def test_a_wide_deep_circuit_is_refused():
    backend = open_device(24)
    with pytest.raises(InputError, match="too deep for the noisy simulator"):
        sample(backend, [random_request(24, layers=20, routed=False)])


def test_a_run_says_how_much_was_truncated(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduled, "MAX_TABLE_BITS", 0)
    overrides = {"vqls.ansatz": "brick", "vqls.layers": 3, "vqls.restarts": 0}
    result = bvqpco_hw.evaluate(
        block_campaign(4, centre=(0.4, 0.55, 0.5)),
        {"c": 1.0},
        out=tmp_path,
        device="aer-depolarizing",
        overrides=overrides,
    )
    bound = max(job.truncation for job in bvqpco_hw.status(tmp_path).jobs)
    assert 0 < bound < 0.1
    assert any(f"more than {bound:.2g} in total variation" in text for text in result.warnings)
