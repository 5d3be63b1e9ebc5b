"""Nothing is bought at a price, or for a second time, that nobody agreed to."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.cli.main import app
from tests.support.fake_queue import timeout

SETTINGS = {"search.initial": 3, "search.iterations": 0, "profile.requests_per_job": 3}


def start(changes=None, yes=True, **options):
    overrides = SETTINGS | (changes or {})
    return api.run(
        "heat-small", device="queue.toml", out="run", overrides=overrides, yes=yes, **options
    )


def test_an_unknown_bill_counts_at_its_cap_until_the_service_states_it(service):
    service.lagging = True
    status = start()
    assert status.state == "finished"
    assert status.usage.usd == pytest.approx(2 * service.bill.usd)
    assert any("still unknown" in warning for warning in status.warnings)
    service.lagging = False
    status = api.resume("run")
    assert vars(status.usage) == pytest.approx(vars(service.bill))
    assert all(job.settled for job in status.jobs) and not status.warnings


def test_a_failure_that_would_recur_is_bought_again_only_with_consent(service):
    service.fates.append("invalid")
    paused = start()
    bought = len(service.entries)
    assert (paused.reason, sum(job.submits for job in paused.jobs if job.attempt)) == ("paused", 0)
    with pytest.raises(api.InputError, match="--yes"):
        api.resume("run")
    assert (len(service.entries), api.status("run").reason) == (bought, "paused")
    assert api.resume("run", yes=True).state == "finished"
    assert len(service.entries) == bought + 1


def test_yes_accepts_the_planned_price_with_a_margin_and_a_function_any(service):
    service.markup = 1.3
    with pytest.raises(api.InputError, match="accepts only the plan's"):
        start()
    assert not service.entries and not Path("run").exists()
    service.markup = 1.2
    assert start().state == "finished"


def test_a_price_that_rises_during_a_run_needs_consent_again(service):
    service.held = True
    start({"search.iterations": 1}, detach=True)
    bought = len(service.entries)
    service.held, service.markup = False, 10
    assert "10.0 times" in api.resume("run").message
    with pytest.raises(api.InputError, match="accepts only the plan's"):
        api.resume("run", yes=True)
    assert len(service.entries) == bought
    assert api.resume("run", yes=lambda plan: True).state == "finished"


def test_no_job_is_sent_that_the_remaining_time_cannot_cover(service):
    needed = api.plan("heat-small", device="queue.toml", overrides=SETTINGS).usage.qpu_seconds
    service.seconds = 0.6 * needed
    paused = start()
    assert paused.reason == "paused" and "quota of lab" in paused.message
    assert 0 < service.bill.qpu_seconds <= service.seconds
    service.seconds = needed + 1
    assert api.resume("run").state == "finished"


def test_jobs_in_flight_together_share_what_the_budget_has_to_spare(service):
    needed = api.plan("heat-small", device="queue.toml", overrides=SETTINGS).usage.qpu_seconds
    start({"budget.max_qpu_seconds": 1.2 * needed}, detach=True)
    limits = [entry.job.max_qpu_seconds for entry in service.entries.values()]
    assert limits == pytest.approx([0.4 * needed] * 3)


def test_cancel_asks_for_every_job_whatever_goes_wrong_with_some(service):
    service.held = True
    start(detach=True)
    finished = service.entries["job-0"]
    service.execute(finished)
    service.faults["cancel"].extend([timeout()] * 5)
    service.faults["fetch"].extend([DeviceUnavailable("No access."), None, None])
    service.faults["fetch"].extend([DeviceUnavailable("No access.")] * 3)
    status = api.cancel("run")
    assert [entry.state for entry in service.entries.values()] == ["done", "cancelled", "cancelled"]
    assert f"1 job(s) remain, for at most ${finished.bill.usd:,.2f}" in status.message
    assert "0 job(s) remain" in api.cancel("run").message
    assert api.status("run").usage.usd == pytest.approx(service.bill.usd)


def test_check_submits_nothing_and_names_what_would_stop_a_run(service):
    def check(*options):
        command = ["check", "heat-small", "--device", "queue.toml", "--json", *options]
        result = CliRunner().invoke(app, command)
        data = json.loads(result.stdout)
        assert result.exit_code == (not data["ok"])
        return [found["detail"] for found in data["findings"] if not found["ok"]]

    assert check() == []
    assert "Raise the budget" in check("--set", "budget.max_usd=1")[0]
    assert "no capability document" in check("--save", "device.json")[0]
    service.seconds, service.markup = 5, 2
    quota, price = check()
    assert "lab (open plan), 5 QPU seconds left" in quota and "--yes accepts only" in price
    service.faults["open"].append(DeviceUnavailable("Sign in."))
    assert check() == ["Sign in."]
    assert not service.entries
