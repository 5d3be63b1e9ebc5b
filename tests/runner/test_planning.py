from dataclasses import astuple

import pytest

import bvqpco_hw as api
from bvqpco_hw.vqls.trial import Trial
from tests.support.small_runs import DESIGN, SMALL, run_queued


def plan_queued(overrides):
    return api.plan("heat-small", device="queue.toml", overrides=SMALL | overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        {"search.iterations": 1, "search.repeats": 2, "profile.requests_per_job": 4},
        {"profile.qpu": True, "mitigation.methods": ["readout", "zne"]},
    ],
)
def test_the_plan_is_what_the_service_then_bills(service, monkeypatch, overrides):
    with monkeypatch.context() as patch:
        patch.delattr(Trial, "ask")
        plan = plan_queued(overrides)
    assert service.opened == []
    assert not plan.upper_bound
    assert len(run_queued(overrides=overrides).trials) == plan.trials
    assert astuple(service.bill) == pytest.approx(astuple(plan.usage))


def test_the_plan_bounds_training_on_the_device(service):
    overrides = {"vqls.train_on": "device", "vqls.shots": 200_000}
    overrides |= {"search.iterations": 1, "search.repeats": 1}
    plan = plan_queued(overrides)
    run_queued(overrides=overrides)
    assert plan.upper_bound
    assert service.bill.shots <= plan.usage.shots <= 2 * 210_000
    assert service.bill.usd <= plan.usage.usd + 1e-9


@pytest.mark.parametrize("methods", [[], ["zne"]])
def test_the_expected_error_is_the_one_then_measured(methods):
    options = {"device": "lightning-shots", "overrides": {"mitigation.methods": methods}}
    [measured] = api.evaluate("heat-small", DESIGN, **options).evaluations
    assert api.plan("heat-small", **options).expected_sem == pytest.approx(measured.sem, rel=0.25)


def test_the_plan_warns_of_too_few_shots_and_too_little_money(service):
    assert plan_queued({}).warnings == []
    assert "cannot resolve" in plan_queued({"readout.shots": 20}).warnings[0]
    assert "budget.max_usd" in plan_queued({"budget.max_usd": 1}).warnings[0]


def test_the_plan_warns_of_too_much_noise():
    plan = api.plan("heat-small", device="aer-fez", overrides={"profile.noise_scale": 50})
    assert plan.fidelity < 0.5
    assert any("drown" in warning for warning in plan.warnings)
