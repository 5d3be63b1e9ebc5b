"""Campaigns through each vendor's real client and stand-in: nothing lost, nothing paid twice."""

import json
import logging
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import bvqpco_hw
from tests.support.braket_stand_in import BraketStandIn
from tests.support.forks import Forked
from tests.support.ibm_stand_in import IbmStandIn

STAND_INS = {"ibm": IbmStandIn, "braket": BraketStandIn}
COMMAND = Path(sys.executable).with_name("bvqpco")
LIBRARIES = ["scipy.stats", "qiskit_ibm_runtime", "braket.pennylane_plugin"]
SHOTS = 4000
TINY = {"search.initial": 2, "search.iterations": 0, "readout.shots": SHOTS}
SEARCHING = TINY | {"search.initial": 3, "search.iterations": 2}


class Campaign:
    """`heat-small` in one run folder, on a stand-in."""

    def __init__(self, service, scratch):
        self.service = service
        self.folder = scratch / "run"
        self.device = scratch / "device.toml"
        self.device.write_text(service.profile)
        self.printed = ""

    def plan(self, settings=TINY):
        return bvqpco_hw.plan("heat-small", device=self.device, overrides=settings).usage

    def run(self, settings=TINY, **options):
        return bvqpco_hw.run(
            "heat-small",
            out=self.folder,
            device=self.device,
            overrides=settings,
            yes=True,
            **options,
        )

    def resume(self, **options):
        return bvqpco_hw.resume(self.folder, yes=True, **options)

    def command(self, *options, kill_at=None, accepted=True):
        """Start or resume with the installed command, or with one that is killed during a call."""
        if self.folder.exists():
            arguments = ["resume", self.folder]
        else:
            arguments = [
                "run",
                "heat-small",
                "--device",
                self.device,
                "--out",
                self.folder,
                "--yes",
            ]
            arguments += [f"--set={key}={value}" for key, value in TINY.items()]
        if kill_at:
            self.service.inject(kill_at, lambda: process.kill(), accepted=accepted)
            process = Forked("-m", "bvqpco_hw", *arguments, *options, libraries=LIBRARIES)
            ended = process.wait()
        else:
            ended = subprocess.run([COMMAND, *arguments, *options], capture_output=True, text=True)
        self.printed += ended.stdout + ended.stderr
        return ended

    def check_finished(self, status):
        """All trials are right, every billed shot is in a result, and none was bought twice."""
        self.service.drain()
        billed = self.service.billed
        assert status.state == "finished", status.message
        assert self.service.faults_left == 0 and not self.service.fates
        assert len(status.trials) == status.planned_trials
        for trial in status.trials:
            assert abs(trial.cost - trial.classical_cost) < 5 * trial.sem
        measured = sum(trial.shots for trial in status.trials)
        assert billed.shots == status.usage.shots == measured
        assert measured == pytest.approx(SHOTS * len(status.trials), rel=0.05)
        assert status.usage.usd == pytest.approx(billed.usd)
        paid = Counter(job.key for job in self.service.jobs.values() if job.bill.shots)
        assert set(paid.values()) == {1}


@pytest.fixture(params=STAND_INS)
def service(request, monkeypatch):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.001")
    with STAND_INS[request.param]() as stand_in:
        yield stand_in.attach(monkeypatch)


@pytest.fixture
def campaign(service, tmp_path, caplog, capfd):
    """Every scenario ends with a search for credentials in all that it wrote."""
    caplog.set_level(logging.INFO)
    campaign = Campaign(service, tmp_path)
    yield campaign
    logged = [record.getMessage() for record in caplog.get_records("call")]
    written = "".join([campaign.printed, *logged, *capfd.readouterr()]).encode()
    written += b"".join(path.read_bytes() for path in campaign.folder.rglob("*") if path.is_file())
    assert not [secret for secret in service.secrets if secret.encode() in written]


def assert_planned(plan, billed):
    for figure in ("shots", "qpu_seconds", "usd"):
        assert getattr(plan, figure) == pytest.approx(getattr(billed, figure), rel=0.05)


