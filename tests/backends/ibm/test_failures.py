"""The real client against the stand-in, when the service does not work."""

import logging
import re
import traceback

import pytest
from qiskit_ibm_runtime.api.rest.base import RestAdapterBase

from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError
from bvqpco_hw.backends.ibm.failures import redact
from tests.support.ibm_account import SYSTEM_ERROR, USER_ERROR
from tests.support.ibm_jobs import flipped, make_job, open_device, run_job

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("fault", [500, 503, 504, "drop"])
def test_a_submit_with_a_lost_answer_is_not_repeated_and_can_be_found(service, fault):
    backend, job = open_device(), make_job()
    service.inject("submit", fault)
    with pytest.raises(TransientError):
        backend.submit(job)
    assert backend.find(job) == list(service.jobs) == ["job0000"]


def test_the_submission_rate_is_published_and_a_refusal_is_transient(service):
    service.jobs_per_minute = 1
    backend = open_device()
    assert backend.submit_interval == 12
    backend.submit(make_job())
    with pytest.raises(TransientError, match="429"):
        backend.submit(make_job())


def test_an_invalid_job_is_rejected_with_the_services_reason(service):
    with pytest.raises(JobRejected, match="Too many executions"):
        open_device().submit(make_job(flipped(100_000, rows=101)))


@pytest.mark.parametrize(
    ("failure", "retry", "words"),
    [(SYSTEM_ERROR, True, "control electronics"), (USER_ERROR, False, "6073.*Send less")],
)
def test_a_failed_job_gives_its_reason_though_its_results_answer_400(
    service, failure, retry, words
):
    service.fates.append("failed")
    service.failure = failure
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    status, result = backend.status(job_id), backend.fetch(job_id, job)
    assert (status.state, status.retry) == ("failed", retry) and re.search(words, status.detail)
    assert result.settled and result.usage == service.billed and not result.counts[0].sum()


def test_a_deleted_job_ends_and_stays_at_its_cap(service):
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    service.drain()
    service.delete(job_id)
    backend.cancel(job_id)
    status, result = backend.status(job_id), backend.fetch(job_id, job)
    assert (status.state, status.retry) == ("failed", False) and "deleted" in status.detail
    assert not result.settled and backend.settle(job_id, job) is None
    assert result.usage.usd == backend.cap(job).usd > service.billed.usd


def test_one_stray_404_does_not_lose_a_job(service):
    service.held = True
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    service.inject("poll", 404)
    backend.status(job_id)
    with pytest.raises(TransientError, match="yet to end"):
        backend.fetch(job_id, job)


def test_maintenance_is_told_from_a_queue(service):
    service.held = True
    backend = open_device()
    service.outage = "paused"
    assert "paused (maintenance)" in backend.status(backend.submit(make_job())).detail
    with pytest.raises(DeviceUnavailable, match="maintenance"):
        open_device()


def test_a_current_api_version_is_sent_and_the_clients_own_is_left_alone(service, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_INSTANCE")
    own = dict(RestAdapterBase._HEADER_API_VERSION)
    assert run_job(open_device(mode="batch"), make_job()).counts[0].sum() == 100
    assert service.versions_seen == {"2026-04-15"}
    assert own == RestAdapterBase._HEADER_API_VERSION


@pytest.mark.parametrize("refusal", ["Unsupported IBM-API-Version.", "Bad request."])
def test_a_refused_api_version_says_to_upgrade(service, refusal):
    backend, job = open_device(), make_job()
    job_id = backend.submit(job)
    service.sunsets["2026-04-15"], service.version_refusal = "2026-05-01", refusal
    for call in (open_device, backend.check_ready, lambda: backend.status(job_id)):
        with pytest.raises(DeviceUnavailable, match=r"API version 2026-04-15\. Upgrade"):
            call()


@pytest.mark.parametrize(
    ("outage", "words"), [("expired", "expired"), ("quota", "quota"), ("offline", "offline")]
)
def test_an_outage_is_named_before_anything_is_sent(service, outage, words):
    backend = open_device()
    service.outage = outage
    with pytest.raises(DeviceUnavailable, match=words):
        backend.submit(make_job())
    assert not service.jobs


def test_a_quota_that_runs_out_during_the_submit_pauses(service):
    service.inject("submit", 409, accepted=False)
    with pytest.raises(DeviceUnavailable, match="quota"):
        open_device().submit(make_job())


@pytest.mark.parametrize("signed_in", [False, True])
def test_a_refused_credential_reaches_no_message_or_log(service, signed_in, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    backend = open_device() if signed_in else None
    service.outage = "expired"
    with pytest.raises(DeviceUnavailable, match="expired") as caught:
        (backend or open_device()).status("job0000")
    told = "".join([*traceback.format_exception(caught.value), caplog.text, *capfd.readouterr()])
    assert not [secret for secret in service.secrets if secret in told]


def test_quoted_replies_lose_their_credentials(service):
    text = redact("Refused {} with Bearer {} on {}".format(*service.secrets))
    assert text == "Refused [hidden] with [hidden] on [hidden]"


def test_a_missing_account_is_one_message(service, monkeypatch):
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    with pytest.raises(DeviceUnavailable, match=r"No IBM Quantum account.*QISKIT_IBM_TOKEN"):
        open_device()


def test_no_connection_is_not_blamed_on_the_credentials(service):
    service.__exit__()
    with pytest.raises(TransientError, match="could not be reached"):
        open_device()
