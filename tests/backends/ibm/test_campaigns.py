"""What is particular to IBM in whole campaigns; the rest is in test_queued_campaigns.py."""

import shutil
import sqlite3
from contextlib import closing
from copy import copy
from pathlib import Path

import pytest

import bvqpco_hw
from bvqpco_hw.errors import InputError
from tests.support.ibm_account import USER_ERROR, Instance
from tests.support.ibm_stand_in import INSTANCE

DATA = Path(__file__).parent / "data"
TINY = {"search.initial": 2, "search.iterations": 0, "readout.shots": 4000}
# A small snapshot is quicker to plan on.
QUICK = TINY | {"profile.jobs_per_minute": 60_000, "profile.fake_backend": "lagos"}


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.01")


def run(folder, settings, device="ibm", **options):
    return bvqpco_hw.run(
        "heat-small", out=folder, device=device, overrides=settings, yes=True, **options
    )


def assert_right(status):
    assert status.state == "finished", status.message
    for trial in status.trials:
        assert abs(trial.cost - trial.classical_cost) < 5 * trial.sem


def test_the_free_tier_example_fits_the_free_plan_without_an_account():
    pytest.importorskip("mitiq")
    usage = bvqpco_hw.plan("heat-free-tier").usage
    assert usage.qpu_seconds <= 600 and usage.jobs <= 25


def test_mitigation_removes_the_bias_of_a_noisy_qpu(service, tmp_path):
    pytest.importorskip("mitiq")
    service.devices["ibm_quiet"].decay = 0.15
    service.devices["ibm_quiet"].cz_error = 0.02
    settings = {"mitigation.methods": ["readout", "zne"], "readout.shots": 400_000}
    (trial,) = bvqpco_hw.evaluate(
        "heat-small",
        at={"l": 2.0, "alpha": 0.3},
        device="ibm",
        overrides=QUICK | settings,
        out=tmp_path / "run",
        yes=True,
    ).evaluations
    assert abs(trial.raw_cost - trial.classical_cost) > 8 * trial.raw_sem
    assert abs(trial.cost - trial.classical_cost) < 4 * trial.sem


def test_a_duplicate_made_by_a_gateway_is_cancelled_and_reported(service, tmp_path):
    def duplicate():
        (job,) = service.jobs.values()
        service.enqueue("duplicate", job.key, copy(job.payload))

    service.queue_polls = 3
    service.inject("submit", duplicate)
    status = run(tmp_path / "run", QUICK)
    assert [job.state for job in service.jobs.values()] == ["done", "cancelled"]
    assert status.state == "finished" and any("duplicate" in line for line in status.warnings)


def test_a_job_stopped_for_its_length_is_counted_and_bought_again_only_with_consent(
    service, tmp_path
):
    service.slowdown, service.usage_pending = 5, True
    status = run(tmp_path / "run", QUICK | {"budget.max_qpu_seconds": 60})
    assert status.reason == "paused" and "time_margin" in status.message
    assert len(service.jobs) == 1 and not status.jobs[0].settled
    assert status.usage.qpu_seconds == service.billed.qpu_seconds > 0
    with pytest.raises(InputError, match="--yes"):
        bvqpco_hw.resume(tmp_path / "run")
    service.usage_pending = False
    status = bvqpco_hw.resume(tmp_path / "run", yes=True, overrides={"profile.time_margin": 6})
    assert_right(status)
    assert status.usage.qpu_seconds == pytest.approx(service.billed.qpu_seconds)
    assert service.billed.qpu_seconds <= 60


def test_a_qpu_slower_than_its_price_cannot_pass_the_budget(service, tmp_path):
    service.slowdown = 5
    status = run(tmp_path / "run", QUICK | {"budget.max_qpu_seconds": 10})
    assert status.state == "stopped"
    assert status.usage.qpu_seconds == service.billed.qpu_seconds <= 10


