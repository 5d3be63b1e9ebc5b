import numpy as np
import pytest

from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.estimators.costs import exact_costs
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.estimators.tomography import purified_estimator, read_state, state_probes
from tests.support.trials import measure, random_system

ANSATZ = LayeredAnsatz("brick", 3, 4)
ANGLES = np.random.default_rng(0).normal(size=(1, ANSATZ.parameters))


def blurred_tables(white_noise):
    requests = make_requests(state_probes(ANSATZ), ANGLES, np.ones((8, 1), int), "readout")
    return [(1 - white_noise) * own.frequencies() + white_noise / 8 for own in measure(requests)]


@pytest.mark.parametrize("local", [False, True])
def test_white_noise_biases_neither_the_state_nor_its_cost(local):
    outcomes, state = list(map(Counts, blurred_tables(0.5))), ANSATZ.states(ANGLES)
    assert abs(read_state(outcomes).vector @ state[:, 0]) == pytest.approx(1)
    target = formulate(random_system(np.random.default_rng(0), 3), shifted=True)
    costs = purified_estimator(target, ANSATZ, local=local).estimate(outcomes)
    assert costs.moments.mean == pytest.approx(exact_costs(target, state, local=local).moments.mean)


def test_errors_match_the_spread():
    rng, tables = np.random.default_rng(1), blurred_tables(0.3)
    draws = [[Counts(rng.multinomial(2000, table)) for table in tables] for _ in range(400)]
    readings = list(map(read_state, draws))
    vectors = [own.vector * np.sign(own.vector @ readings[0].vector) for own in readings]
    spread = np.cov(vectors, rowvar=False)
    claimed = np.mean([own.covariance for own in readings], axis=0)
    np.testing.assert_allclose(claimed, spread, atol=0.25 * spread.max())

    estimator = purified_estimator(
        formulate(random_system(rng, 3), shifted=True), ANSATZ, local=False
    )
    values, errors = np.hstack([estimator.estimate(d).value(normalised=False) for d in draws])
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)
