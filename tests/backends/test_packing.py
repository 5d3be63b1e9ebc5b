import numpy as np
import pytest

from bvqpco_hw.backends.ibm_chips.billing import IbmBilling
from bvqpco_hw.backends.packing import JobLimits, pack_equal_shots
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError

SAMPLER = JobLimits(executions=10**7, rows=10_000, max_shots=100_000)
PROGRAM_SETS = JobLimits(executions=200_000, rows=100, min_shots=10, max_shots=20_000)
SINGLE_TASKS = JobLimits(executions=5000, rows=1, min_shots=100, max_shots=5000)


def asking(*shots):
    template = Template(1, (Gate("RY", (0,), 99, 1.0),), (0,))
    return [Request(template, np.zeros((len(s), 100)), np.array(s), "training") for s in shots]


def received(requests, limits):
    """Pack, check every job against the limits, and return the jobs and each row's shots."""
    jobs = pack_equal_shots(requests, limits)
    totals = [np.zeros_like(request.shots) for request in requests]
    for job in jobs:
        shots = np.concatenate([piece.shots for piece in job])
        assert limits.min_shots <= shots.min() == shots.max() <= limits.max_shots
        assert len(shots) <= limits.rows
        assert shots.sum() <= limits.executions
        for piece in job:
            np.add.at(totals[piece.request], piece.rows, piece.shots)
    return jobs, np.concatenate(totals)


@pytest.mark.parametrize("limits", [SAMPLER, PROGRAM_SETS, SINGLE_TASKS])
@pytest.mark.parametrize("seed", range(20))
def test_totals_and_proportions_are_kept(limits, seed):
    rng = np.random.default_rng(seed)
    scale, rows = 10 ** rng.uniform(1, 4.5), rng.integers(1, 40)
    shots = (100 + rng.lognormal(0, 1.2, (rng.integers(1, 12), rows)) * scale).astype(int)
    _, got = received(asking(*shots), limits)
    wanted = shots.ravel()
    assert got.min() > 0
    assert 0.985 * wanted.sum() <= got.sum() <= wanted.sum()
    assert np.sum(wanted**2 / got) / wanted.sum() <= 1.25


def test_equal_rows_are_not_repeated():
    [job], got = received(asking([700] * 30, [700] * 5), SAMPLER)
    assert [piece.rows.tolist() for piece in job] == [list(range(30)), list(range(5))]
    assert set(got) == {700}


def test_unequal_rows_share_one_job_with_few_repeats():
    [job], got = received(asking([30_000], [12_345], [7000], [655]), SAMPLER)
    assert sum(len(piece.rows) for piece in job) < 100
    np.testing.assert_allclose(got, [30_000, 12_345, 7000, 655], atol=1000)


def test_rows_of_few_shots_are_not_shredded():
    shots = np.random.default_rng(0).integers(20, 100, 1000)
    [[piece]], _ = received(asking(shots), SAMPLER)
    assert len(piece.rows) < 2 * len(shots)


def test_a_large_request_takes_the_fewest_jobs():
    jobs, got = received(asking([6 * 10**7, 35 * 10**6]), SAMPLER)
    assert len(jobs) == 10
    assert got.tolist() == [6 * 10**7, 35 * 10**6]


def test_a_job_is_added_where_equal_shots_would_starve_a_row():
    jobs, got = received(asking([100] * 99 + [15_000]), PROGRAM_SETS)
    assert len(jobs) == 2
    assert got.tolist() == [100] * 99 + [15_000]


def test_rows_are_lifted_to_the_minimum():
    assert received(asking([3, 250]), SINGLE_TASKS)[1].tolist() == [100, 250]


def test_an_absurd_number_of_jobs_is_refused():
    with pytest.raises(InputError, match="fewer shots"):
        pack_equal_shots(asking([10**15]), SAMPLER)


def test_ibms_price_is_the_same_packed_or_not():
    billing = IbmBilling(max_angles=10_000)
    requests = asking([1000] * 250)
    jobs = [
        [requests[p.request].select(p.rows, p.shots) for p in j] for j in billing.pack(requests)
    ]
    prices = [billing.price(job) for job in jobs]
    assert [price.jobs for price in prices] == [1, 1, 1]
    assert billing.price(requests).qpu_seconds == pytest.approx(3 * 2 + 250_000 * 0.00035)
    assert sum(price.usd for price in prices) == pytest.approx(billing.price(requests).usd)
    assert billing.with_rep_delay(0.004).seconds_per_shot == pytest.approx(0.0041)
