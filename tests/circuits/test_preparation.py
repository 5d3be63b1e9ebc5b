import numpy as np
import pennylane as qml
import pytest

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.circuits.blocks import controlled_swap, prepare_under_control
from bvqpco_hw.circuits.mps.simulation import chain_states
from bvqpco_hw.circuits.preparation import line_cost, prepare, prepare_product
from bvqpco_hw.circuits.statevector import evolve, zero_states
from bvqpco_hw.problems.tensors import ProductSum
from tests.support.dense import unitary
from tests.support.trials import heat_case


def random_vector(rng, qubits, kind):
    vector = rng.normal(size=2**qubits)
    if kind == "sparse":
        vector[rng.permutation(vector.size)[3:]] = 0
    elif kind == "basis":
        vector = -np.eye(vector.size)[rng.integers(vector.size)]
    elif kind == "product":
        vector = np.kron(rng.normal(size=2), vector[: vector.size // 2])
    return vector


@pytest.mark.parametrize("kind", ["dense", "sparse", "basis", "product"])
@pytest.mark.parametrize("qubits", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("fitted", [False, True])
def test_prepares_the_vector_with_its_sign(kind, qubits, fitted):
    rng = np.random.default_rng([qubits, len(kind)])
    for _ in range(3):
        vector = random_vector(rng, qubits, kind)
        state = unitary(prepare(vector, fitted=fitted), qubits)[:, 0]
        np.testing.assert_allclose(state, vector / np.linalg.norm(vector), atol=1e-12)


@pytest.mark.parametrize("kind", ["dense", "sparse", "basis"])
def test_signs_survive_under_control(kind):
    vector = random_vector(np.random.default_rng(3), 3, kind)
    matrix = unitary(prepare_under_control(prepare(vector), 3), 4)
    np.testing.assert_allclose(matrix[:, 0], np.eye(16)[0], atol=1e-12)
    np.testing.assert_allclose(matrix[1::2, 1], vector / np.linalg.norm(vector), atol=1e-12)


def test_circuit9_can_be_controlled():
    ansatz = LayeredAnsatz("circuit9", 2, 2)
    angles = np.array([0.3, -1.2, 2.0, 0.9])
    matrix = unitary(prepare_under_control(ansatz.gates, 2), 3, angles)
    np.testing.assert_allclose(matrix[:, 0], np.eye(8)[0], atol=1e-12)
    np.testing.assert_allclose(matrix[1::2, 1], unitary(ansatz.gates, 2, angles)[:, 0], atol=1e-12)


def test_structure_makes_preparation_shallow():
    system, _, _ = heat_case()
    residual = system.rhs - system.matrix @ system.reference
    generic = qml.MottonenStatePreparation(residual / np.linalg.norm(residual), range(5))
    mottonen = sum(len(gate.wires) == 2 for gate in generic.decomposition())
    assert line_cost(prepare(residual)) <= 4 < 26 <= mottonen
    assert line_cost(prepare(system.matrix.T @ residual)) <= 12


def test_controlled_swap_is_a_fredkin_gate():
    overlap = np.trace(unitary(controlled_swap(0, 1, 2), 3) @ qml.matrix(qml.CSWAP([0, 1, 2])))
    assert abs(overlap) == pytest.approx(8)


@pytest.mark.parametrize("qubits", [1, 3, 7])
@pytest.mark.parametrize("phase", [-1, np.exp(2j)])
def test_a_product_is_prepared_factor_by_factor(qubits, phase):
    places = np.linspace(0, 1, 2**qubits)
    factors = [np.exp(-20 * (places - 0.4) ** 2) + phase * places, np.array([0.0, -1, 0, 2])]
    state = evolve(zero_states(qubits + 2), prepare_product(factors))[:, 0]
    wanted = np.kron(*factors) / np.linalg.norm(np.kron(*factors))
    common = np.vdot(wanted, state) if np.iscomplexobj(phase) else 1
    np.testing.assert_allclose(state, common * wanted, atol=1e-8)


def test_long_smooth_factors_take_few_gates_between_neighbours():
    places = np.linspace(0, 1, 1024)
    factors = [np.exp(-20 * (places - 0.4) ** 2), -np.sin(3 * places), 1.0 * (places > 0.3)]
    gates, product = prepare_product(factors), ProductSum.from_terms([(1.0, factors)])
    overlap = chain_states(gates, 30, np.zeros((1, 0))).overlaps(product).item()
    assert overlap == pytest.approx(product.norms()[0], rel=1e-12)
    assert line_cost(gates) == sum(len(gate.wires) == 2 for gate in gates) < 220
