import numpy as np
import pytest
from scipy import sparse

from bvqpco_hw.circuits.ansatz import MultigridAnsatz
from bvqpco_hw.circuits.mps import trains
from bvqpco_hw.circuits.mps.staircase import compile_train
from bvqpco_hw.circuits.mps.sweeps import Quadratic, minimise, with_rank
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum
from tests.support.dense import unitary


@pytest.mark.parametrize("rank", [1, 2, 3, 8])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_gates_make_the_trains_state_in_pennylane(rank, sign):
    vector = np.random.default_rng(rank).normal(size=64)
    train = trains.rounded(trains.vector_train(ProductSum.of(vector)), max_rank=rank)
    train[0] = sign * train[0] / np.linalg.norm(train[0])
    stages, angles, _ = compile_train(train)
    state = unitary(MultigridAnsatz(6, stages).gates, 6, angles)[:, 0]
    np.testing.assert_allclose(state, trains.dense(train), atol=1e-12)


def test_trains_multiply_and_solve_as_their_matrices_do():
    rng, shape = np.random.default_rng(0), (4, 8, 2)
    terms = [
        (rng.normal(), tuple(sparse.csr_array(rng.normal(size=(n, n))) for n in shape))
        for _ in range(3)
    ]
    operator = KroneckerSum(tuple(terms))
    vector = ProductSum(rng.normal(size=(1, 2)), tuple(rng.normal(size=(2, n)) for n in shape))
    whole, load = operator.assemble().toarray(), vector.dense()[0]
    matrix, transposed = map(trains.operator_train, (operator, operator.transposed()))
    image = trains.product(transposed, trains.vector_train(vector))
    np.testing.assert_allclose(trains.dense(image), load @ whole, atol=1e-11)

    cost = Quadratic(trains.product(transposed, matrix), image)
    solution, gain = minimise(cost, with_rank(trains.rounded(image, max_rank=1), 8, rng), sweeps=2)
    np.testing.assert_allclose(whole @ trains.dense(solution), load, atol=1e-6)
    assert gain == pytest.approx(load @ load)
