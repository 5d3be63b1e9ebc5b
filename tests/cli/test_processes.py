"""Real processes, real signals and a real lock."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import bvqpco_hw as api
from tests.support.forks import Forked
from tests.support.small_runs import SMALL, as_flags, contents

TRAINED = SMALL | {"vqls.train_on": "device", "vqls.shots": 200_000, "search.repeats": 2}
HEAVY = {"numpy", "scipy", "pennylane", "ax", "torch", "qiskit", "braket", "mitiq", "pandas"}

# Runs the command, and sends itself a signal just after the nth statement that stores a job.
SIGNALLED = """
import os, sys
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.cli.main import main
number, left, put_job = int(sys.argv.pop(1)), int(sys.argv.pop(1)), Ledger.put_job
def put_and_signal(self, job):
    global left
    # With so small a cache, the open transaction has already reached the file.
    self.execute("PRAGMA cache_size = 1")
    put_job(self, job)
    left -= 1
    if left == 0:
        os.kill(os.getpid(), number)
Ledger.put_job = put_and_signal
main()
"""
CHATTY_PROBLEM = """
import os
from bvqpco_hw import DesignProblem
print("from Python")
os.write(1, b"from C")
problem = DesignProblem(
    matrix=[[2, 1], [0, 1]],
    rhs=[1, 1],
    outputs={"x": [0, 1]},
    objective=lambda outputs, design: outputs["x"] * design["a"],
)
"""


def python(*words):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)


def signalled(number, statements, *words):
    libraries = ["scipy.stats"]
    return Forked("-c", SIGNALLED, number.value, statements, *words, libraries=libraries).wait()


def run_words(folder):
    return ["run", "heat-small", "--device", "lightning-shots", "--out", folder, *as_flags(TRAINED)]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    return api.run("heat-small", out=folder, device="lightning-shots", overrides=TRAINED)


def assert_resumes_to(undisturbed, folder):
    resumed = api.resume(folder)
    assert resumed.state == "finished"
    assert (resumed.trials, resumed.best) == (undisturbed.trials, undisturbed.best)
    assert resumed.usage == undisturbed.usage


def test_sigkill_at_every_step_of_a_job_changes_no_result(tmp_path, undisturbed):
    for statements in (1, 2, 2, 3, 4, 5, 6, 12):
        killed = signalled(signal.SIGKILL, statements, *run_words(tmp_path))
        assert killed.returncode == -signal.SIGKILL, killed.stderr
        assert api.status(tmp_path).reason == "killed"
    assert_resumes_to(undisturbed, tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_cleanly_and_says_how_to_resume(tmp_path, undisturbed, number):
    stopped = signalled(number, 10, *run_words(tmp_path), "--json")
    assert stopped.returncode == 1
    assert f"bvqpco resume {tmp_path}" in stopped.stderr and "Traceback" not in stopped.stderr
    assert json.loads(stopped.stdout)["reason"] == "interrupted"
    assert_resumes_to(undisturbed, tmp_path)


def test_a_second_process_is_refused_while_status_still_answers(tmp_path, undisturbed):
    # The fourth statement is outside any transaction, so readers are not held up.
    words = ["-c", SIGNALLED, str(signal.SIGSTOP.value), "4", *run_words(str(tmp_path))]
    first = subprocess.Popen([sys.executable, *words])
    try:
        while not any(tmp_path.glob("ledger.sqlite")) or not any(
            job.state == "queued" for job in api.status(tmp_path).jobs
        ):
            assert first.poll() is None
            time.sleep(0.2)
        assert api.status(tmp_path).state == "running"
        second = python("-m", "bvqpco_hw", "resume", tmp_path)
        assert (second.returncode, "Another process" in second.stderr) == (2, True)
    finally:
        first.kill()
        first.wait()
    assert_resumes_to(undisturbed, tmp_path)


@pytest.mark.parametrize(
    ("words", "allowed"),
    [
        (["--help"], set()),
        (["status", "FOLDER"], set()),
        (["devices"], {"numpy"}),
        (["run", "heat", "--set", "vqls.shot=1"], {"numpy", "scipy"}),
    ],
)
def test_quick_commands_load_nothing_heavy(undisturbed, words, allowed):
    folder = Path(undisturbed.folder)
    before = contents(folder)
    words = [folder if word == "FOLDER" else word for word in words]
    result = python("-X", "importtime", "-m", "bvqpco_hw", *words)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == (2 if "run" in words else 0)
    assert "typer" in imported and imported & HEAVY <= allowed
    assert contents(folder) == before


def test_what_a_problem_prints_stays_out_of_the_json(tmp_path):
    (tmp_path / "chatty.py").write_text(CHATTY_PROBLEM)
    campaign = tmp_path / "chatty.toml"
    campaign.write_text(
        '[problem]\nkind="python"\nobject="chatty.py:problem"\n[design]\na=[1, 3]\n'
    )
    result = python("-m", "bvqpco_hw", "evaluate", campaign, "--at", "a=2", "--json")
    assert json.loads(result.stdout)["evaluations"][0]["cost"] == pytest.approx(2)
    assert "from Python" in result.stderr and "from C" in result.stderr


def test_a_name_outside_the_terminals_code_page_is_escaped(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    file = tmp_path / "\N{GREEK SMALL LETTER ALPHA}.toml"
    command = [sys.executable, "-m", "bvqpco_hw", "init", "heat", "--out", file]
    assert b"\\u03b1.toml" in subprocess.check_output(command)
