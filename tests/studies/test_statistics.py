import numpy as np
import pytest
from scipy import stats

from bvqpco_hw.studies.statistics import estimate_mean, estimate_rms, estimate_share, estimate_size

SEEDS = 5


def share_covering(estimates, truth):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


def test_mean_has_students_interval():
    values = [0.3, -1.2, 0.8, 2.5]
    estimate = estimate_mean(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    "estimate", [estimate_mean, estimate_size, estimate_rms, lambda v: estimate_share(v, 50)]
)
def test_one_seed_gives_no_interval(estimate):
    found = estimate([0.5])
    assert (found.value, found.low, found.high, found.seeds) == (0.5, None, None, 1)


def test_skewed_regrets_are_covered_better_than_by_students_interval():
    # Near a smooth optimum, regret is the square of a normal error.
    draws = np.random.default_rng(0).chisquare(1, (2000, SEEDS)).tolist()
    assert share_covering(map(estimate_mean, draws), 1) < 0.85
    assert share_covering(map(estimate_size, draws), 1) > 0.88


def test_rms_interval_covers_the_true_spread():
    errors = np.random.default_rng(1).normal(0, 2, (1000, SEEDS, 10))
    per_seed = np.sqrt((errors**2).mean(axis=2)).tolist()
    assert estimate_rms(per_seed[0]).value == pytest.approx(np.sqrt((errors[0] ** 2).mean()))
    assert share_covering(map(estimate_rms, per_seed), 2) > 0.93


def test_share_allows_for_trials_that_err_together():
    rng = np.random.default_rng(2)
    shares = rng.binomial(30, rng.beta(6, 2, (1000, SEEDS))) / 30
    estimates = [estimate_share(row, 30 * SEEDS) for row in shares.tolist()]
    assert share_covering(estimates, 0.75) > 0.93


def test_full_coverage_is_not_certainty():
    estimate = estimate_share([1.0] * SEEDS, 50)
    assert estimate.high == 1
    assert 0.8 < estimate.low < stats.binomtest(50, 50).proportion_ci().low


def test_equal_values_have_no_spread():
    assert estimate_size([0.0] * 3).high == 0
    assert (estimate_size([7, 7]).low, estimate_size([7, 7]).high) == (7, 7)
