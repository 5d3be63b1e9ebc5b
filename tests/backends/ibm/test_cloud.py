"""The real client against the stand-in, when the service works."""

import json
import math
from datetime import timedelta

import numpy as np
import pytest
from qiskit_ibm_runtime import QiskitRuntimeService

from bvqpco_hw.backends.contract import DeviceUnavailable, TransientError
from bvqpco_hw.errors import InputError
from tests.support.ibm_jobs import (
    flipped,
    make_job,
    open_device,
    packed_jobs,
    run_job,
    turned,
    turned_probabilities,
)
from tests.support.ibm_stand_in import API_KEY, INSTANCE


def last_payload(service):
    return list(service.jobs.values())[-1].payload


def test_counts_follow_the_requests_and_the_contracts_bit_order(service):
    first, second = [[0.4, 2.5], [2.0, 0.9]], [[1.1, 0.0]]
    job = make_job(turned(first, 4000), flipped(4000, rows=2), turned(second, 4000))
    result = run_job(open_device(), job)
    np.testing.assert_allclose(result.counts[0] / 4000, turned_probabilities(first), atol=0.03)
    np.testing.assert_allclose(result.counts[2] / 4000, turned_probabilities(second), atol=0.03)
    assert result.counts[1][:, 0b100].tolist() == [4000, 4000]
    assert len(last_payload(service)["params"]["pubs"]) == 2
    assert result.usage == service.billed


def test_usage_is_what_came_back_and_what_was_billed(service):
    service.lost_shots, service.slowdown = 7, 0.8
    result = run_job(open_device(), make_job(flipped(100, rows=3)))
    assert result.counts[0].sum(axis=1).tolist() == [93, 93, 93]
    assert result.usage == service.billed


def test_the_least_busy_device_and_its_qubits_stay_fixed(service):
    service.devices["ibm_quiet"].dead_qubits = {1}
    first = open_device()
    assert first.name == "ibm_quiet" and 1 not in first.qubits
    service.devices["ibm_quiet"].dead_qubits = set()
    service.devices["ibm_quiet"].queue_length = 900
    again = open_device(state=json.loads(json.dumps(first.state())))
    assert (again.name, again.qubits) == (first.name, first.qubits)
    assert open_device().name == "ibm_busy"


def test_dead_qubits_stop_new_jobs_but_not_the_collection_of_old_ones(service):
    backend, job = open_device(), make_job(turned([[1.0, 2.0]], 100))
    job_id = backend.submit(job)
    service.devices[backend.name].dead_qubits = {backend.qubits[1]}
    reopened = open_device(state=backend.state())
    for device in (backend, reopened):
        with pytest.raises(DeviceUnavailable, match="out of service"):
            device.submit(job)
    assert reopened.status(job_id).state == "done"
    assert reopened.fetch(job_id, job).counts[0].sum() == 100


def test_an_unknown_backend_is_answered_with_the_nearest_name(service):
    with pytest.raises(InputError, match="Did you mean 'ibm_busy'"):
        open_device(backend="ibm_bussy")


def test_a_saved_account_is_used_by_name(service, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    QiskitRuntimeService.save_account(token=API_KEY, instance=INSTANCE, name="research")
    assert open_device(account="research", backend="ibm_busy").name == "ibm_busy"


def test_jobs_are_found_by_key_oldest_first_and_can_be_cancelled(service):
    service.held = True
    backend, job = open_device(), make_job()
    ids = [backend.submit(job), backend.submit(make_job(key="other")), backend.submit(job)]
    assert backend.find(job) == [ids[0], ids[2]]
    assert backend.status(ids[2]).detail == "3 jobs wait for ibm_quiet"
    backend.cancel(ids[2])
    backend.cancel(ids[2])
    assert [backend.status(i).state for i in ids] == ["queued", "queued", "cancelled"]
    result = backend.fetch(ids[2], job)
    assert not result.counts[0].sum() and result.usage.usd == 0


def test_a_missing_result_is_awaited_before_it_is_given_up(service):
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    service.drain()
    service.jobs[job_id].result = None
    with pytest.raises(TransientError, match="no result yet"):
        backend.fetch(job_id, job)
    service.clock -= timedelta(days=1)
    result = backend.fetch(job_id, job)
    assert not result.counts[0].sum() and result.usage.usd == service.billed.usd > 0


@pytest.mark.parametrize("shots", [10, 1001, 5003])
def test_twirling_and_decoupling_reach_the_service_and_cost_what_was_priced(service, shots):
    backend = open_device(dynamical_decoupling="XY4", twirling=["gates"])
    (job,) = packed_jobs(backend, [flipped(shots)])
    usage = run_job(backend, job).usage
    options = last_payload(service)["params"]["options"]
    assert options["dynamical_decoupling"] == {"enable": True, "sequence_type": "XY4"}
    assert options["twirling"]["enable_gates"] and "enable_measure" not in options["twirling"]
    assert 0.98 * shots <= usage.shots == backend.price(job.requests).shots <= shots


def test_a_batch_is_shared_until_it_expires_and_closed_at_the_end(service):
    backend = open_device(mode="batch")
    backend.submit(make_job())
    backend.submit(make_job())
    service.sessions["session0"].closed = 0
    backend.submit(make_job())
    backend.close()
    joined = [job.payload["session_id"] for job in service.jobs.values()]
    assert joined == ["session0", "session0", "session1"]
    assert [(s.mode, s.closed < math.inf) for s in service.sessions.values()] == [
        ("batch", True)
    ] * 2
