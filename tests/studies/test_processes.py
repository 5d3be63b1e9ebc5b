"""Real workers, real signals and a real lock."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

import bvqpco_hw as api
from tests.support.studies import numbers, write_springs

# The cells of the second fate wait for as long as the file "hold" exists.
HELD = """
seeds = 2
at = {{ k = 2.0 }}
repeat = 2
set.problem.options.signals = '{folder}'
axes.problem.options.fate = ["", "wait"]
"""


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def is_gone(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] in ("", "Z")


@contextmanager
def held_study(file, out):
    """Start the command, and give it and its worker once that is in the middle of a cell."""
    (file.parent / "hold").touch()
    words = ["-m", "bvqpco_hw", "study", file, "--out", out, "--workers", "1", "--json"]
    with subprocess.Popen([sys.executable, *words], stdout=subprocess.PIPE) as driver:
        try:
            (mark,) = wait_for(lambda: list(file.parent.glob("held-*")))
            yield driver, int(mark.name.removeprefix("held-"))
        finally:
            driver.kill()
            for path in (file.parent / "hold", *file.parent.glob("held-*")):
                path.unlink(missing_ok=True)


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    folder = tmp_path_factory.mktemp("held")
    file = write_springs(folder, HELD.format(folder=folder))
    return file, api.study(file, out=folder / "undisturbed", workers=1)


def test_two_workers_give_the_numbers_of_one_from_a_script_without_a_main_guard(mixed, tmp_path):
    file, alone = mixed
    script = tmp_path / "script.py"
    script.write_text(f"import bvqpco_hw\nbvqpco_hw.study({str(file)!r}, out='out', workers=2)")
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    shared = api.study_status(tmp_path / "out")
    assert {cell.state for cell in shared.cells} == {"done"}
    assert len({cell.worker for cell in shared.cells}) == 2
    assert numbers(shared) == numbers(alone)


def test_a_killed_workers_cell_runs_again(held, tmp_path):
    file, undisturbed = held
    with held_study(file, tmp_path) as (driver, worker):
        assert api.study_status(tmp_path).state == "running"
        for second_driver in (
            lambda: api.study(file, out=tmp_path),
            lambda: api.resume_study(tmp_path),
        ):
            with pytest.raises(api.InputError, match="Another process is running"):
                second_driver()
        os.kill(worker, signal.SIGKILL)
        (file.parent / "hold").unlink()
        assert json.loads(driver.stdout.read())["state"] == "finished"
        assert driver.wait() == 0
    assert numbers(api.study_status(tmp_path)) == numbers(undisturbed)


def test_a_killed_driver_takes_its_workers_along_and_resumes(held, tmp_path):
    file, undisturbed = held
    with held_study(file, tmp_path) as (driver, worker):
        driver.kill()
        wait_for(lambda: is_gone(worker))
    killed = api.study_status(tmp_path)
    assert (killed.state, killed.reason) == ("stopped", "killed")
    resumed = api.resume_study(tmp_path, workers=1)
    assert [cell.worker == f"process {worker}" for cell in resumed.cells] == [1, 1, 0, 0]
    assert numbers(resumed) == numbers(undisturbed)


def test_ctrl_c_stops_cleanly(held, tmp_path):
    with held_study(held[0], tmp_path) as (driver, worker):
        driver.send_signal(signal.SIGINT)
        printed = json.loads(driver.stdout.read())
        assert driver.wait() == 1
        assert is_gone(worker)
    assert printed["reason"] == api.study_status(tmp_path).reason == "interrupted"
    assert [cell["state"] for cell in printed["cells"]] == ["done", "done", "pending", "pending"]


def test_failed_cells_are_recorded_and_the_rest_go_on(tmp_path):
    file = write_springs(tmp_path, HELD.format(folder=tmp_path))
    overrides = {"seeds": 1, "axes.problem.options.fate": ["die", "raise", ""]}
    result = api.study(file, out=tmp_path / "out", workers=1, overrides=overrides)
    died, raised, sound = result.cells
    assert (died.state, raised.state, sound.state) == ("failed", "failed", "done")
    assert "died 3 times" in died.message and len(list(tmp_path.glob("died-*"))) == 3
    assert "the coupon cracked" in raised.message
    assert (result.state, result.groups[0].failed, result.groups[0].bias) == ("finished", 1, None)


def test_status_shows_a_study_without_the_heavy_libraries(mixed):
    words = ["-X", "importtime", "-m", "bvqpco_hw", "status", mixed[1].folder]
    shown = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=True)
    assert "10 of 10 cells done" in shown.stdout and "aer-depolarizing" in shown.stdout
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pennylane", "torch", "qiskit", "ray", "pandas", "scipy.stats"}
