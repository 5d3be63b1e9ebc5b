import io
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.cli.interaction import consent
from bvqpco_hw.cli.main import app
from bvqpco_hw.ledger.records import Best
from tests.support import fake_queue
from tests.support.small_runs import SMALL, as_flags

AT = ["--at", "l=2.9", "--at", "alpha=0.279"]
QUEUED = ["run", "heat-small", "--device", "queue.toml", "--out", "run", *as_flags(SMALL)]
USAGE = {"shots", "samples", "circuits", "jobs", "qpu_seconds", "usd"}
REFERENCE = Path(__file__).parents[1] / "problems" / "kinds" / "data" / "heat-reference.json"


@pytest.fixture(autouse=True)
def service(monkeypatch, tmp_path):
    monkeypatch.delenv("BVQPCO_TRACEBACK", raising=False)
    return fake_queue.install(monkeypatch, tmp_path)


def invoke(*words, status=0):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(*words, status=0):
    return json.loads(invoke(*words, "--json", status=status).stdout)


def test_a_campaign_from_init_to_status():
    invoke("init", "heat-small")
    ran = as_json("run", "heat-small.toml", "--device", "lightning-shots", *as_flags(SMALL))
    assert (ran["state"], ran["trained_on"]) == ("finished", "simulator")
    assert ran["measured_on"] == "lightning-shots"
    assert invoke("--version").stdout == f"bvqpco-hw {ran['version']}\n"
    assert {"design", "cost", "sem"} <= set(ran["best"])
    assert [trial["state"] for trial in ran["trials"]] == ["done"] * 3
    assert set(ran["usage"]) == USAGE
    assert as_json("status", ran["folder"]) == as_json("resume", ran["folder"]) == ran
    summary = invoke("status", ran["folder"]).stdout
    for phrase in ("Recommended design", "classical check", "measured on lightning-shots"):
        assert phrase in summary


def test_evaluate_matches_the_reference_costs():
    for case in json.loads(REFERENCE.read_text()).values():
        Path("case.toml").write_text(case["campaign"])
        for point in case["costs"]:
            at = ["--at", f"l={point['l']}", "--at", f"alpha={point['alpha']}"]
            [found] = as_json("evaluate", "case.toml", *at)["evaluations"]
            assert found["cost"] == pytest.approx(point["cost"], abs=1e-5)


def test_solve_gives_the_signed_solution_or_exits_with_1():
    rng = np.random.default_rng(0)
    matrix, rhs = rng.normal(size=(7, 7)) + 4 * np.eye(7), rng.normal(size=7)
    np.save("a.npy", matrix)
    np.save("b.npy", rhs)
    solved = as_json("solve", "a.npy", "b.npy")
    assert solved["solution"] == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-6)
    assert len(solved["sem"]) == 7
    stuck = invoke("solve", "a.npy", "b.npy", "--set", "vqls.layers=0", status=1)
    assert "did not converge" in stuck.stdout and "did not converge" in stuck.stderr


