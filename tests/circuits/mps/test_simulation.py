import io

import numpy as np
import pytest
from scipy import stats

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.circuits.blocks import cnot, hadamard, ry, shift
from bvqpco_hw.circuits.mps.simulation import chain_states, simulate_chain
from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.tensors import ProductSum
from tests.support.random_circuits import ideal_probabilities, random_request


def random_weights(shape, rng, terms=3):
    factors = tuple(rng.normal(size=(terms, length)) for length in shape)
    return ProductSum(rng.normal(size=(2, terms)), factors)


def request_of(gates, width, angles, measured=None):
    template = Template(width, tuple(gates), tuple(measured or range(width)))
    return Request(template, angles, np.ones(len(angles), int), "readout")


def overlap_test(qubits, rng):
    """Two entangled registers, measured pair by pair in the Bell basis."""
    ansatz = LayeredAnsatz("brick", qubits, 2)
    other = [g if g.slot is None else ry(g.wires[0], rng.normal(0, 0.2)) for g in ansatz.gates]
    bell = [g for w in range(qubits) for g in (cnot(w, w + qubits), hadamard(w))]
    angles = rng.normal(0, 0.2, (1, ansatz.parameters))
    return [*ansatz.gates, *shift(other, qubits), *bell], angles, other


@pytest.mark.parametrize(
    ("width", "measured", "shape"),
    [(1, None, (2,)), (6, None, (4, 1, 8, 2)), (6, (5, 0, 3, 1), (4, 4)), (5, (2,), (2,))],
)
def test_expectations_are_those_of_pennylane(width, measured, shape):
    request = random_request(width, layers=5, rows=3, measured=measured)
    weights = random_weights(shape, np.random.default_rng(0))
    (state,) = simulate_chain([request])
    expected = ideal_probabilities(request) @ weights.dense().T
    np.testing.assert_allclose(state.expectations(weights), expected, atol=1e-12)
    assert state.truncation < 1e-11


def test_requests_that_share_an_ansatz_do_not_disturb_each_other():
    ansatz, rng = LayeredAnsatz("brick", 5, 3), np.random.default_rng(1)
    angles, weights = rng.normal(size=(2, ansatz.parameters)), random_weights((32,), rng)
    tails = [], [cnot(4, 1), ry(1, 0.3), cnot(1, 4), hadamard(4)], [cnot(0, 3), cnot(3, 2)]
    requests = [request_of([*ansatz.gates, *tail], 5, angles) for tail in tails]
    for request, state in zip(requests, simulate_chain(requests), strict=True):
        expected = ideal_probabilities(request) @ weights.dense().T
        np.testing.assert_allclose(state.expectations(weights), expected, atol=1e-12)


@pytest.mark.parametrize("measured", [None, (4, 0, 2)])
def test_samples_follow_the_probabilities(measured, monkeypatch):
    monkeypatch.setattr("bvqpco_hw.circuits.mps.state._NUMBERS_AT_ONCE", 100)
    request = random_request(5, layers=4, measured=measured)
    outcomes, counts = simulate_chain([request])[0].sample(1, 10**6, np.random.default_rng(0))
    expected = 10**6 * ideal_probabilities(request)[1]
    assert counts.sum() == 10**6 and np.all(np.diff(outcomes) > 0)
    assert stats.chisquare(np.bincount(outcomes, counts, expected.size), expected).pvalue > 1e-3


def test_a_wide_cat_state_gives_its_two_outcomes():
    gates = [ry(0, 1.0), *(cnot(0, wire) for wire in range(2, 40))]
    (state,) = simulate_chain([request_of(gates, 40, np.zeros((1, 0)))])
    outcomes, counts = state.sample(0, 10**6, np.random.default_rng(0))
    assert outcomes.tolist() == [0, 2**40 - 1 - 2**38]
    assert counts[1] / 1e6 == pytest.approx(np.sin(0.5) ** 2, abs=2e-3)


def test_interleaved_registers_keep_their_axes():
    gates, angles, _ = overlap_test(4, rng := np.random.default_rng(2))
    request, weights = request_of(gates, 8, angles), random_weights((8, 4, 8), rng)
    (state,) = simulate_chain([request])
    assert state.places != tuple(range(8))
    expected = ideal_probabilities(request) @ weights.dense().T
    np.testing.assert_allclose(state.expectations(weights), expected, atol=1e-12)


def test_a_wide_overlap_test_gives_the_squared_overlap():
    gates, angles, other = overlap_test(14, np.random.default_rng(3))
    pairs = [wire + side for wire in range(14) for side in (0, 14)]
    (state,) = simulate_chain([request_of(gates, 28, angles, pairs)])
    signs = ProductSum.from_terms([(1.0, [np.array([1, 1, 1, -1])] * 14)])
    ansatz = LayeredAnsatz("brick", 14, 2)
    theirs = [gate.angle for gate in other if gate.name == "RY"]
    first, second = ansatz.states(np.vstack([angles, theirs])).T
    assert state.expectations(signs).item() == pytest.approx((first @ second) ** 2, abs=1e-12)


def test_amplitudes_and_overlaps_survive_storage():
    ansatz, rng = LayeredAnsatz("circuit9", 6, 2), np.random.default_rng(4)
    rows, vectors = rng.normal(size=(3, ansatz.parameters)), random_weights((8, 8), rng)
    np.savez(file := io.BytesIO(), **chain_states(ansatz.gates, 6, rows).to_arrays())
    file.seek(0)
    state, dense = MatrixProductState.from_arrays(np.load(file)), ansatz.states(rows)
    np.testing.assert_allclose(state.amplitudes(np.arange(64), 2), dense[:, 2], atol=1e-13)
    np.testing.assert_allclose(state[1:].overlaps(vectors), (vectors.dense() @ dense).T[1:])


def test_too_much_entanglement_is_refused(monkeypatch):
    monkeypatch.setattr("bvqpco_hw.circuits.mps.simulation.MAX_RANK", 8)
    with pytest.raises(InputError, match=r"too entangled.*rank reaches 16.*fewer layers"):
        simulate_chain([random_request(30, layers=40, rows=1)])
