"""Budgets that must bind, and reservations."""

from contextlib import nullcontext
from unittest.mock import Mock

import pytest

import bvqpco_hw
from bvqpco_hw.ledger.run_folder import open_ledger
from tests.support.braket_runs import TWO_TRIALS, assert_right, plan, resume, start
from tests.support.braket_stand_in import ACCOUNT

RESERVATION = f"arn:aws:braket:eu-north-1:{ACCOUNT}:reservation/5f1c2d3e"
SECONDS_ONLY = {"budget.max_qpu_seconds": 600}


def test_a_budget_in_seconds_is_refused_where_no_seconds_are_billed(serve, tmp_path):
    service = serve()
    assert any("limits nothing" in warning for warning in plan(tmp_path, SECONDS_ONLY).warnings)
    for yes in (False, True):
        with pytest.raises(bvqpco_hw.InputError, match=r"limits nothing.*budget\.max_usd"):
            start(tmp_path, SECONDS_ONLY, yes=yes)
    options = {"device": tmp_path / "device.toml", "overrides": TWO_TRIALS | SECONDS_ONLY}
    [failure] = [f for f in bvqpco_hw.check("heat-small", **options).findings if not f.ok]
    assert "limits nothing" in failure.detail
    study = {"campaign": "heat-small", "set": {"device": str(options["device"])} | TWO_TRIALS}
    study |= {"sweeps": {"one": {"seeds": 1}}, "budget": {"max_qpu_seconds": 600}}
    with pytest.raises(bvqpco_hw.InputError, match="limits nothing"):
        bvqpco_hw.study(study, out=tmp_path / "study", yes=True)
    assert not service.jobs and not (tmp_path / "run").exists()
    assert_right(start(tmp_path, SECONDS_ONLY | {"budget.max_usd": 100}))


def test_a_run_begun_under_such_a_budget_collects_what_it_bought_and_no_more(serve, tmp_path):
    service, settings = serve(), {"search.iterations": 1}
    service.held = True
    start(tmp_path, settings, detach=True)
    with open_ledger(tmp_path / "run", write=True) as ledger:
        ledger.set(budget={"max_shots": None, "max_qpu_seconds": 600.0, "max_usd": None})
    service.held = False
    status = resume(tmp_path)
    assert (status.reason, len(service.jobs)) == ("budget", 1)
    assert [trial.state for trial in status.trials[:2]] == ["done", "done"]
    assert "limits nothing" in status.message

    # The examples have gained a limit in dollars since, and the same command finds the run.
    status = start(tmp_path, settings | SECONDS_ONLY | {"budget.max_usd": 50})
    assert (status.reason, len(service.jobs)) == ("budget", 1)
    assert "budget.max_usd = 50" in status.message
    assert_right(resume(tmp_path, {"budget.max_usd": 100}))


@pytest.mark.parametrize("example", ["heat-free-tier", "heat-on-qpu"])
def test_the_qpu_examples_limit_dollars_as_tightly_as_seconds(example):
    budget = bvqpco_hw.load_campaign(example).budget
    assert budget.max_usd == pytest.approx(1.6 * budget.max_qpu_seconds)


@pytest.mark.parametrize("through", ["profile", "sdk"])
def test_tasks_in_a_reservation_cost_nothing_more(serve, tmp_path, through):
    from braket.aws import AwsDevice, DirectReservation

    service = serve()
    service.reservations.add(RESERVATION)
    service.spending_limit, service.held = 0.25, True
    settings, context = {"budget.max_usd": 1}, nullcontext()
    if through == "sdk":
        context = DirectReservation(Mock(AwsDevice, arn=service.arn), RESERVATION)
    else:
        settings["profile.reservation_arn"] = RESERVATION
    with context:
        assert plan(tmp_path, settings).usage.usd == 0
        options = {"device": tmp_path / "device.toml", "overrides": TWO_TRIALS | settings}
        assert bvqpco_hw.check("heat-small", **options).ok
        start(tmp_path, settings, detach=True)
    service.held = False
    status = resume(tmp_path)
    assert_right(status)
    assert status.usage.usd == service.billed.usd == 0 < service.billed.shots


def test_a_reservation_of_another_device_changes_no_price(serve, tmp_path, monkeypatch):
    service = serve()
    monkeypatch.setenv("AMZN_BRAKET_RESERVATION_DEVICE_ARN", service.arn + "2")
    monkeypatch.setenv("AMZN_BRAKET_RESERVATION_TIME_WINDOW_ARN", RESERVATION)
    assert start(tmp_path).usage.usd == pytest.approx(service.billed.usd) != 0


def test_going_on_after_a_reservation_needs_consent_to_the_price(serve, tmp_path):
    service = serve()
    service.reservations.add(RESERVATION)
    start(tmp_path, {"profile.reservation_arn": RESERVATION, "search.iterations": 1}, detach=True)
    service.reservations.clear()
    assert "profile.reservation_arn" in resume(tmp_path).message
    status = resume(tmp_path, {"profile.reservation_arn": None})
    assert (status.reason, service.billed.usd, len(service.jobs)) == ("paused", 0, 1)
    status = resume(tmp_path, yes=True)
    assert_right(status)
    assert status.usage.usd == pytest.approx(service.billed.usd) != 0
