"""Paid cells: one price, one budget, and nothing paid twice."""

import json
import tomllib

import pytest
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.cli.main import app
from tests.support import fake_queue
from tests.support.studies import TINY, numbers

PAID = tomllib.loads(TINY) | {"set": {"device": "queue.toml"}}


@pytest.fixture(autouse=True)
def service(monkeypatch, tmp_path):
    return fake_queue.install(monkeypatch, tmp_path)


def invoke(*words, status=0):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def accept_into(plans):
    return lambda plan: plans.append(plan) or True


def test_nothing_is_written_or_submitted_without_consent(service, tmp_path):
    for yes in (False, lambda plan: False):
        with pytest.raises(api.InputError, match="Accept the price with --yes"):
            api.study(PAID, out="out", yes=yes)
    assert not service.entries and not (tmp_path / "out").exists()


def test_one_price_covers_the_study_and_later_only_its_new_cells(service):
    plans = []
    first = api.study(PAID, out="out", yes=accept_into(plans))
    assert plans[0].usage.usd == pytest.approx(service.bill.usd)
    assert first.paid_usage.usd == pytest.approx(service.bill.usd)
    assert api.status(f"out/{first.cells[0].folder}").state == "finished"

    assert api.study(PAID, out="out") == first
    wider = {"axes.readout.shots": [2000, 5000]}
    with pytest.raises(api.InputError, match="--yes"):
        api.study(PAID, out="out", overrides=wider)
    second = api.study(PAID, out="out", overrides=wider, yes=accept_into(plans))
    assert second.cells[:2] == first.cells[:2]
    assert [plan.trials for plan in plans] == [12, 6]
    assert second.usage.usd == pytest.approx(sum(plan.usage.usd for plan in plans))
    assert second.usage.usd == pytest.approx(service.bill.usd)


def test_cells_share_the_budget_and_go_on_when_it_is_raised(service):
    stopped = api.study(PAID, out="out", overrides={"budget.max_usd": 9}, yes=True)
    assert (stopped.state, stopped.reason) == ("stopped", "budget")
    assert [cell.state for cell in stopped.cells] == ["done", "done", "pending", "pending"]
    assert 9 - 3 < service.bill.usd <= 9
    assert stopped.usage.usd == pytest.approx(service.bill.usd)

    assert api.resume_study("out").reason == "budget"
    assert service.bill.usd <= 9
    finished = api.resume_study("out", overrides={"budget.max_usd": 100})
    assert finished.state == "finished"
    assert service.bill.shots == pytest.approx(2 * 3 * 22_000, rel=0.01)


def test_a_campaigns_own_budget_ends_only_its_cell():
    study = PAID | {"set": {"device": "queue.toml", "budget.max_shots": 45_000}}
    result = api.study(study, out="out", overrides={"budget.max_usd": 100}, yes=True)
    assert result.state == "finished"
    assert [cell.trials for cell in result.cells] == [3, 3, 2, 2]


def test_a_free_study_rehearses_its_budget():
    result = api.study(tomllib.loads(TINY), out="out", overrides={"budget.max_shots": 40_000})
    assert result.reason == "budget"
    assert 20_000 < result.usage.shots <= 40_000


def test_a_kill_in_the_queue_costs_nothing_more(service):
    service.faults["fetch"].extend([None, fake_queue.Killed()])
    with pytest.raises(fake_queue.Killed):
        api.study(PAID, out="out", yes=True)
    killed = api.study_status("out")
    assert (killed.reason, killed.usage.jobs, killed.pending.jobs) == ("killed", 1, 1)
    resumed = api.resume_study("out")
    assert resumed.usage.jobs == len(service.entries) == 4
    assert numbers(resumed) == numbers(api.study(PAID, out="undisturbed", yes=True))


def test_an_outage_pauses_and_a_cancel_withdraws_consent(service):
    service.faults["fetch"].extend([None, DeviceUnavailable("The device is offline.")])
    paused = api.study(PAID, out="out", yes=True)
    assert (paused.reason, paused.message) == ("paused", "The device is offline.")
    assert json.loads(invoke("cancel", "out", "--json").stdout)["reason"] == "cancelled"
    assert "--yes" in invoke("resume", "out", status=2).stderr
    assert len(service.entries) == 2
    assert "4 of 4 cells done" in invoke("resume", "out", "--yes").stdout
    assert len(service.entries) == 4


def test_a_paid_cells_failure_quotes_no_library(service):
    service.faults["fetch"].append(RuntimeError("token=SECRET"))
    result = api.study(PAID, out="out", yes=True)
    assert [cell.state for cell in result.cells] == ["failed", "done", "done", "done"]
    assert "SECRET" not in json.dumps(result.to_json())
    assert api.resume_study("out").usage.jobs == len(service.entries) == 4


def test_a_cell_whose_bills_pass_its_price_pauses_until_the_new_one_is_accepted(service):
    service.surcharge, plans = 3, []
    study = PAID | {"set": PAID["set"] | {"vqls.refinements": 2}}
    paused = api.study(study, out="out", yes=accept_into(plans))
    assert paused.reason == "paused" and "accepted price" in paused.message
    assert service.bill.usd <= 1.25 * plans[0].usage.usd
    bought = len(service.entries)
    api.study(study, out="out", yes=accept_into(plans))
    assert (
        len(service.entries) > bought
        and api.status(f"out/{paused.cells[0].folder}").state == "finished"
    )
