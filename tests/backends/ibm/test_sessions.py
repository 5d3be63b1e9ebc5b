"""Batches and Sessions behind a simulated queue of ten minutes."""

import pytest

import bvqpco_hw
from bvqpco_hw.backends.contract import TransientError
from tests.support.ibm_jobs import flipped, make_job, open_device
from tests.support.ibm_runs import FIVE_ROUNDS, plan, run

SESSION = FIVE_ROUNDS | {"profile.mode": "session", "profile.session_seconds": 1800}


def sessions_joined(service):
    return [int(job.payload["session_id"].removeprefix("session")) for job in service.jobs.values()]


def test_a_batch_on_the_open_plan_waits_in_the_queue_once(service, clock, tmp_path):
    service.instance.plan, service.instance.limit = "Open", 600
    status = run(tmp_path / "run", FIVE_ROUNDS | {"profile.mode": "batch"})
    assert status.state == "finished", status.message
    assert (len(service.jobs), service.waits) == (5, 1)
    assert status.usage.qpu_seconds == pytest.approx(service.billed.qpu_seconds)
    assert not service.sessions["session0"].accepts(clock.now)


@pytest.mark.parametrize("shots", [4000, 60_000])
def test_a_session_is_planned_and_counted_as_it_is_billed(service, clock, tmp_path, shots):
    settings = SESSION | {"readout.shots": shots}
    status = run(tmp_path / "run", settings)
    assert status.state == "finished" and all(job.settled for job in status.jobs)
    billed, work = service.billed.qpu_seconds, 5 * (2 + 0.00035 * shots)
    assert service.waits == 1 and work < billed < max(work + 5 * 2, 5 * 12)
    assert status.usage.qpu_seconds == pytest.approx(billed)
    assert plan(settings).usage.qpu_seconds == pytest.approx(billed, rel=0.3)


def test_a_session_lives_no_longer_than_the_budget_allows(service, clock, tmp_path):
    settings = SESSION | {"vqls.refinements": 0, "budget.max_qpu_seconds": 40}
    assert run(tmp_path / "run", settings).state == "finished"
    assert [session.max_ttl for session in service.sessions.values()] == [40]


def test_a_session_that_cannot_be_read_is_counted_on_the_next_resume(service, clock, tmp_path):
    service.inject("session", 500, times=2)
    status = run(tmp_path / "run", SESSION | {"vqls.refinements": 0})
    assert status.state == "finished" and any("Session" in line for line in status.warnings)
    assert status.usage.qpu_seconds < service.billed.qpu_seconds
    status = bvqpco_hw.resume(tmp_path / "run")
    assert status.usage.qpu_seconds == pytest.approx(service.billed.qpu_seconds)
    assert not any("Session" in line for line in status.warnings)


def test_a_job_alone_is_collected_within_half_a_minute(service, clock, tmp_path):
    run(tmp_path / "run", FIVE_ROUNDS | {"vqls.refinements": 1})
    assert service.waits == 2 and clock.elapsed < 2 * (600 + 12.5 + 30)


@pytest.mark.parametrize(
    ("idle", "life", "joins"),
    [(30, 600, True), (58, 600, False), (90, 600, False), (30, 40, False)],
    ids=["active", "about to go inactive", "inactive", "about to end"],
)
def test_a_job_joins_only_a_batch_that_would_run_it(service, clock, idle, life, joins):
    backend = open_device(mode="batch")
    first = backend.submit(make_job())
    service.sessions["session0"].max_ttl = life
    clock.sleep(602 + idle)
    assert backend.status(first).state == "done"
    backend.submit(make_job(flipped(10_000)))
    assert sessions_joined(service) == [0, 0 if joins else 1]


def test_a_batch_is_given_no_more_jobs_than_it_has_time_for(service, clock):
    service.instance.plan = "Open"
    backend = open_device(mode="batch")
    for _ in range(3):
        backend.submit(make_job(flipped(100_000, rows=5)))
    assert sessions_joined(service) == [0, 0, 1]


def test_a_job_that_its_batch_ended_before_is_sent_again_unasked(service, clock):
    service.instance.plan = "Open"
    backend = open_device(mode="batch")
    backend.submit(make_job())
    # Other users' jobs delay the first, which ends after the Batch's ten minutes.
    service.sessions["session0"].spells[0][0] = clock.now + 600, clock.now + 1300
    stranded = backend.submit(make_job())
    clock.sleep(1400)
    status = backend.status(stranded)
    assert (status.state, status.retry) == ("failed", True) and "batch ended" in status.detail


def test_a_session_is_closed_when_a_submit_goes_unanswered(service, clock):
    backend = open_device(mode="session", session_seconds=60)
    service.inject("submit", 504, accepted=False)
    with pytest.raises(TransientError):
        backend.submit(make_job())
    assert not service.sessions["session0"].accepts(clock.now)
