import threading
import time

import pytest

import bvqpco_hw as api
from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected
from bvqpco_hw.runner.dispatch import MAX_TRANSIENT_ERRORS
from bvqpco_hw.runner.queue.round_jobs import MAX_ATTEMPTS
from tests.support import fake_queue
from tests.support.fake_queue import Killed, timeout
from tests.support.small_runs import READOUT_SHOTS, run_queued

ALL_SHOTS = 3 * READOUT_SHOTS


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        fake_queue.install(monkeypatch, tmp_path_factory.mktemp("undisturbed"))
        return run_queued()


def assert_paid_once(status, service, undisturbed):
    assert status.state == "finished"
    assert (status.trials, status.best) == (undisturbed.trials, undisturbed.best)
    assert status.usage == service.bill == undisturbed.usage


def test_pieces_of_a_row_add_up(undisturbed):
    assert [trial.shots for trial in undisturbed.trials] == [READOUT_SHOTS] * 3
    assert undisturbed.usage.jobs == 1
    for trial in undisturbed.trials:
        assert trial.cost == pytest.approx(trial.classical_cost, abs=4 * trial.sem)


@pytest.mark.parametrize("call", ["submit", "accepted", "find", "status", "fetch"])
def test_a_kill_at_any_call_buys_nothing_twice(service, undisturbed, call):
    service.faults[call].append(Killed())
    with pytest.raises(Killed):
        run_queued()
    assert api.status("run").state == "waiting"
    assert_paid_once(api.resume("run"), service, undisturbed)
    assert len(service.entries) == 1


@pytest.mark.parametrize("call", ["submit", "accepted", "find", "status", "fetch"])
def test_a_transient_error_is_ridden_out(service, undisturbed, call):
    service.faults[call].extend([timeout(), timeout()])
    assert_paid_once(run_queued(), service, undisturbed)
    assert len(service.entries) == 1


def test_errors_between_successes_do_not_add_up_to_a_pause(service):
    service.faults["submit"].extend([timeout(), timeout(), None] * MAX_TRANSIENT_ERRORS)
    service.queue_polls = 100
    assert run_queued(overrides={"profile.requests_per_job": 1}).state == "finished"


@pytest.mark.parametrize(
    ("call", "faults"),
    [
        ("submit", [DeviceUnavailable("The quota is spent.")]),
        ("submit", [JobRejected("The circuit is too deep.")]),
        ("fetch", [DeviceUnavailable("The key has expired.")]),
        ("status", [timeout()] * MAX_TRANSIENT_ERRORS),
    ],
)
def test_a_lasting_fault_pauses_and_says_why(service, undisturbed, call, faults):
    service.faults[call].extend(faults)
    paused = run_queued()
    assert (paused.state, paused.reason, paused.message) == ("stopped", "paused", str(faults[0]))
    service.faults["open"].append(DeviceUnavailable("No connection."))
    assert api.resume("run").message == "No connection."
    assert_paid_once(api.resume("run"), service, undisturbed)


def test_duplicates_are_cancelled_and_reported(service, undisturbed):
    service.copies.append(3)
    status = run_queued()
    assert_paid_once(status, service, undisturbed)
    states = sorted(entry.state for entry in service.entries.values())
    assert states == ["cancelled", "cancelled", "done"]
    assert all(job_id in " ".join(status.warnings) for job_id in service.entries)


def test_a_duplicate_that_ran_is_billed_but_its_counts_are_not_added(service, undisturbed):
    service.copies.append(2)
    service.queue_polls = 0
    status = run_queued()
    assert status.trials == undisturbed.trials
    assert status.usage == service.bill
    assert status.usage.shots == 2 * ALL_SHOTS


def test_the_duplicate_is_used_if_it_is_the_one_that_finished(service, undisturbed):
    service.copies.append(2)
    service.fates.extend(["done", "failed"])
    service.queue_polls = 0
    assert_paid_once(run_queued(), service, undisturbed)
    assert len(service.entries) == 2


