"""What is particular to IBM in whole campaigns; the rest is in test_queued_campaigns.py."""

from copy import copy

import pytest

import bvqpco_hw

TINY = {"search.initial": 2, "search.iterations": 0, "readout.shots": 4000}
QUICK = TINY | {"profile.jobs_per_minute": 60_000}


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.01")


def run(folder, settings, device="ibm"):
    return bvqpco_hw.run("heat-small", out=folder, device=device, overrides=settings, yes=True)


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


def test_a_qpu_slower_than_its_price_cannot_pass_the_budget(service, tmp_path):
    service.slowdown = 5
    status = run(tmp_path / "run", QUICK | {"budget.max_qpu_seconds": 10})
    assert status.reason == "budget"
    assert status.usage.qpu_seconds == service.billed.qpu_seconds <= 10


def test_a_session_that_could_pass_the_budget_is_never_opened(service, tmp_path):
    session = {"profile.mode": "session", "profile.session_seconds": 300}
    status = run(tmp_path / "run", QUICK | session | {"budget.max_qpu_seconds": 100})
    assert status.reason == "budget" and not service.sessions


def test_local_testing_mode_repeats_itself(tmp_path):
    first, second = (run(tmp_path / name, TINY, device="ibm-local") for name in "ab")
    assert first.state == "finished" and first.simulated and first.trials == second.trials
    for trial in first.trials:
        assert trial.cost == pytest.approx(trial.classical_cost, abs=0.1 + 5 * trial.sem)
