import logging
import traceback
from dataclasses import replace

import numpy as np
import pytest

from bvqpco_hw.backends.contract import (
    DeviceUnavailable,
    JobRejected,
    TransientError,
)
from bvqpco_hw.backends.usage import Usage
from tests.support.braket_circuits import (
    assert_drawn_from,
    basis_request,
    make_job,
    run_job,
    scrambled_request,
)
from tests.support.braket_stand_in import ACCOUNT
from tests.support.random_circuits import ideal_probabilities
from tests.support.stand_in import Reply


@pytest.mark.parametrize(
    ("kind", "tasks"), [("iqm", 1), ("rigetti", 1), ("ionq", 8), ("simulator", 6)]
)
def test_packed_tasks_return_the_right_counts_at_the_quoted_price(serve, connect, kind, tasks):
    service, backend = serve(kind), connect()
    requests = [scrambled_request(1, shots=6000, measured=3), basis_request("1101", rows=2)]
    requests.append(scrambled_request(2))
    totals = [np.zeros((2, request.template.outcomes), int) for request in requests]
    quoted = reported = Usage()
    for number, pieces in enumerate(backend.pack(requests)):
        parts = [requests[piece.request].select(piece.rows, piece.shots) for piece in pieces]
        status, result = run_job(backend, make_job(*parts, key=f"key-{number}"))
        assert status.state == "done"
        for piece, counts in zip(pieces, result.counts, strict=True):
            np.add.at(totals[piece.request], piece.rows, counts)
        quoted, reported = quoted + backend.price(parts), reported + result.usage
    for request, counts in zip(requests, totals, strict=True):
        assert_drawn_from(counts, ideal_probabilities(request))
    assert vars(quoted) == vars(reported) == pytest.approx(vars(service.billed))
    assert sum(counts.sum() for counts in totals) == reported.shots == pytest.approx(16_000, 0.01)
    assert reported.jobs == tasks


def test_a_partly_failed_program_set_keeps_and_bills_what_ran(serve, connect):
    service = serve()
    service.losses.append({1, 3})
    request = scrambled_request(1, rows=3)
    status, result = run_job(connect(), make_job(request, basis_request("0001", rows=2)))
    assert (status.state, status.retry) == ("failed", True)
    assert status.detail == "Some executables failed; The device lost its calibration"
    assert [table.sum(axis=1).tolist() for table in result.counts] == [[1000, 0, 1000], [0, 1000]]
    assert_drawn_from(result.counts[0][::2], ideal_probabilities(request)[::2])
    assert result.usage == service.billed == Usage(3000, 3, 1, usd=6.3)


@pytest.mark.parametrize("write", [lambda bits: "".join(map(str, bits)), lambda b: [*map(str, b)]])
def test_bits_may_come_as_text(serve, connect, write):
    serve().write_bits = write
    assert run_job(connect(), make_job(basis_request("1101")))[1].counts[0][0, 0b1101] == 1000


@pytest.mark.parametrize("write", [lambda bits: "0x5", lambda bits: [2] * 4, sum])
def test_a_result_of_an_unknown_form_pauses(serve, connect, write):
    serve().write_bits = write
    with pytest.raises(TransientError, match=r"not a table of bits.*stays in S3"):
        run_job(connect(), make_job())


def test_one_search_finds_many_jobs(serve, connect):
    service, backend = serve(), connect()
    jobs = [make_job(key=f"key-{number}") for number in range(6)]
    sent = [[backend.submit(job)] for job in jobs[1:]]
    assert (backend.find_all(jobs), service.calls["find"]) == ([[], *sent], 1)


def test_a_simulator_that_other_tasks_fill_is_tried_again(serve, connect):
    serve("simulator")
    backend = connect()
    with pytest.raises(TransientError, match="max_tasks"):
        for number in range(36):
            backend.submit(make_job(key=f"key-{number}"))


@pytest.mark.parametrize("fate", ["failed", "cancelled"])
def test_a_task_that_never_ran_is_empty_and_free(serve, connect, fate):
    serve().fates.append(fate)
    status, result = run_job(connect(), make_job())
    assert (status.state, result.counts[0].sum(), result.usage.usd) == (fate, 0, 0)


def test_a_simulator_is_billed_for_its_time(serve, connect):
    serve("simulator").simulator_seconds = 12
    backend = connect(seconds_per_circuit=20)
    assert run_job(backend, make_job())[1].usage.usd == pytest.approx(0.015)
    assert backend.price(make_job().requests).usd == pytest.approx(0.025)


def test_the_devices_own_price_and_limits_replace_the_profiles(serve, connect):
    serve().document["service"] |= {
        "deviceCost": {"price": 1, "unit": "shot"},
        "shotsRange": [5, 9],
    }
    backend = connect()
    assert backend.min_shots == 5
    assert backend.price([basis_request("1", shots=9)]).usd == pytest.approx(9.3)


def test_long_circuits_are_split_below_the_size_limit(serve, connect):
    service, backend = serve("rigetti"), connect()
    request = scrambled_request(0, gates=600, rows=1, shots=10)
    jobs = backend.pack([request] * 40)
    backend.submit(make_job(*[request] * len(jobs[0])))
    assert 4.5e6 < len(next(iter(service.jobs.values())).payload["action"]) < 5e6
    assert len(jobs) > 1
    assert sorted(piece.request for job in jobs for piece in job) == list(range(40))


