"""Bills of known services, and what is forecast from them."""

import math

import pytest

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.runner.queue.bill_model import BillModel

JOBS = [(16, 2000), (2496, 30_000), (1248, 90_000), (4992, 40_000)]


def bill(rows, shots, *, overhead=2.0, per_shot=0.00035, split=math.inf):
    seconds = overhead * max(math.ceil(rows / split), 1) + per_shot * shots
    return Usage(shots, rows, 1, seconds, 1.6 * seconds)


@pytest.mark.parametrize(
    "service",
    [{}, {"overhead": 5}, {"split": 300}, {"split": 1000}, {"overhead": 6, "per_shot": 0.00105}],
)
def test_a_few_bills_forecast_jobs_of_other_shapes(service):
    model = BillModel.fit(bill(1, 100), [(bill(*job), bill(*job, **service)) for job in JOBS])
    for job in (9984, 20_000), (40, 500_000):
        assert model.expect(bill(*job)).usd == pytest.approx(bill(*job, **service).usd, rel=0.12)


def test_one_small_job_with_a_large_overhead_says_little_of_long_ones():
    model = BillModel.fit(bill(1, 100), [(bill(4, 1000), bill(4, 1000, overhead=5))])
    assert model.markup(bill(4, 200_000)) < 1.15
