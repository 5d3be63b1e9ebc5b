"""Whole runs against Braket's quotas and its records of tasks."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

import bvqpco_hw
from bvqpco_hw.runner import pacing
from tests.support.braket_devices import PROGRAM_SET
from tests.support.braket_runs import assert_right, resume, start

DATA = Path(__file__).parent / "data"


@pytest.fixture
def many_tasks(serve, tmp_path, monkeypatch):
    """Start a stand-in that takes 100 shots a task, on a clock that only sleeping moves.

    So calls take no time, which is the worst case for the rate limits.
    """
    slept = [0.0]

    def sleep(seconds):
        slept[0] += seconds

    clock = SimpleNamespace(monotonic=lambda: slept[0], sleep=sleep)
    monkeypatch.setattr(pacing, "time", clock)
    monkeypatch.setattr("bvqpco_hw.runner.dispatch.time", SimpleNamespace(time=clock.monotonic))
    monkeypatch.setattr("bvqpco_hw.backends.braket.aws.service.time", clock)
    monkeypatch.delenv("BVQPCO_POLL_SECONDS")

    def begin(kind, tasks):
        service = serve(kind)
        service.clock, service.held = clock.monotonic, True
        service.document["service"]["shotsRange"][1] = 100
        settings = {"profile.max_shots": 100, "search.initial": 1, "readout.shots": 100 * tasks}
        return service, start(tmp_path, settings, detach=True)

    return begin


def test_cancel_asks_for_each_of_300_tasks_although_one_result_is_forbidden(many_tasks, tmp_path):
    service, status = many_tasks("ionq", 310)
    while any(job.state == "unsent" for job in status.jobs):
        status = resume(tmp_path, detach=True)
    first, *queued = service.jobs.values()
    service.finish(first)
    service.forbidden.add("amazon-braket-tests/runs/task-0/")
    service.too_late.add(queued[7].id)

    status = bvqpco_hw.cancel(tmp_path / "run")
    assert len(queued) >= 300 and service.asked_to_cancel == {job.id for job in queued}
    assert not service.throttled["cancel"] and not service.throttled["poll"]
    assert "2 job(s) remain, for at most $2.60" in status.message
    assert "AccessDenied" in status.message

    service.drain()
    service.forbidden.clear()
    status = bvqpco_hw.cancel(tmp_path / "run")
    assert "0 job(s) remain" in status.message
    assert status.usage.usd == pytest.approx(service.billed.usd) == 2.60


def test_answered_submissions_need_no_search(many_tasks, tmp_path):
    service, _ = many_tasks("ionq", 60)
    assert resume(tmp_path, detach=True).state == "waiting"
    assert len(service.jobs) > 50
    assert (service.calls["find"], service.throttled) == (0, {})


def test_polls_keep_to_the_rate_however_quick_the_calls(many_tasks, connect):
    service, _ = many_tasks("ionq", 10)
    backend, task = connect(), next(iter(service.jobs))
    assert {backend.status(task).state for _ in range(520)} == {"queued"}
    assert not service.throttled["poll"]


@pytest.mark.parametrize(
    ("kind", "content"),
    [("ionq", None), ("ionq", "{}"), ("iqm", None), ("iqm", '{"measurements": [[0, 7]]}'),
     ("iqm", '{"inputsIndex": 99, "measurements": [[0, 1]]}'), ("ionq", '{"programResults": 3}')],
)  # fmt: skip
def test_a_damaged_result_blocks_no_other_and_is_not_bought_again(serve, tmp_path, kind, content):
    service = serve(kind)
    service.held = True
    service.document["action"].get(PROGRAM_SET, {})["maximumExecutables"] = 2
    start(tmp_path, {"readout.shots": 3000, "profile.max_tasks": 2}, detach=True)
    service.drain()
    service.held, repair = False, service.damage(next(iter(service.jobs.values())), content)
    status = resume(tmp_path)
    first, *others = status.jobs
    assert len(others) > 1 and not first.ended and all(job.state == "done" for job in others)
    assert status.reason == "paused" and "runs/task-0" in status.message
    repair()
    assert_right(resume(tmp_path))
    assert len(service.jobs) == len(status.jobs)


def test_a_simulator_is_given_no_more_tasks_than_it_takes_at_once(many_tasks, tmp_path):
    service, status = many_tasks("simulator", 45)
    assert (status.state, len(service.jobs)) == ("waiting", 35)
    service.held = False
    assert_right(resume(tmp_path))
    assert service.calls["submit"] == len(service.jobs) > 40


@pytest.mark.parametrize("polled", [False, True])
def test_results_are_collected_after_braket_has_forgotten_their_tasks(serve, tmp_path, polled):
    service = serve()
    service.held = True
    start(tmp_path, detach=True)
    if polled:
        resume(tmp_path, detach=True)
    service.drain()
    service.forgotten.update(service.jobs)
    status = resume(tmp_path, {"profile.s3_uri": "s3://amazon-braket-tests/elsewhere"})
    assert_right(status)
    assert status.usage.usd == pytest.approx(service.billed.usd)
    assert service.jobs.keys() == service.forgotten


def test_a_task_that_left_no_trace_counts_at_its_price_and_needs_consent(serve, tmp_path):
    service = serve()
    [job] = start(tmp_path, detach=True).jobs
    service.forgotten.update(service.jobs)
    status = resume(tmp_path)
    assert (status.reason, len(service.jobs)) == ("paused", 1)
    assert "no record" in status.message and "consent" in status.message
    assert (status.usage.usd, status.jobs[0].settled) == (job.price.usd, False)


@pytest.mark.parametrize("gone", ["retired", "retired, with no document", "undescribed", "garbled"])
def test_collecting_and_cancelling_need_no_device(serve, tmp_path, gone):
    service = serve("ionq")
    service.held = True
    start(tmp_path, detach=True)
    service.finish(next(iter(service.jobs.values())))
    service.status = "RETIRED"
    if gone == "undescribed":
        service.inject("describe", 404, times=100)
    elif gone == "garbled":
        service.document["provider"]["fidelity"]["2Q"] = {"mean": None}
    elif gone.endswith("document"):
        service.document = {}
    status = bvqpco_hw.cancel(tmp_path / "run")
    assert "0 job(s) remain" in status.message
    assert status.usage.usd == pytest.approx(service.billed.usd) != 0
    if gone != "undescribed":
        message = resume(tmp_path, yes=True).message
        assert "retired" in message and "another device" in message and "Resume" not in message


@pytest.mark.parametrize("whole", [False, True])
def test_a_failure_that_would_recur_is_shown_and_not_bought_again(serve, tmp_path, whole):
    service = serve()
    service.failure = {"failureReason": "Compilation ran out of memory", "retryable": False}
    service.fates.append("failed") if whole else service.losses.append({1})
    status = start(tmp_path)
    assert (status.reason, len(service.jobs)) == ("paused", 1)
    assert "Compilation ran out of memory" in status.message
    with pytest.raises(bvqpco_hw.InputError, match="--yes"):
        resume(tmp_path)
    assert_right(resume(tmp_path, yes=True))


@pytest.mark.parametrize("bucket", ["amazon-braket-absent", "amazon-braket-unreadable"])
def test_nothing_is_bought_until_results_can_be_read(serve, tmp_path, bucket):
    service = serve()
    service.buckets["amazon-braket-unreadable"] = {}
    service.forbidden.add("amazon-braket-unreadable")
    status = start(tmp_path, {"profile.s3_uri": f"s3://{bucket}"})
    assert (status.reason, service.jobs) == ("paused", {})
    assert "--set profile.s3_uri" in status.message
    assert_right(resume(tmp_path, {"profile.s3_uri": "s3://amazon-braket-tests/mended"}))


def test_another_account_neither_pays_nor_makes_tasks_look_lost(serve, tmp_path):
    service = serve()
    service.inject("submit", lambda: setattr(service, "outage", "expired"))
    assert start(tmp_path).jobs[0].state == "unconfirmed"
    ours, service.account, service.outage = service.account, "999999999999", None
    assert f"belongs to AWS account {ours}" in resume(tmp_path).message
    service.account = ours
    assert_right(resume(tmp_path))
    assert len(service.jobs) == 1


def test_a_format_1_run_with_tasks_in_flight_is_collected(serve, tmp_path):
    """The first release sent these very tasks. It never heard the answer to the second."""
    pytest.importorskip("mitiq")
    service = serve()
    (tmp_path / "run").mkdir()
    with closing(sqlite3.connect(tmp_path / "run" / "ledger.sqlite")) as connection:
        connection.executescript((DATA / "format-1.sql").read_text())
    for number, line in enumerate((DATA / "format-1-tasks.jsonl").read_text().splitlines()):
        task = json.loads(line)
        task["createdAt"] = datetime.fromisoformat(task["createdAt"])
        arn = f"arn:aws:braket:us-east-1:{service.account}:quantum-task/task-{number}"
        service.enqueue(arn, task["clientToken"], task)
    before = bvqpco_hw.status(tmp_path / "run")
    assert [job.state for job in before.jobs] == ["submitted", "unconfirmed"]
    service.drain()
    service.recalibrate(dead=[(7, 2), (2, 11), (11, 4), (1, 5), (5, 7)])
    status = resume(tmp_path)
    assert_right(status)
    assert len(service.jobs) == 2
    assert vars(status.usage) == pytest.approx(vars(service.billed))