def test_a_reopened_device_keeps_its_qubits_after_a_recalibration(serve, connect):
    service, first = serve(), connect()
    qubit = service.document["standardized"]["oneQubitProperties"][str(first.qubits[0])]
    qubit["oneQubitFidelity"][1]["fidelity"] = 0.6
    assert connect(first.state()).qubits == first.qubits != connect().qubits
    qubit["oneQubitFidelity"][1]["fidelity"] = 0.5
    with pytest.raises(DeviceUnavailable, match="out of service"):
        connect(first.state()).check_ready()


def test_a_simulators_tasks_are_sought_in_the_region_that_took_them(serve, connect, monkeypatch):
    serve("simulator")
    monkeypatch.setenv("AWS_REGION", "eu-west-2")
    state = connect().state()
    monkeypatch.setenv("AWS_REGION", "us-west-2")
    assert connect(state).state()["region"] == "eu-west-2"


@pytest.mark.parametrize("fault", [504, 429, "drop"])
def test_a_submission_with_a_lost_answer_is_found_and_not_repeated(serve, connect, fault):
    service, backend = serve(), connect()
    job, service.page = make_job(scrambled_request(0)), 7
    assert backend.find(job) == []
    service.inject("submit", fault)
    with pytest.raises(TransientError):
        backend.submit(job)
    for number in range(10):
        backend.submit(replace(job, key=f"later-{number}"))
    assert backend.find(job) == [connect().submit(job)] == list(service.jobs)[:1]
    assert len(service.jobs) == 11


def test_a_queued_task_shows_its_place_and_can_be_cancelled_twice(serve, connect):
    serve().held = True
    backend = connect()
    backend.submit(make_job(key="ahead"))
    task = backend.submit(make_job())
    assert (backend.status(task).state, backend.status(task).detail) == ("queued", "position 2")
    backend.cancel(task)
    backend.cancel(task)
    assert [backend.status(task).state for _ in range(2)] == ["running", "cancelled"]


@pytest.mark.parametrize(
    ("outage", "message"), [("expired", "Renew"), ("quota", "quota"), ("offline", "offline")]
)
def test_outages_pause_until_they_end(serve, connect, outage, message):
    service, backend = serve(), connect()
    service.outage = outage
    with pytest.raises(DeviceUnavailable, match=message):
        backend.submit(make_job())
    service.outage = None
    assert run_job(backend, make_job())[0].state == "done"


def test_results_can_be_collected_from_an_offline_device(serve, connect):
    service, job = serve(), make_job()
    task = connect().submit(job)
    service.outage = "offline"
    backend = connect()
    assert backend.fetch(task, job).counts[0][0, 0b0110] == 1000
    with pytest.raises(DeviceUnavailable, match="Pebble is offline"):
        backend.check_ready()


def test_a_paid_result_that_is_missing_pauses_instead_of_being_bought_again(serve, connect):
    service, backend = serve(), connect()
    task = backend.submit(make_job())
    service.drain()
    service.buckets["amazon-braket-tests"].clear()
    with pytest.raises(DeviceUnavailable, match="missing from S3"):
        backend.fetch(task, make_job())


def test_an_invalid_task_is_rejected_but_a_wrong_account_pauses(serve, connect, monkeypatch):
    service = serve()
    with pytest.raises(JobRejected, match="between 1 and 4000"):
        connect().submit(make_job(basis_request("1", shots=4001)))
    with pytest.raises(DeviceUnavailable, match="S3 bucket"):
        connect(s3_uri="s3://amazon-braket-absent").submit(make_job())
    with pytest.raises(DeviceUnavailable, match="device's ARN"):
        connect(arn="arn:aws:braket:eu-north-1::device/qpu/iqm/Absent")
    for name in service.environment.keys() - {"AWS_ENDPOINT_URL", "AWS_EC2_METADATA_DISABLED"}:
        monkeypatch.delenv(name)
    with pytest.raises(DeviceUnavailable, match="credentials are missing"):
        connect()


def test_a_service_that_cannot_be_reached_pauses(serve, connect):
    service, backend = serve(), connect()
    service.__exit__()
    with pytest.raises(DeviceUnavailable, match="cannot be reached"):
        backend.submit(make_job())


def test_the_default_bucket_is_created_only_to_submit_and_is_announced(serve, connect, caplog):
    service, backend = serve(), connect(s3_uri=None)
    bucket = f"amazon-braket-eu-north-1-{ACCOUNT}"
    assert bucket not in service.buckets
    assert run_job(backend, make_job())[1].counts[0].sum() == 1000
    assert service.buckets[bucket]
    assert bucket in caplog.text


@pytest.mark.parametrize("step", ["submit", "find", "poll", "fetch"])
@pytest.mark.parametrize("code", ["InvalidSignatureException", "AccessDeniedException"])
def test_no_credential_reaches_a_message_or_a_log(serve, connect, caplog, step, code):
    caplog.set_level(logging.DEBUG)
    service, backend, job = serve(), connect(), make_job()
    words = " ".join(service.secrets)
    if step == "fetch":
        reply = Reply(403, f"<Error><Code>{code}</Code><Message>{words}</Message></Error>")
    else:
        reply = Reply(403, {"message": words}, {"x-amzn-ErrorType": code})
    service.refuse = lambda status: reply
    service.inject(step, 403)
    with pytest.raises(DeviceUnavailable, match=code) as failure:
        backend.find(job)
        run_job(backend, job)
    shown = "".join(traceback.format_exception(failure.value)) + caplog.text
    assert not any(secret in shown for secret in service.secrets)
