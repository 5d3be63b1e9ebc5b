import numpy as np
import pytest

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.circuits.mps.derivatives import chain_products
from bvqpco_hw.circuits.mps.simulation import chain_states
from bvqpco_hw.circuits.mps.trains import operator_train, vector_train
from bvqpco_hw.circuits.rayleigh import fit_state
from bvqpco_hw.circuits.statevector import evolve, zero_states
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.errors import InputError
from tests.support.blocks import block_system


def test_products_along_the_chain_match_differences():
    ansatz, system = LayeredAnsatz("brick", 6, 3), block_system(4)
    last = ansatz.parameters
    gates = [
        *ansatz.gates,
        Gate("CNOT", (4, 1)),
        Gate("RZ", (2,), last, 1.0),
        Gate("Hadamard", (2,)),
    ]
    angles = np.random.default_rng(0).normal(size=last + 1)
    steps = 1e-6 * np.eye(angles.size)
    ups, downs = (
        evolve(zero_states(6, last + 1), gates, angles[:, None] + s) for s in (steps, -steps)
    )
    columns = np.hstack([evolve(zero_states(6), gates, angles), (ups - downs) / 2e-6])
    trains = operator_train(system.operator), vector_train(system.source)
    gram, along = chain_products(gates, angles, *trains)
    np.testing.assert_allclose(gram, columns.conj().T @ system.matrix @ columns, atol=1e-6)
    np.testing.assert_allclose(along, system.rhs @ columns, atol=1e-8)


@pytest.mark.parametrize("cells", [4, 32])
def test_a_known_vector_is_fitted_the_same_way_each_time(cells):
    source = block_system(cells).source
    ansatz = LayeredAnsatz("brick", source.size.bit_length() - 1, 4)
    fit = fit_state(ansatz, source, seed=1)
    overlap = chain_states(ansatz.gates, ansatz.qubits, fit.angles[None]).overlaps(source).item()
    assert 1 - (overlap / source.norms()[0]) ** 2 == pytest.approx(fit.score, abs=1e-10)
    assert fit.score < 0.01
    if cells == 4:
        np.testing.assert_array_equal(fit_state(ansatz, source, seed=1).angles, fit.angles)


def test_a_wide_and_deep_ansatz_is_refused():
    with pytest.raises(InputError, match="this one has 10"):
        fit_state(LayeredAnsatz("brick", 15, 20), block_system(32).source)
