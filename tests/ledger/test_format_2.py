"""Runs that the format-2 release stopped in mid-trial. `data/format-2.toml` says where."""

import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.ledger.payloads import Payloads
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.tasks.optimize import Optimize

DATA = Path(__file__).parent / "data"
COMMANDS = tomllib.loads((DATA / "format-2.toml").read_text())
# Each trial's state, the jobs, and the standard error with which that release ended the last trial.
STORED = {
    "refinement": (["done", "running"], 18, 2.6e-7),
    "own-ansatz": (["running"], 4, 0.012),
    "copies": (["running"], 3, 0.0049),
    "adagrad": (["running"], 13, 0.020),
}


@pytest.fixture(params=list(STORED))
def name(request, tmp_path):
    if request.param == "copies":
        pytest.importorskip("qiskit_aer")
        pytest.importorskip("mitiq")
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript((DATA / f"format-2-{request.param}.sql").read_text())
    return request.param


def test_it_opens_and_its_trial_asks_for_the_batch_whose_counts_are_stored(name, tmp_path):
    with open_run(tmp_path) as run:
        status, ledger = run.status, run.ledger
        assert ledger.get("format") == 2
        assert ([trial.state for trial in status.trials], len(status.jobs)) == STORED[name][:2]
        counted = sum(table.sum() for job in run.jobs() for table in job.counts)
        assert counted == status.usage.shots * status.copies
        stored = Payloads(ledger).batches(ledger.get("rounds") - 1)[-1].asked
        work, record = Optimize(run.campaign, {}), status.trials[-1]
        with closing(Setup(work, state=ledger.get("backend_state"))) as setup:
            again = setup.trial(record, state=ledger.trial_state(record.index)).ask()
    assert [r.template for r in again] == [r.template for r in stored]
    for new, old in zip(again, stored, strict=True):
        np.testing.assert_allclose(new.angles, old.angles, atol=1e-9)
        np.testing.assert_allclose(new.constants, old.constants, atol=1e-6)


def test_the_command_that_began_it_finds_it_and_ends_it(name, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(DATA)
    tables = dict(COMMANDS[name])
    device = tables.pop("device")
    overrides = {f"{table}.{key}": v for table, keys in tables.items() for key, v in keys.items()}
    before = api.status(tmp_path)
    after = api.run("heat-small", device=device, overrides=overrides, out=tmp_path)
    assert after.state == "finished"
    assert after.jobs[: len(before.jobs)] == before.jobs
    assert after.trials[: len(before.trials) - 1] == before.trials[:-1]
    assert after.trials[-1].sem < 10 * STORED[name][2]
    for trial in after.trials:
        assert trial.converged
        assert abs(trial.cost - trial.classical_cost) < 4 * np.hypot(
            trial.sem, trial.systematic or 0
        )


@pytest.mark.parametrize("name", ["refinement"], indirect=True)
def test_it_resumes_from_its_folder_alone(name, tmp_path):
    first, second = api.resume(tmp_path).trials
    assert first.cost == pytest.approx(21.092433235463194, abs=1e-12)
    assert second.cost == pytest.approx(second.classical_cost, abs=second.bound)
