import numpy as np
import pytest

from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.mitigation.copies import Pool, share_shots
from bvqpco_hw.problems.tensors import ProductSum

CHAINS = [(3 * i, 3 * i + 1) for i in range(8)]
TRUTH = np.array([0.7, 0.2, 0.1, 0.0])
VALUES = ProductSum.of(np.array([1.0, -1.0, 0.5, 0.0]))


def draw(chances, shots, rows=1, seed=0):
    counts = np.random.default_rng(seed).multinomial(shots, chances, (rows, len(CHAINS)))
    return counts.reshape(rows, -1)


def scatter(counts):
    return counts.scatter(counts.gaps(VALUES), counts.expect(VALUES).covariance.sum())


def test_executions_give_the_samples_that_were_asked_for_and_no_more():
    shots = np.array([8, 13, 1001, 15])
    request = Request(Template(1, (), (0,)), np.zeros((4, 0)), shots, "readout")
    shared = np.concatenate([r.shots for r in share_shots([request] * 3, 8)])
    assert 0 <= 3 * shots.sum() - 8 * shared.sum() < 8
    assert np.abs(8 * shared - np.tile(shots, 3)).max() < 8


def test_the_error_of_weighted_chains_matches_their_spread_with_one_shot_each():
    quality = np.linspace(0.4, 1, len(CHAINS))
    [counts] = Pool([draw(TRUTH, 1, rows=20_000)], CHAINS, None, quality).counts
    moments = counts.expect(VALUES)
    assert moments.mean.mean() == pytest.approx(0.55, abs=0.01)
    assert moments.covariance.mean() == pytest.approx(moments.mean.var(), rel=0.1)


def test_chains_that_are_left_out_reported_dead_or_silent_get_no_weight():
    chances = np.tile(TRUTH, (len(CHAINS), 1))
    chances[5] = 0.25
    table = draw(chances, 2000)
    table[:, :4] = 0
    figures = DeviceErrors(couplers=(CouplerErrors(qubits=CHAINS[2], gate_error=1.0),))
    pool = Pool([table], CHAINS, figures)
    assert np.flatnonzero(pool.weights == 0).tolist() == [0, 2, 5]
    assert pool.shots == 2000
    assert pool.counts[0].frequencies()[0] == pytest.approx(TRUTH, abs=0.015)


def test_the_scatter_is_the_error_of_the_chains_mean_without_their_shot_noise():
    shifts = np.linspace(-0.05, 0.05, len(CHAINS))
    unlike = TRUTH + np.outer(shifts, [1, -1, 0, 0])
    [counts] = Pool([draw(unlike, 10**6)], CHAINS).counts
    expected = np.std(2 * shifts, ddof=1) / np.sqrt(len(CHAINS))
    assert np.linalg.norm(scatter(counts)) == pytest.approx(expected, rel=0.05)
    [alike] = Pool([draw(TRUTH, 100, rows=200)], CHAINS).counts
    assert np.sum(scatter(alike) ** 2) < 0.1 * alike.expect(VALUES).covariance.sum()


def test_calibrations_are_mixed_by_place_with_the_weights_of_the_counts():
    pool = Pool([np.ones((1, 8), int)], CHAINS[:2], None, [1.0, 0.5])
    clean, dirty = [[100, 0], [0, 100]], [[90, 10], [20, 80]]
    mixed = pool.confusion({0: clean, 1: clean, 3: dirty, 4: clean})
    assert mixed[0] / mixed[0].sum(axis=1)[:, None] == pytest.approx(
        np.array([[0.98, 0.02], [0.04, 0.96]])
    )
    assert mixed[1][0, 1] == 0