def test_a_job_that_the_search_was_slow_to_list_is_still_accounted_for(service):
    service.faults["accepted"].append(timeout())
    service.hidden = 2
    status = run_queued()
    assert sorted(status.jobs[0].ids) == ["job-0", "job-1"]
    assert {entry.state for entry in service.entries.values()} == {"done", "cancelled"}
    assert status.usage == service.bill


@pytest.mark.parametrize("fate", ["failed", "cancelled", "partial"])
def test_only_what_came_back_empty_is_bought_again(service, fate):
    service.fates.extend([fate, fate])
    status = run_queued()
    assert status.state == "finished"
    assert [job.attempt for job in status.jobs] == [0, 1, 2]
    assert len({job.key for job in status.jobs}) == 3
    assert status.usage.shots == service.bill.shots == ALL_SHOTS
    assert [trial.shots for trial in status.trials] == [READOUT_SHOTS] * 3


def test_retries_are_bounded_and_more_need_consent(service):
    service.fates.extend(["failed"] * (MAX_ATTEMPTS + 1))
    assert run_queued().reason == "paused"
    with pytest.raises(api.InputError, match="--yes"):
        api.resume("run", detach=True)
    assert len(service.entries) == MAX_ATTEMPTS
    assert api.resume("run", yes=True).state == "finished"


def test_detached_resumes_drive_a_run_to_the_same_end(service, undisturbed):
    service.held = True
    assert run_queued(detach=True).state == "waiting"
    waiting = api.resume("run", detach=True)
    [job] = waiting.jobs
    assert (job.ids, job.state, job.detail) == (["job-0"], "queued", "position 7")
    assert (waiting.usage.shots, waiting.pending.shots) == (0, ALL_SHOTS)
    service.held, service.entries["job-0"].polls_left = False, 0
    assert_paid_once(api.resume("run", detach=True), service, undisturbed)
    assert service.opened == [None, {"submitted": 1}, {"submitted": 1}]
    assert service.closed == 3


def test_the_submission_rate_holds_across_processes(service, monkeypatch):
    overrides = {"profile.requests_per_job": 3, "profile.interval": 3600}
    run_queued(overrides=overrides, detach=True)
    api.resume("run", detach=True)
    assert len(service.entries) == 1
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    api.resume("run", detach=True)
    assert len(service.entries) == 2


def test_cancel_keeps_what_was_paid_for(service):
    service.held = True
    run_queued(overrides={"profile.requests_per_job": 3}, detach=True)
    service.execute(service.entries["job-0"])
    cancelled = api.cancel("run")
    assert (cancelled.state, cancelled.reason) == ("stopped", "cancelled")
    assert [entry.state for entry in service.entries.values()] == ["done", *["cancelled"] * 2]
    assert cancelled.usage == service.bill
    assert cancelled.usage.shots == READOUT_SHOTS
    service.held = False
    with pytest.raises(api.InputError, match="--yes"):
        api.resume("run")
    assert api.resume("run", yes=True).usage.shots == service.bill.shots == ALL_SHOTS


def test_cancel_takes_over_from_a_process_that_is_polling(service, monkeypatch):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.05")
    service.held, waiting = True, threading.Event()

    def notice(progress):
        if progress.activity.startswith("waiting"):
            waiting.set()

    runner = threading.Thread(target=lambda: run_queued(progress=notice), daemon=True)
    runner.start()
    assert waiting.wait(timeout=120)
    assert api.status("run").state == "running"
    assert api.cancel("run").reason == "cancelled"
    runner.join()
    assert service.entries["job-0"].state == "cancelled"


def test_retries_stay_bounded_under_cron_while_another_job_waits(service):
    service.queue_polls = 0
    service.fates.extend(["failed", "done", *["failed"] * 20])
    run_queued(overrides={"profile.requests_per_job": 5}, detach=True)
    service.entries["job-1"].polls_left = 100
    for _ in range(2 * MAX_ATTEMPTS):
        assert api.resume("run", detach=True).state == "waiting"
    assert len(service.entries) == 1 + MAX_ATTEMPTS
