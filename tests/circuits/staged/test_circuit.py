import numpy as np
import pytest

from bvqpco_hw.circuits.ansatz import MultigridAnsatz
from bvqpco_hw.circuits.mps.pair_gates import rotations, to_angles, to_matrices
from bvqpco_hw.circuits.staged.circuit import Staged
from tests.support.dense import unitary

STAGES = ((0,), (1, 0, 1), (2,), (3, 2, 1, 2, 3))


@pytest.fixture
def circuit():
    return Staged(STAGES, rotations(np.random.default_rng(0).normal(size=(10, 6))))


def test_its_angles_make_the_same_state_in_pennylane(circuit):
    angles = to_angles(5, circuit.pairs, circuit.matrices)
    gates = MultigridAnsatz(5, STAGES).gates
    np.testing.assert_allclose(unitary(gates, 5, angles)[:, 0], circuit.state, atol=1e-13)
    rebuilt = Staged(STAGES, to_matrices(5, circuit.pairs, angles))
    np.testing.assert_allclose(rebuilt.state, circuit.state, atol=1e-13)


@pytest.mark.parametrize("frozen", [0, 2])
def test_tangents_match_differences(circuit, frozen):
    tangents = circuit.tangents(frozen)
    steps = 1e-6 * np.eye(len(tangents))
    ups, downs = ([circuit.turned(sign * s, frozen).state for s in steps] for sign in (1, -1))
    np.testing.assert_allclose(tangents, np.subtract(ups, downs) / 2e-6, atol=1e-8)


def test_growing_keeps_the_field(circuit):
    deeper = circuit.deepened(2, 6, 3, np.random.default_rng(1))
    assert list(map(len, deeper.stages)) == [1, 3, 7, 5]
    finer = np.repeat(circuit.state, 2) / np.sqrt(2)
    np.testing.assert_allclose(deeper.with_qubit().state, finer, atol=1e-13)


def test_only_a_stage_that_can_lower_the_cost_is_pulled():
    # On |000>, the last stage's two wires can reach |001>, and the first's cannot.
    idle = Staged(((0,), (1,)), np.array([np.eye(4)] * 2))
    first, last = idle.pulls(np.eye(8)[1], 1)
    assert first == 0 < last
