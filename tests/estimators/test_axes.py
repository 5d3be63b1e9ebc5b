"""The estimators on several axes, against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.bell import bell_probes
from bvqpco_hw.estimators.grouped import grouped_estimator
from bvqpco_hw.estimators.measurement import Tally, make_requests
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.estimators.projectors import projector_probes
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum
from tests.support.blocks import block_system, exact_outputs

SHAPE = (4, 2, 8)
ANSATZ = LayeredAnsatz("brick", 6, 5)
ANGLES = np.random.default_rng(0).uniform(-3, 3, (1, ANSATZ.parameters))
STATE = ANSATZ.states(ANGLES)[:, 0]


def outcomes_of(probes):
    requests = make_requests(probes, ANGLES, np.ones((len(probes), 1)), "readout")
    return [Counts(table) for table in simulate(requests)]


def measure(probes):
    return Tally.of(probes, outcomes_of(probes)).total.mean[0]


def random_sum(rng, terms):
    return ProductSum(
        rng.normal(size=(1, terms)), tuple(rng.normal(size=(terms, n)) for n in SHAPE)
    )


@pytest.mark.parametrize("as_squares", [False, True])
def test_bell_measurements_give_any_kronecker_sum(as_squares):
    rng = np.random.default_rng(1)
    factors = [[np.triu(rng.normal(size=(n, n)), -1) for n in SHAPE] for _ in range(2)]
    factors[1][1] = np.eye(2)
    matrix = KroneckerSum(tuple((1.5, tuple(map(sparse.csr_array, own))) for own in factors))
    found = measure(bell_probes(ANSATZ, [None, matrix], as_squares=as_squares))
    assert found == pytest.approx([0, STATE @ matrix.assemble() @ STATE], abs=1e-11)


def test_projectors_give_the_interference_of_sums_of_products():
    rng = np.random.default_rng(2)
    left, right = random_sum(rng, 2), random_sum(rng, 3)
    right.factors[0][0] = -2 * left.factors[0][0]
    right.factors[1][1], right.factors[2][1] = left.factors[1][1], left.factors[2][1]
    [a], [b] = left.dense() @ STATE, right.dense() @ STATE
    assert measure(projector_probes(ANSATZ, left, right, np.ones(1))) == pytest.approx([a * b])
    assert measure(projector_probes(ANSATZ, left, left, np.ones(1))) == pytest.approx([a * a])


def test_the_energy_takes_a_circuit_for_each_qubit_of_an_axis_and_one_projector():
    target = formulate(block_system(128), shifted=True, energy=True)
    estimator = grouped_estimator(target, LayeredAnsatz("brick", 21, 1), local=False)
    assert len(estimator.probes) == 7 + 1
    assert all((own >= 0).all() for p in estimator.probes for own in p.weights.factors)


@pytest.mark.parametrize("energy", [False, True])
def test_costs_and_outputs_on_axes_are_those_of_the_assembled_system(energy):
    system = block_system(4, mean=True)
    target = formulate(system, shifted=True, energy=energy)
    estimator, readout = (
        grouped_estimator(target, ANSATZ, local=False),
        Readout(target, ANSATZ, "auto"),
    )
    matrix, rhs = system.matrix.toarray(), system.rhs
    image, cost = matrix @ STATE, estimator.estimate(outcomes_of(estimator.probes))
    if energy:
        expected = (STATE @ image) / target.scale / ((rhs @ STATE) ** 2 / (rhs @ rhs))
        multiple = (rhs @ STATE) / (STATE @ image)
    else:
        expected = 1 - (rhs @ image) ** 2 / (rhs @ rhs) / (image @ image)
        multiple = (rhs @ rhs) / (rhs @ image)
    assert cost.value(normalised=True)[0][0] == pytest.approx(expected)
    outputs = readout.estimate(outcomes_of(readout.probes)).outputs
    assert outputs == pytest.approx(multiple * system.outputs @ STATE)


@pytest.mark.parametrize("width", [0.08, 0.15, 0.5])
def test_the_compliance_lies_in_its_range(width):
    system = block_system(8, width=width)
    target = formulate(system, shifted=True, energy=True)
    low, high = target.compliance_range
    assert low < exact_outputs(system)[0] / (system.rhs @ system.rhs) * target.scale < high


def test_the_energy_is_refused_for_an_unsymmetric_matrix():
    with pytest.raises(InputError, match="symmetric positive definite"):
        formulate(block_system(4, velocity=3.0), shifted=True, energy=True)