def test_a_whole_campaign_agrees_with_the_simulator_and_with_its_plan(campaign, service, tmp_path):
    service.queue_polls = 2
    plan = campaign.plan(SEARCHING)
    assert not service.jobs
    status = campaign.run(SEARCHING)
    campaign.check_finished(status)
    assert_planned(plan, service.billed)
    exact = bvqpco_hw.run("heat-small", out=tmp_path / "exact", overrides=SEARCHING)
    for measured, known in zip(status.trials[:3], exact.trials, strict=False):
        assert measured.design == known.design
        assert abs(measured.cost - known.cost) < 5 * measured.sem
    assert status.best.classical_cost == pytest.approx(exact.best.classical_cost, rel=0.01)


def test_detached_resumes_alone_drive_a_campaign(campaign, service):
    service.held = True
    status, rounds = campaign.run(SEARCHING, detach=True), 0
    while status.state == "waiting" and rounds < 10:
        submitted = len(service.jobs)
        assert campaign.resume(detach=True).state == "waiting"
        assert len(service.jobs) == submitted
        service.drain()
        status, rounds = campaign.resume(detach=True), rounds + 1
    campaign.check_finished(status)
    assert rounds == 3


def test_a_process_killed_at_every_step_loses_nothing_and_pays_once(campaign, service):
    for step, accepted in [("submit", False), ("submit", True), ("poll", True), ("fetch", True)]:
        killed = campaign.command(kill_at=step, accepted=accepted)
        assert killed.returncode == -signal.SIGKILL, killed.stderr
        assert bool(service.jobs) == accepted
    finished = campaign.command("--detach", "--json")
    assert json.loads(finished.stdout)["state"] == "finished"
    campaign.check_finished(bvqpco_hw.status(campaign.folder))


@pytest.mark.parametrize(
    ("fault", "accepted"), [(504, True), (504, False), (429, False), ("drop", True)]
)
def test_spoilt_calls_at_every_step_are_survived(campaign, service, fault, accepted):
    for step in ("submit", "poll", "fetch"):
        service.inject(step, fault, accepted=accepted)
    campaign.check_finished(campaign.run())


def test_a_failed_job_is_retried_and_one_cancelled_elsewhere_waits_for_consent(campaign, service):
    service.fates.extend(["failed", "cancelled"])
    assert "without your consent" in campaign.run().message
    bought = len(service.jobs)
    with pytest.raises(bvqpco_hw.InputError, match="--yes"):
        bvqpco_hw.resume(campaign.folder)
    assert len(service.jobs) == bought
    status = campaign.resume()
    campaign.check_finished(status)
    assert {job.state for job in status.jobs} == {"failed", "cancelled", "done"}


@pytest.mark.parametrize(
    ("outage", "words"), [("quota", "quota"), ("offline", "offline"), ("expired", "expired")]
)
def test_an_outage_pauses_the_campaign_and_says_why(campaign, service, outage, words):
    service.held = True
    campaign.run(TINY | {"search.iterations": 1}, detach=True)
    service.drain()
    service.held, service.outage = False, outage
    paused = campaign.resume()
    assert (paused.state, paused.reason) == ("stopped", "paused")
    assert words in paused.message.lower()
    service.outage = None
    campaign.check_finished(campaign.resume())


def test_cancel_empties_the_queue_and_the_campaign_can_go_on(campaign, service):
    service.held = True
    campaign.run(detach=True)
    assert bvqpco_hw.cancel(campaign.folder).state == "stopped"
    assert {job.state for job in service.jobs.values()} == {"cancelled"}
    service.held = False
    campaign.check_finished(campaign.resume())


def test_calibration_and_mitigation_are_planned_and_billed(campaign, service):
    pytest.importorskip("mitiq")
    settings = TINY | {"mitigation.methods": ["readout", "zne", "twirl"]}
    plan = campaign.plan(settings)
    status = campaign.run(settings)
    campaign.check_finished(status)
    assert_planned(plan, service.billed)
    assert service.billed.shots == pytest.approx(2 * SHOTS, rel=0.05)
    assert all(trial.raw_sem < trial.sem for trial in status.trials)


def test_the_budget_stops_the_campaign_in_time_and_can_be_raised(campaign, service):
    settings = TINY | {"search.iterations": 1}
    limit = 0.9 * campaign.plan(settings).usd
    stopped = campaign.run(settings | {"budget.max_usd": limit})
    service.drain()
    assert (stopped.state, stopped.reason) == ("stopped", "budget")
    assert stopped.best is not None and 0 < service.billed.usd <= limit
    campaign.check_finished(campaign.resume(overrides={"budget.max_usd": 2 * limit}))
