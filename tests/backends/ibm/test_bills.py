"""Prices, time limits, and usage that comes late or not at all."""

import time
from datetime import timedelta

import pytest

from bvqpco_hw.backends.contract import TransientError
from tests.support.ibm_jobs import flipped, make_job, open_device, run_job


@pytest.mark.parametrize("in_seconds", [True, False])
def test_a_pending_bill_counts_at_the_cap_until_it_is_complete(service, in_seconds):
    service.usage_pending, service.in_seconds, service.slowdown = True, in_seconds, 1.2
    backend, job = open_device(), make_job(flipped(20_000))
    result = run_job(backend, job)
    assert result.counts[0].sum() == 20_000 and not result.settled
    assert result.usage.usd == backend.cap(job).usd > service.billed.usd
    assert backend.settle("job0000", job) is None
    service.usage_pending = False
    assert backend.settle("job0000", job).usd == pytest.approx(1.6 * 1.2 * 9)


def test_failing_metrics_do_not_keep_a_result(service):
    backend, job = open_device(), make_job()
    service.inject("metrics", 500)
    result = run_job(backend, job)
    assert result.counts[0].sum() == 100 and not result.settled and result.figures.alive
    assert backend.settle("job0000", job).usd == service.billed.usd


def test_without_metrics_a_missing_result_is_awaited_from_when_it_was_first_missed(service):
    backend = open_device()
    job_id = backend.submit(make_job())
    notes = backend.status(job_id).notes
    service.jobs[job_id].result = None
    service.clock -= timedelta(days=1)
    service.inject("metrics", 500, times=2)
    with pytest.raises(TransientError, match="no result yet"):
        backend.fetch(job_id, make_job(notes={job_id: notes}))
    later = backend.status(job_id, {"seen": notes["seen"] - 7200})
    assert not later.retry
    assert not backend.fetch(job_id, make_job(notes={job_id: later.notes})).counts[0].sum()


@pytest.mark.parametrize(("allowed", "limit"), [(None, 23), (15.9, 15), (9.0, 9)])
def test_a_job_that_overruns_is_stopped_at_its_cap_and_not_retried(service, allowed, limit):
    service.slowdown = 10
    backend, job = open_device(), make_job(flipped(20_000), max_qpu_seconds=allowed)
    job_id = backend.submit(job)
    status = backend.status(job_id)
    assert (status.state, status.retry) == ("failed", False) and "time_margin" in status.detail
    spent = backend.fetch(job_id, job).usage
    assert spent.qpu_seconds == service.billed.qpu_seconds == backend.cap(job).qpu_seconds == limit


def test_a_job_stopped_at_a_longer_limit_than_todays_counts_at_that(service):
    service.slowdown, service.usage_pending = 100, True
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    service.jobs[job_id].payload["cost"] = 60
    service.drain()
    assert backend.fetch(job_id, job).usage.qpu_seconds == service.billed.qpu_seconds == 60


@pytest.mark.parametrize(("slowdown", "keys"), [(1.45, {}), (2.9, {"time_margin": 3})])
def test_a_job_somewhat_slower_than_its_price_is_left_to_finish(service, slowdown, keys):
    service.slowdown = slowdown
    result = run_job(open_device(**keys), make_job(flipped(100_000, rows=3)))
    assert result.counts[0].sum() == 300_000


def test_a_job_is_dated_by_the_service(service):
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    service.drain()
    service.clock -= timedelta(days=5)
    assert time.time() - backend.fetch(job_id, job).ended == pytest.approx(5 * 86_400, abs=600)


def test_a_slow_qpu_is_priced_so_and_chosen_only_by_name_or_for_want_of_another(service):
    service.devices["ibm_quiet"].rep_delay = 0.004
    assert open_device().name == "ibm_busy"
    price = open_device(backend="ibm_quiet").price([flipped(1000)])
    assert (price.qpu_seconds, price.usd) == pytest.approx((6.1, 9.76))
    service.devices["ibm_busy"].rep_delay = 0.004
    assert open_device().name == "ibm_quiet"


def test_a_fast_qpu_is_priced_so_but_is_not_worth_a_longer_queue(service):
    service.devices["ibm_busy"].rep_delay = 1e-6
    assert open_device().name == "ibm_quiet"
    assert open_device(backend="ibm_busy").price([flipped(1000)]).qpu_seconds == pytest.approx(
        2.101
    )


def test_the_price_follows_a_delay_that_changes(service):
    backend = open_device()
    service.devices[backend.name].rep_delay = 0.004
    backend.check_ready()
    assert backend.price([flipped(1000)]).qpu_seconds == pytest.approx(6.1)
