"""Hadamard and overlap tests that share circuits, on several axes."""

import numpy as np
import pytest

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.circuits.blocks import cnot, hadamard, ry
from bvqpco_hw.circuits.interferometry import amplitude_test, echo_test
from bvqpco_hw.circuits.mps.simulation import chain_states, simulate_chain
from bvqpco_hw.circuits.preparation import line_cost, prepare
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.estimators.costs import exact_costs
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import choose_estimator
from tests.support.blocks import block_system
from tests.support.dense import unitary


def exact_sums(estimator, rows):
    """The norm and the match, from a simulation along the chain."""
    shots = np.ones((len(estimator.probes), len(rows)), dtype=int)
    states = simulate_chain(make_requests(estimator.probes, rows, shots, "training"))
    pairs = zip(states, estimator.probes, strict=True)
    norm, match = sum(state.expectations(probe.weights) for state, probe in pairs).T
    return norm + estimator.known_norm, match ** (1 + estimator.measures_amplitude)


@pytest.mark.parametrize("name", ["hadamard", "overlap"])
@pytest.mark.parametrize(
    ("cost", "velocity", "shared"), [("energy", 0, True), ("energy", 0, False), ("global", 3, True)]
)
def test_tests_on_axes_match_dense_algebra(name, cost, velocity, shared):
    system = block_system(4, velocity=velocity, centre=(0.4, 0.55, 0.3)[: 2 + shared])
    target = formulate(system, shifted=False, energy=cost == "energy")
    ansatz = LayeredAnsatz("brick", target.qubits, 3)
    rows = np.random.default_rng(0).uniform(-1, 1, (2, ansatz.parameters))
    settings = VqlsSettings(estimator=name, cost=cost, share_circuits=shared)
    norm, match = exact_sums(choose_estimator(target, ansatz, settings), rows)
    found = [norm, match] if cost == "energy" else [norm - match, norm]
    expected = exact_costs(target, ansatz.states(rows), local=False).moments.mean.T
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("name", ["hadamard", "overlap"])
def test_fifteen_qubits_give_the_energy_of_the_state(name):
    target = formulate(block_system(32), shifted=False, energy=True)
    ansatz = LayeredAnsatz("brick", 15, 2)
    rows = np.random.default_rng(1).uniform(0.5, 1, (1, ansatz.parameters))
    estimator = choose_estimator(target, ansatz, VqlsSettings(estimator=name, cost="energy"))
    assert len(estimator.probes) <= 3 * 5 + 2
    psi = chain_states(ansatz.gates, 15, rows).amplitudes(np.arange(2**15), 0)
    expected = psi @ target.operator.assemble() @ psi, (target.source.dense()[0] @ psi) ** 2
    np.testing.assert_allclose(np.ravel(exact_sums(estimator, rows)), expected, rtol=1e-7)


def test_the_echo_test_controls_every_kind_of_gate():
    rng = np.random.default_rng(2)
    singles = [Gate(name, (w,)) for name in ("Hadamard", "PauliX", "PauliZ") for w in range(4)]
    turns = [ry(w, rng.normal()) for w in range(4)] + [Gate("RZ", (1,), None, 0.7)]
    pairs = [cnot(0, 3), cnot(2, 1), Gate("CZ", (0, 1)), Gate("CZ", (2, 3)), hadamard(2)]
    choices = singles + 2 * turns + 2 * pairs
    for _ in range(5):
        gates = [choices[place] for place in rng.integers(len(choices), size=30)]
        vector = rng.normal(size=16)
        routed, places = echo_test(gates, prepare(vector, fitted=False), 4)
        chances = abs(unitary(routed, 5)[:, 0]) ** 2
        signs = 1 - 2 * (np.arange(32) >> (4 - places[-1]) & 1)
        amplitude = vector @ unitary(gates, 4)[:, 0] / np.linalg.norm(vector)
        assert chances @ signs == pytest.approx(amplitude.real, abs=1e-10)


@pytest.mark.parametrize(("qubits", "layers"), [(3, 9), (9, 4)])
def test_the_walking_ancilla_needs_no_routing_and_few_gates(qubits, layers):
    ansatz = LayeredAnsatz("brick", qubits, layers)
    gates, _ = echo_test(ansatz.gates, [], qubits)
    assert all(abs(gate.wires[0] - gate.wires[-1]) <= 1 for gate in gates)
    assert line_cost(gates) <= line_cost(ansatz.gates) + 2 * ansatz.parameters
    assert 3 * line_cost(gates) < line_cost(amplitude_test(ansatz.gates, "I" * qubits, []))
