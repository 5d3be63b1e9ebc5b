"""Who pays, what is left, and what `check` finds."""

import json

import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

from bvqpco_hw.backends.account import Payer
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.errors import InputError
from tests.support.ibm_account import Instance
from tests.support.ibm_jobs import flipped, make_job, open_device, run_job
from tests.support.ibm_stand_in import API_KEY

FREE = Instance("free", "Open", limit=600, backends=("ibm_busy",))


@pytest.fixture
def unnamed(service, monkeypatch):
    """A free instance with a long queue beside a paid one, and neither is named."""
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    service.instances.append(FREE)
    return service


def payers(service):
    return [job.payload["crn"] for job in service.jobs.values()]


def test_an_ambiguous_instance_is_refused_with_the_choices(unnamed):
    with pytest.raises(InputError, match=r"'free' \(open plan\).*profile\.instance"):
        open_device()
    with pytest.raises(InputError, match="Did you mean 'free'"):
        open_device(instance="fre")


def test_the_named_instance_pays_and_stays_fixed(unnamed, monkeypatch):
    backend = open_device(instance="free")
    assert backend.name == "ibm_busy"
    assert backend.payer() == Payer("free", "open", 600, "2027-01-21 11:27 UTC")
    state = json.dumps(backend.state())
    assert "crn:" not in state
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", "research")
    run_job(open_device(state=json.loads(state)), make_job())
    assert payers(unnamed) == [FREE.crn]
    unnamed.instances.remove(FREE)
    with pytest.raises(DeviceUnavailable, match="paid for by the IBM instance 'free'"):
        open_device(state=json.loads(state))


def test_only_a_new_name_in_the_profile_moves_a_run_to_another_instance(unnamed):
    first, job = open_device(instance="free"), make_job()
    job_id = first.submit(job)
    moved = open_device(instance="research", state=first.state())
    assert moved.find(job) == [job_id] and moved.status(job_id).state == "done"
    moved.submit(make_job(key="next"))
    assert payers(unnamed) == [FREE.crn, unnamed.instance.crn]
    assert open_device(instance="research", state=moved.state()).status(job_id).state == "done"


def test_saved_preferences_that_leave_one_instance_name_it(unnamed, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    QiskitRuntimeService.save_account(token=API_KEY, plans_preference=["open"], name="thrifty")
    assert open_device(account="thrifty").payer().name == "free"


def test_two_instances_of_one_name_are_told_apart_by_crn_alone(service, monkeypatch):
    twin = Instance("research", "Open", identifier="twin")
    service.instances.append(twin)
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", "research")
    with pytest.raises(InputError, match="share a name"):
        open_device()
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", twin.crn)
    assert open_device(instance="research").payer().plan == "open"


def test_a_run_that_recorded_no_instance_goes_on_with_the_one_that_holds_its_job(unnamed):
    job = make_job()
    first = open_device(instance="free")
    job_id = first.submit(job)
    backend = open_device(state={"backend": first.name, "qubits": list(first.qubits)})
    with pytest.raises(DeviceUnavailable, match="could be billed"):
        backend.submit(job)
    assert backend.find(job) == [job_id] and backend.status(job_id).state == "done"
    backend.submit(make_job(key="next"))
    assert payers(unnamed) == [FREE.crn] * 2


def test_such_a_runs_job_is_not_given_up_by_an_account_that_never_sent_one(service):
    backend = open_device(state={"backend": "ibm_quiet", "qubits": [0, 1, 2]})
    with pytest.raises(DeviceUnavailable, match="account that submitted it"):
        backend.status("job9999")


@pytest.mark.parametrize("in_seconds", [True, False])
def test_a_job_longer_than_the_time_left_is_not_sent(service, in_seconds):
    service.instance.limit, service.in_seconds = 250, in_seconds
    backend = open_device()
    with pytest.raises(DeviceUnavailable, match=r"250 s left.*261 s.*2027-01-21"):
        backend.submit(make_job(flipped(74_000, rows=10)))
    assert not service.jobs
    run_job(backend, make_job(flipped(20_000)))
    assert backend.payer().seconds_left == pytest.approx(241, abs=0.01)


def test_an_allocation_is_no_limit(service):
    service.instance.allocation = 1
    backend = open_device()
    assert run_job(backend, make_job()).counts[0].any() and backend.payer().seconds_left is None


def failures(backend):
    return {finding.subject: finding.detail for finding in backend.check() if not finding.ok}


def test_check_submits_nothing_and_names_each_fault_with_its_fix(service):
    backend = open_device()
    subjects = ["credentials", "instance", "version", "quota", "device", "qubits", "results"]
    assert [(f.subject, f.ok) for f in backend.check()] == [(s, True) for s in subjects]
    assert not service.jobs
    run_job(backend, make_job())
    service.inject("fetch", 403)
    service.outage, service.instance.limit = "offline", 1
    service.devices[backend.name].dead_qubits = {backend.qubits[0]}
    found = failures(backend)
    fixes = {"quota": "Raise", "device": "Wait", "qubits": "Resume", "results": "permissions"}
    assert list(found) == list(fixes) and all(fixes[name] in found[name] for name in fixes)


def test_check_warns_of_a_version_that_will_end_and_of_a_session_on_the_free_plan(service):
    service.sunsets["2026-04-15"], service.instance.plan = "2999-01-01", "Open"
    backend = open_device(mode="session", session_seconds=60)
    assert "until 2999-01-01" in backend.check()[2].detail
    assert "no Sessions" in failures(backend)["quota"]