@pytest.mark.parametrize("fault", ["user error", "cancelled", "deleted"])
def test_a_job_that_ibm_did_not_spoil_is_not_bought_again_unasked(service, tmp_path, fault):
    service.held, service.failure = True, USER_ERROR
    service.fates.append({"user error": "failed", "deleted": "done"}.get(fault, fault))
    run(tmp_path / "run", QUICK, detach=True)
    service.drain()
    service.held = False
    if fault == "deleted":
        service.delete("job0000")
    status = bvqpco_hw.resume(tmp_path / "run")
    assert status.reason == "paused" and "consent" in status.message and len(service.jobs) == 1
    status = bvqpco_hw.resume(tmp_path / "run", yes=True)
    assert_right(status)
    assert status.usage.usd >= service.billed.usd - 1e-9
    assert status.jobs[0].settled == (fault != "deleted")


def test_yes_accepts_neither_a_guessed_instance_nor_a_dear_qpu(service, tmp_path, monkeypatch):
    service.devices["ibm_quiet"].rep_delay = 0.004
    with pytest.raises(InputError, match="accepts only the plan's"):
        run(tmp_path / "run", QUICK | {"profile.backend": "ibm_quiet"})
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    service.instances.append(Instance("free", "Open", limit=3))
    with pytest.raises(InputError, match="could be billed"):
        run(tmp_path / "run", QUICK)
    status = run(tmp_path / "run", QUICK | {"profile.instance": "free"})
    assert status.reason == "paused" and "quota" in status.message and not service.jobs


def test_a_coupler_that_goes_bad_after_a_job_changes_no_result(service, tmp_path):
    device, service.held = service.devices["ibm_quiet"], True
    device.cz_error = 0.004
    run(tmp_path / "today", QUICK, detach=True)
    service.drain()
    shutil.copytree(tmp_path / "today", tmp_path / "later")
    today = bvqpco_hw.resume(tmp_path / "today")
    device.coupler_errors = {(qubit, qubit + 1): 1.0 for qubit in range(7)}
    later = bvqpco_hw.resume(tmp_path / "later")
    assert later.state == "finished" and later.trials == today.trials
    assert all(trial.resolved for trial in later.trials)


@pytest.fixture
def format_1(service, tmp_path):
    """A run that version 0.1.0 detached, and the job that it left in the queue."""
    pytest.importorskip("mitiq")
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript((DATA / "format-1.sql").read_text())
    service.devices["ibm_quiet"].decay = 0.02
    service.receive((DATA / "format-1-jobs.jsonl").read_bytes(), INSTANCE)
    return tmp_path


def test_a_format_1_run_with_a_job_in_flight_is_collected_and_finished(
    service, format_1, monkeypatch
):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    service.instances.insert(0, Instance("free", "Open", limit=600))
    status = bvqpco_hw.resume(format_1)
    assert_right(status)
    assert [job.payload["crn"] for job in service.jobs.values()] == [INSTANCE] * 2
    assert len(status.trials) == 3 and status.usage.shots == service.billed.shots
    assert status.usage.usd == pytest.approx(service.billed.usd)


def test_a_format_1_run_is_collected_after_its_qpu_has_retired(service, format_1):
    service.drain()
    del service.devices["ibm_quiet"]
    status = bvqpco_hw.resume(format_1)
    assert status.reason == "paused" and "retired" in status.message
    assert status.usage.usd == pytest.approx(service.billed.usd)
    for trial in status.trials[:2]:
        assert abs(trial.cost - trial.classical_cost) < 5 * trial.sem


def test_local_testing_mode_repeats_itself(tmp_path):
    first, second = (run(tmp_path / name, TINY, device="ibm-local") for name in "ab")
    assert first.state == "finished" and first.simulated and first.trials == second.trials
    for trial in first.trials:
        assert trial.cost == pytest.approx(trial.classical_cost, abs=0.1 + 5 * trial.sem)


@pytest.mark.parametrize("device", ["ibm", "aer-fez"])
def test_a_searching_campaign_runs_with_the_ibm_extra_alone(service, tmp_path, device):
    settings = (QUICK if device == "ibm" else TINY) | {"search.initial": 3, "search.iterations": 1}
    status = run(tmp_path / "run", settings, device=device)
    assert status.state == "finished" and len(status.trials) == 4
    for trial in status.trials:
        assert trial.cost == pytest.approx(trial.classical_cost, abs=0.1 + 5 * trial.sem)
