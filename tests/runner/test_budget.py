import pytest

import bvqpco_hw as api
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.budget import Budget
from tests.support import fake_queue
from tests.support.small_runs import DESIGN, READOUT_SHOTS, run_queued


@pytest.mark.parametrize(
    ("key", "limit"), [("max_shots", 25_000), ("max_qpu_seconds", 20.0), ("max_usd", 3.5)]
)
def test_a_round_is_trimmed_to_the_budget_which_can_be_raised(service, key, limit):
    stopped = run_queued(overrides={f"budget.{key}": limit})
    assert (stopped.state, stopped.reason) == ("stopped", "budget")
    assert key in stopped.message
    assert [trial.state for trial in stopped.trials] == ["done", "done"]
    assert stopped.best.cost == pytest.approx(sum(trial.cost for trial in stopped.trials) / 2)
    assert getattr(service.bill, key.removeprefix("max_")) <= limit

    assert api.resume("run").usage == stopped.usage
    finished = api.resume("run", overrides={f"budget.{key}": 2 * limit})
    assert finished.state == "finished"
    assert finished.trials[:2] == stopped.trials
    assert service.bill.shots == 3 * READOUT_SHOTS


def test_a_budget_below_one_trial_submits_nothing(service):
    stopped = run_queued(overrides={"budget.max_usd": 0})
    assert (stopped.reason, stopped.best, service.entries) == ("budget", None, {})


def test_a_retry_counts_the_jobs_still_in_flight(service):
    # Three jobs of $2 fill the budget, so the fee of the first one's retry does not fit.
    service.held = True
    service.fates.append("partial")
    run_queued(overrides={"profile.requests_per_job": 3, "budget.max_usd": 6.5}, detach=True)
    service.execute(service.entries["job-0"])
    assert api.resume("run", detach=True).state == "waiting"
    service.held = False
    assert api.resume("run").reason == "budget"
    assert len(service.entries) == 3
    assert api.resume("run", overrides={"budget.max_usd": 7}).state == "finished"
    assert service.bill.usd == pytest.approx(7)


def test_a_job_that_waited_through_a_price_rise_is_priced_again(service, monkeypatch):
    service.faults["submit"].append(DeviceUnavailable("The device is offline."))
    assert run_queued(overrides={"budget.max_usd": 5}).reason == "paused"
    monkeypatch.setattr(fake_queue, "USD_PER_JOB", 3.0)
    assert (api.resume("run").reason, service.entries) == ("budget", {})


def test_only_the_trials_that_can_be_trained_to_their_end_begin(service):
    overrides = {"vqls.train_on": "device", "vqls.shots": 200_000, "budget.max_shots": 300_000}
    stopped = run_queued(overrides=overrides)
    assert stopped.reason == "budget"
    assert [trial.state for trial in stopped.trials] == ["done"]


def test_a_stopped_evaluation_returns_those_that_fit():
    overrides = {"readout.shots": 1000, "budget.max_shots": 2500}
    result = api.evaluate(
        "heat-small", DESIGN, repeat=4, device="lightning-shots", overrides=overrides
    )
    assert (len(result.evaluations), result.complete, result.usage.shots) == (2, False, 2000)
    assert "budget.max_shots" in result.warnings[-1]


def test_a_job_may_run_for_its_price_and_what_the_tightest_limit_leaves():
    price, total = Usage(qpu_seconds=10, usd=16), Usage(qpu_seconds=50, usd=80)
    assert Budget().seconds_allowed(price, total) is None
    assert Budget(max_qpu_seconds=70).seconds_allowed(price, total) == 30
    assert Budget(max_qpu_seconds=70, max_usd=88).seconds_allowed(price, total) == 15


@pytest.mark.parametrize("overrides", [{"readout.shots": 5}, {"budget.max_dollars": 5}])
def test_resume_changes_nothing_but_the_budget(service, overrides):
    run_queued(detach=True)
    with pytest.raises(api.InputError, match=r"readout\.shots|max_dollars"):
        api.resume("run", overrides=overrides)
