"""A device whose status, windows and figures change under a campaign."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest

import bvqpco_hw
from bvqpco_hw.backends.braket.aws.device import Description
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.device_errors import DeviceErrors
from tests.support import braket_devices
from tests.support.braket_circuits import basis_request, make_job, run_job
from tests.support.braket_devices import RING, window
from tests.support.braket_runs import TWO_TRIALS, assert_right, resume, start

EVERY_COUPLER = list(zip(RING, RING[1:] + RING[:1], strict=True))


def set_coupler_errors(service, error):
    for coupler in service.document["standardized"]["twoQubitProperties"].values():
        coupler["twoQubitGateFidelity"][0]["fidelity"] = 1 - error
    service.recalibrate()


@pytest.mark.parametrize("how", ["dead", "absent"])
def test_no_task_is_bought_after_a_coupler_goes_out_of_service(serve, connect, how):
    service, backend = serve(), connect()
    run_job(backend, make_job())
    whole = json.dumps(service.document)
    service.recalibrate(**{how: [backend.qubits[1:3]]})
    with pytest.raises(DeviceUnavailable, match="out of service"):
        backend.check_ready()
    service.document = json.loads(whole)
    backend.check_ready()


def test_a_qubit_that_the_document_drops_is_out_of_service(serve, connect):
    service, state = serve(), connect().state()
    del service.document["standardized"]["oneQubitProperties"][str(state["qubits"][0])]
    with pytest.raises(DeviceUnavailable, match="out of service"):
        connect(state).check_ready()


@pytest.mark.parametrize(("days_ago", "error"), [(3, 0.005), (1, 0.02), (0, 0.04)])
def test_a_result_has_the_figures_and_the_time_of_its_run(serve, connect, days_ago, error):
    """New figures come two days ago, where a poll sees them, and again half a day ago."""
    service, job = serve(), make_job()
    service.held, service.ago = True, timedelta(4)
    service.recalibrate()
    backend = connect()
    task, state = backend.submit(job), backend.state()
    service.ago = timedelta(2)
    set_coupler_errors(service, 0.02)
    notes = connect(state).status(task).notes if days_ago < 2 else {}
    service.ago = timedelta(0.5)
    set_coupler_errors(service, 0.04)
    service.ago = timedelta(days_ago)
    service.drain()
    backend = connect(state)
    job.notes[task] = backend.status(task, json.loads(json.dumps(notes))).notes
    result = backend.fetch(task, job)
    assert [coupler.gate_error for coupler in result.figures.couplers] == pytest.approx([error] * 3)
    assert result.ended == pytest.approx(datetime.now(UTC).timestamp() - days_ago * 86400, abs=60)
    template = basis_request("1100").template
    assert backend.compiled(template, figures=result.figures.scaled(0)).fidelity == 1
    assert DeviceErrors.model_validate(backend.gate_errors()).couplers[0].gate_error > 0.039


def test_the_same_counts_give_the_same_costs_on_any_day(serve, tmp_path):
    pytest.importorskip("mitiq")
    service = serve()
    start(tmp_path, {"mitigation.methods": ["zne"], "mitigation.decay": "reported"}, detach=True)
    service.drain()
    shutil.copytree(tmp_path / "run", tmp_path / "later")
    today = resume(tmp_path)
    service.recalibrate(dead=EVERY_COUPLER)
    later = bvqpco_hw.resume(tmp_path / "later")
    assert_right(later)
    assert later.trials == today.trials


def test_a_calibration_is_as_old_as_its_task(serve, tmp_path):
    pytest.importorskip("mitiq")
    service = serve()
    settings = {"search.initial": 1, "search.iterations": 1, "mitigation.methods": ["readout"]}
    settings |= {"mitigation.calibration_shots": 20_000, "mitigation.calibrate_in_job": False}
    start(tmp_path, settings, detach=True)
    service.ago = timedelta(5)
    service.drain()
    service.ago = timedelta()
    # The plan has one calibration, and a second one passes its margin.
    assert "accepted price" in resume(tmp_path).message
    status = resume(tmp_path, yes=True)
    assert_right(status)
    calibrated = {job.round for job in status.jobs if "calibration" in job.shots_by_purpose}
    assert calibrated == {0, 1}


def test_tasks_queue_on_a_paused_device_and_say_what_they_wait_for(serve, tmp_path):
    service = serve()
    service.status, service.held = "PAUSED", True
    end = "2027-01-04T03:15:00Z"
    service.status_reason = {"reason": "OUTSIDE_AVAILABILITY_WINDOW", "estimatedEndAt": end}
    assert start(tmp_path, detach=True).state == "waiting"
    assert resume(tmp_path, detach=True).jobs[0].detail == (
        "position 1; the device is paused (outside availability window) until Monday 03:15 UTC"
    )
    service.held = False
    assert_right(resume(tmp_path))


@pytest.mark.parametrize(
    ("now", "until"),
    [
        ("2027-01-04T09:00", None),
        ("2027-01-04T15:29:59.5", None),
        ("2027-01-04T15:30", "Tuesday 09:00"),
        ("2027-01-08T16:00", "Saturday 22:00"),
        ("2027-01-10T01:00", None),
        ("2027-01-10T03:00", "Monday 09:00"),
    ],
)
def test_windows_say_when_a_closed_device_opens(now, until):
    document = braket_devices.document("iqm")
    hours = [window("Weekdays", "09:00:00", "15:29:59"), window("Saturday", "22:00", "02:00")]
    document["service"]["executionWindows"] = hours
    answer = {"deviceStatus": "ONLINE", "deviceCapabilities": json.dumps(document)}
    device, moment = Description("Pebble", answer), datetime.fromisoformat(f"{now}Z")
    assert device.delay(moment) == (f"the device is closed until {until} UTC" if until else "")
    assert device.windows() == "Weekdays 09:00-15:29; Saturday 22:00-02:00 UTC."


def test_check_submits_nothing_and_saves_a_document_that_rehearses(serve, tmp_path):
    service, saved = serve(), tmp_path / "saved.json"
    service.spending_limit = 500
    options = {"device": tmp_path / "device.toml", "overrides": TWO_TRIALS}
    report = bvqpco_hw.check("heat-small", save=saved, **options)
    assert report.ok
    assert (report.payer.name, report.payer.usd_left) == (f"AWS account {service.account}", 500)
    subjects = [finding.subject for finding in report.findings]
    assert subjects == ["credentials", "quota", "device", "windows", "results", "campaign"]
    assert (service.jobs, service.buckets) == ({}, {"amazon-braket-tests": {}})
    assert start(tmp_path, {"profile.capabilities": str(saved)}).state == "finished"


@pytest.mark.parametrize(
    ("change", "subject", "fix"),
    [
        ({"outage": "expired"}, "connection", "aws sso login"),
        ({"status": "OFFLINE"}, "device", "another device"),
        ({"spending_limit": 0.25}, "quota", "Raise it"),
        ({"spending_limit": 500, "spending_period": (-9, -2)}, "quota", "its period"),
        ({"spending_limit": 500, "spending_period": (2, 9)}, "quota", "its period"),
        ({"forbidden": {"amazon-braket-tests"}}, "results", "s3:GetObject"),
        ({"buckets": {}}, "results", "Create the S3 bucket"),
    ],
)
def test_check_names_the_fix_for_each_failure(serve, tmp_path, change, subject, fix):
    vars(serve()).update(change)
    report = bvqpco_hw.check(device=tmp_path / "device.toml")
    [failure] = [finding for finding in report.findings if not finding.ok]
    assert failure.subject == subject and fix in failure.detail


def test_check_counts_the_tasks_that_are_ahead(serve, connect, tmp_path):
    serve().held = True
    for key in "abc":
        connect().submit(make_job(key=key))
    report = bvqpco_hw.check("heat-small", device=tmp_path / "device.toml", overrides=TWO_TRIALS)
    assert (report.plan.waits, report.plan.queue_length) == (1, 3)


def test_check_does_not_create_the_default_bucket(serve, connect):
    service = serve()
    results = connect(s3_uri=None).check()[-1]
    assert results.ok and "will create" in results.detail
    assert list(service.buckets) == ["amazon-braket-tests"]
