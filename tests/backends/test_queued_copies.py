"""Copies and refinement through each vendor's client: killed, spoilt, and within the plan."""

import pkgutil
from collections import Counter

import pytest

import bvqpco_hw as api
from bvqpco_hw.ledger.stored_run import open_run
from tests.support.braket_stand_in import BraketStandIn
from tests.support.fake_queue import Killed
from tests.support.ibm_stand_in import IbmStandIn

COPIES = 33
"""Of two qubits each, so a shot has 66 bits."""
# The solution is far from symmetric, so swapped bits or chains would show.
PROBLEM = api.DesignProblem(
    matrix=[(lambda design: design["k"], [[4, 1, 0, 0], [0, 4, 1, 0], [0, 0, 4, 1], [1, 0, 0, 4]])],
    rhs=[1.0, 9.0, -3.0, 0.5],
    outputs={"probe": [0.0, 1.0, -2.0, 0.0]},
    objective=lambda outputs, design: outputs["probe"] + design["k"],
)


@pytest.fixture(params=["ibm", "braket"])
def service(request, monkeypatch, tmp_path):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.01")
    monkeypatch.chdir(tmp_path)
    braket = request.param == "braket"
    with BraketStandIn("iqm", lattice=(13, 14)) if braket else IbmStandIn() as stand_in:
        if not braket:
            stand_in.enlarge(qubits=120)
        (tmp_path / "device.toml").write_text(stand_in.profile)
        yield stand_in.attach(monkeypatch)


def describe(**vqls):
    return {
        "problem": PROBLEM,
        "design": {"k": [1.0, 2.0]},
        "device": "device.toml",
        "profile": {"copies": COPIES},
        "vqls": {"refinements": 1, **vqls},
        "readout": {"shots": 20_000},
        "search": {"initial": 2, "iterations": 0},
    }


def check_finished(status, plan, service):
    service.drain()
    billed = service.billed
    assert status.state == "finished", status.message
    assert service.faults_left == 0 and not service.fates
    for trial in status.trials:
        limit = min(trial.bound, 0.02) if status.tomography else min(3 * trial.sem, 0.3)
        assert abs(trial.cost - trial.classical_cost) <= limit
    assert billed.shots == status.usage.shots == sum(trial.shots for trial in status.trials)
    assert status.usage.usd == pytest.approx(billed.usd)
    assert billed.usd <= plan.usage.usd * (1 + 1e-9) and billed.shots <= plan.usage.shots
    assert set(Counter(job.key for job in service.jobs.values() if job.bill.shots).values()) == {1}


FROM_EXPECTATIONS = {
    "refinements": 0,
    "train_on": "device",
    "tomography": False,
    "iterations": 3,
    "shots": 100_000,
    "layers": 1,
}


@pytest.mark.parametrize("vqls", [{}, FROM_EXPECTATIONS], ids=["refined", "from expectations"])
def test_kills_and_faults_lose_nothing_and_buy_nothing_twice(service, monkeypatch, vqls):
    campaign = describe(**vqls)
    plan = api.plan(campaign)
    assert plan.copies == COPIES and plan.usage.usd < plan.usage_without_copies.usd / 2
    backend = f"bvqpco_hw.backends.{'ibm' if isinstance(service, IbmStandIn) else 'braket'}.cloud"
    # The fourth kill falls between two steps of training.
    for step in ("submit", "status", "fetch", "submit")[: 3 + bool(vqls)]:
        with monkeypatch.context() as patch, pytest.raises(Killed):
            target = f"{backend}.CloudBackend.{step}"
            patch.setattr(target, dying(pkgutil.resolve_name(target)))
            api.run(campaign, out="run", yes=lambda plan: True)
    for step, fault in [("submit", "drop"), ("poll", 504), ("fetch", 429)]:
        service.inject(step, fault)
    service.fates.append("failed")
    status = api.resume("run", problem=PROBLEM)
    check_finished(status, plan, service)
    assert status.usage.samples == COPIES * status.usage.shots


def dying(method):
    """End the process once the service has acted, before the ledger hears of it."""

    def call(*arguments):
        method(*arguments)
        raise Killed

    return call


def test_a_chain_that_dies_is_dropped_and_the_campaign_goes_on(service):
    campaign, service.held = describe(), True
    plan = api.plan(campaign)
    api.run(campaign, out="run", yes=lambda plan: True, detach=True)
    service.drain()
    service.held = False
    with open_run("run") as run:
        best = tuple(run.ledger.get("backend_state")["chains"][0])
    if isinstance(service, IbmStandIn):
        for device in service.devices.values():
            device.coupler_errors[tuple(sorted(best))] = 1.0
    else:
        service.recalibrate(dead=[best])
    status = api.resume("run", problem=PROBLEM)
    check_finished(status, plan, service)
    assert status.jobs[-1].usage.samples == (COPIES - 1) * status.jobs[-1].usage.shots


def test_training_on_copies_goes_on_through_detached_resumes(service):
    campaign = describe(train_on="device", shots=400_000, iterations=6)
    campaign["search"]["initial"] = 1
    plan = api.plan(campaign)
    api.run(campaign, out="run", yes=lambda plan: True, detach=True)
    service.inject("submit", 504)
    api.resume("run", problem=PROBLEM, detach=True)
    check_finished(api.resume("run", problem=PROBLEM), plan, service)
