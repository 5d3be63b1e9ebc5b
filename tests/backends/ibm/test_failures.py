"""The real client against the stand-in, when the service does not work."""

import logging
import traceback

import pytest

from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError
from bvqpco_hw.backends.ibm.failures import redact
from tests.support.ibm_jobs import flipped, make_job, open_device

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


def test_a_failed_job_gives_its_reason(service):
    service.fates.append("failed")
    backend = open_device()
    status = backend.status(backend.submit(make_job()))
    assert status.state == "failed" and "control electronics" in status.detail


def test_a_job_that_this_account_cannot_see_pauses_and_does_not_count_as_failed(service):
    with pytest.raises(DeviceUnavailable, match="instance"):
        open_device().status("job9999")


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
