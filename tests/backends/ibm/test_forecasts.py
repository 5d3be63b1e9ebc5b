"""Bills above IBM's formula, waits in its queue, and the choice of a QPU."""

import json
import re

import pytest
from typer.testing import CliRunner

import bvqpco_hw
from bvqpco_hw.cli.main import app
from bvqpco_hw.errors import InputError
from tests.support.ibm_jobs import flipped, make_job, open_device, run_job
from tests.support.ibm_runs import FIVE_ROUNDS, ONE_ROUND, as_flags, plan, run

SHORT_JOBS = FIVE_ROUNDS | {"readout.shots": 4000}
MANY_ROWS = ONE_ROUND | {
    **{"vqls.train_on": "device", "vqls.refinements": 1, "vqls.iterations": 2},
    **{"vqls.shots": 20_000, "readout.shots": 4000, "search.repeats": 4},
}


@pytest.fixture(autouse=True)
def short_queue(service, clock):
    service.queue_seconds = 5


def assert_paused_in_time(service, status, planned):
    dearest = max(job.bill.usd for job in service.jobs.values())
    assert status.reason == "paused" and "accepted price" in status.message
    assert status.usage.usd == pytest.approx(service.billed.usd)
    assert service.billed.usd <= 1.25 * planned.usd + dearest


def test_bills_at_three_times_the_formula_pause_the_run_until_they_are_accepted(service, tmp_path):
    service.slowdown, folder = 3, tmp_path / "run"
    planned, status = plan(SHORT_JOBS).usage, run(folder, SHORT_JOBS)
    assert_paused_in_time(service, status, planned)
    assert len(service.jobs) == 1 and status.planned.usd == pytest.approx(planned.usd)
    assert status.forecast.usd == pytest.approx(3 * planned.usd, rel=0.03)
    shown = CliRunner().invoke(app, ["status", str(folder)]).stdout
    assert "planned $5.44 (3.4 QPU seconds), billed $16.32 (10.2 QPU seconds)" in shown
    with pytest.raises(InputError, match=re.escape(f"${status.forecast.usd:,.2f}")):
        bvqpco_hw.resume(folder)
    status = bvqpco_hw.resume(folder, yes=True)
    assert status.state == "finished" and service.billed.usd == pytest.approx(3 * planned.usd)


def test_jobs_split_every_300_rows_are_not_cut_off_and_pause_the_run(service, tmp_path):
    service.rows_per_sub_job = 300
    status = run(tmp_path / "run", MANY_ROWS)
    assert_paused_in_time(service, status, plan(MANY_ROWS).usage)
    assert all(job.state == "done" and job.bill.circuits > 300 for job in service.jobs.values())
    split = plan(MANY_ROWS | {"profile.billing.rows_per_sub_job": 300}).usage
    assert status.forecast.usd == pytest.approx(split.usd, rel=0.15)


def test_a_job_of_many_sub_jobs_is_left_to_finish_and_can_be_priced(service):
    service.rows_per_sub_job, service.queue_seconds = 300, None
    backend = open_device(billing={"rows_per_sub_job": 300})
    job = make_job(flipped(1, rows=3001))
    result = run_job(open_device(), job)
    assert result.usage.shots == 3001
    assert backend.price(job.requests).usd == pytest.approx(service.billed.usd)


@pytest.mark.parametrize("slowdown", [1, 3])
def test_a_round_of_many_jobs_is_not_all_sent_before_the_first_bill(service, tmp_path, slowdown):
    service.slowdown, service.queue_seconds = slowdown, 100
    settings = ONE_ROUND | {"search.repeats": 10, "readout.shots": 4000}
    settings |= {"profile.billing.max_executions": 4000, "profile.jobs_per_minute": 600}
    planned, status = plan(settings), run(tmp_path / "run", settings)
    assert planned.usage.jobs >= 10 and planned.waits == 2
    if slowdown == 1:
        assert status.state == "finished" and service.time.elapsed < 2 * (100 + 45)
    else:
        assert_paused_in_time(service, status, planned.usage)


def test_a_budget_that_will_not_do_is_named_at_once_with_one_that_would(service, tmp_path):
    service.slowdown, folder, heard = 1.2, tmp_path / "run", []

    def listen(progress):
        heard.extend([(len(service.jobs), progress.warning)] * bool(progress.warning))

    status = run(folder, SHORT_JOBS | {"budget.max_qpu_seconds": 18}, progress=listen)
    assert [jobs for jobs, _ in heard] == [1] and status.reason == "budget"
    assert service.billed.qpu_seconds <= 18 and any("--set" in line for line in status.warnings)
    key, value = re.search(r"--set (\S+)=(\d+)", heard[0][1]).groups()
    status = bvqpco_hw.resume(folder, overrides={key: int(value)})
    assert status.state == "finished" and not any("--set" in line for line in status.warnings)


def test_the_advice_says_how_many_trials_the_budget_covers(service, tmp_path):
    service.slowdown = 3
    settings = ONE_ROUND | {"search.iterations": 9, "readout.shots": 4000, "budget.max_usd": 70}
    (advice,) = (line for line in run(tmp_path / "run", settings).warnings if "--set" in line)
    assert 4 * service.billed.usd < 70 < 5 * service.billed.usd
    assert "search.iterations = 3" in advice


def test_plan_and_check_give_the_waits_that_the_run_then_makes(service, tmp_path):
    found = json.loads(CliRunner().invoke(app, ["check", *as_flags(MANY_ROWS), "--json"]).stdout)
    assert run(tmp_path / "run", MANY_ROWS).state == "finished"
    assert found["waits"] == found["plan"]["waits"] == plan(MANY_ROWS).waits == service.waits == 6
    assert (found["plan"]["queue_length"], found["plan"]["queue_seconds"]) == (3, 6 * 3 * 60)


@pytest.mark.parametrize(
    ("changes", "queues", "chosen"),
    [
        ({}, (612, 2), "ibm_quiet"),
        ({"budget.max_qpu_seconds": 70}, (612, 2), "ibm_busy"),
        ({"quota": 70}, (612, 2), "ibm_busy"),
        ({}, (3, 2), "ibm_quiet"),
        ({"readout.shots": 3_000_000}, (3, 2), "ibm_busy"),
    ],
)
def test_the_qpu_is_the_soonest_to_finish_of_those_that_fit(service, changes, queues, chosen):
    busy, quiet = service.devices.values()
    busy.queue_length, quiet.queue_length, quiet.rep_delay = *queues, 320e-6
    settings = FIVE_ROUNDS | changes
    service.instance.limit = settings.pop("quota", None)
    assert bvqpco_hw.check("heat-small", device="ibm", overrides=settings).device == chosen