def test_plan_has_its_fields():
    plan = as_json("plan", "heat", "--device", "lightning-shots", "--set", "readout.shots=1e5")
    assert (plan["qubits"], plan["trials"], plan["usage"]["shots"]) == (5, 30, 3_000_000)
    assert min(plan["circuits_per_cost"], plan["two_qubit_gates"], plan["expected_sem"]) > 0


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["devices"], "aer-fez"),
        (["plan", "heat-small"], "Expected standard error"),
        (["bounds", "heat-small", *AT, "--cost", "1e-4"], "Condition number"),
        (["evaluate", "heat-small", *AT, "--repeat", "2"], "Mean of 2"),
        (["calibrate", "--device", "lightning-shots", "--shots", "1e3"], "1,000 shots"),
    ],
)
def test_a_command_prints_a_summary_or_one_object(words, phrase):
    assert phrase in invoke(*words).stdout
    assert as_json(*words)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "haet"], "Did you mean 'heat'"),
        (["run", "heat", "--device", "lightening"], "Did you mean 'lightning'"),
        (["run", "heat", "--set", "redout.shots=5"], "Did you mean 'readout'"),
        (["run", "heat", "--set", "readout.shots=0"], "readout.shots"),
        (["run", "heat", "--set", "readout.shots="], "readout.shots"),
        (["run", "heat", "--set", "readout.shots"], "NAME=VALUE"),
        (["run", "heat", "--set", "device.sampeld=true"], "Did you mean 'sampled'"),
        (["run", "heat", "--set", "problem.dt=nan"], "dt"),
        (["run", "heat", "--set", "design.l=4,2"], "reversed"),
        (["run", "heat", "--set", "problem.dt.x=1"], "not a table"),
        (["run", "heat", "--set", "budget.max_usd=-1"], "max_usd"),
        (["run", "heat", "--seed", "-1"], "seed"),
        (["run", "heat-small", "--device", "queue.toml"], "--yes"),
        (["evaluate", "heat", "--at", "l=3"], "alpha"),
        (["evaluate", "heat", *AT, "--at", "l=3"], "twice"),
        (["evaluate", "heat", *AT, "--repeat", "0"], "repeat"),
        (["solve", "a.mtx", "b.mtx"], "a.mtx"),
        (["calibrate"], "nothing to calibrate"),
        (["status", "nowhere"], "not a run folder"),
        (["init", "haet"], "Did you mean 'heat'"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(words, cause):
    result = invoke(*words, "--json", status=2)
    assert cause in result.stderr.splitlines()[-1]
    assert cause in json.loads(result.stdout)["error"]
    assert list(Path().iterdir()) == [Path("queue.toml")]


def test_exit_statuses_of_a_run_that_stops(service):
    assert as_json(*QUEUED, "--yes", "--set", "budget.max_usd=2.5")["reason"] == "budget"
    service.faults["submit"].append(DeviceUnavailable("The device is offline."))
    paused = invoke("resume", "run", "--set", "budget.max_usd=none", status=1)
    assert "offline" in paused.stderr and "bvqpco resume run" in paused.stderr
    service.held = True
    invoke("resume", "run", "--detach")
    assert "job-1" in invoke("status", "run").stdout
    assert as_json("cancel", "run")["state"] == "stopped"


def test_an_unexpected_error_is_one_line_unless_a_traceback_is_asked_for(service, monkeypatch):
    service.faults["submit"].extend([KeyError("odd")] * 2)
    last_line = invoke(*QUEUED, "--yes", status=1).stderr.splitlines()[-1]
    assert "Unexpected KeyError" in last_line and "bvqpco resume run" in last_line
    monkeypatch.setenv("BVQPCO_TRACEBACK", "1")
    with pytest.raises(KeyError):
        invoke("resume", "run")


@pytest.mark.parametrize(("answer", "accepted"), [("y\n", True), ("\n", False), ("", False)])
def test_a_terminal_is_shown_the_price_and_asked(monkeypatch, capsys, answer, accepted):
    terminal = io.StringIO(answer)
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)
    plan = api.plan("heat-small", device="queue.toml")
    assert consent(False)(plan) is accepted
    assert f"${plan.usage.usd:,.2f}" in capsys.readouterr().err


def test_markup_in_a_name_stays_text():
    name = "[bold red]x[/] :smile:"
    assert name in invoke(*QUEUED, "--yes", "--set", f"profile.name={name}").stdout


def test_json_has_no_nan_or_infinity():
    data = Best({"l": 1.0}, float("nan"), float("inf"), "trial").to_json()
    assert (data["cost"], data["sem"]) == (None, None)


def test_a_path_out_of_reach_is_bad_input(monkeypatch):
    def deny(folder):
        raise PermissionError(13, "Permission denied", str(folder))

    monkeypatch.setattr("bvqpco_hw.cli.campaigns.holds_study", deny)
    assert "Cannot use theirs: Permission denied" in as_json("status", "theirs", status=2)["error"]
