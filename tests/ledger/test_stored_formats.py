import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.cli.main import app
from bvqpco_hw.ledger.phrases import format_version
from bvqpco_hw.ledger.stored_run import open_run

VERSION = api.__version__


@pytest.fixture
def format_1(tmp_path):
    """A detached run with one trial done, and a job outstanding in the next one's training."""
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript((Path(__file__).parent / "data" / "format-1.sql").read_text())
    return tmp_path


def test_a_format_1_folder_can_be_read(format_1):
    with open_run(format_1) as run:
        assert run.status.state == "waiting"
        assert [trial.state for trial in run.status.trials] == ["done", "running"]
        assert run.result(0).cost == run.status.best.cost == pytest.approx(21.0902736)
        assert run.campaign.vqls.shots == 40_000
        counted = sum(table.sum() for job in run.jobs() for table in job.counts or ())
        assert counted == run.status.usage.shots == 46_354


def test_an_earlier_run_says_which_version_made_it(format_1):
    assert api.status(format_1).version == "0.1.0"
    summary = CliRunner().invoke(app, ["status", str(format_1)]).stdout
    assert f"Made by bvqpco-hw 0.1.0: an earlier version than this one, {VERSION}" in summary


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        (VERSION, f"bvqpco-hw {VERSION}"),
        (f"0.1.0, {VERSION}", f"bvqpco-hw 0.1.0 and {VERSION}: partly by an earlier version"),
        ("0.100.0", "bvqpco-hw 0.100.0: a later version"),
    ],
)
def test_versions_in_words(stored, words):
    assert format_version(stored).removesuffix(f" than this one, {VERSION}") == words


def test_a_format_1_folder_resumes_in_the_middle_of_training(format_1):
    before, after = api.status(format_1), api.resume(format_1)
    assert (after.state, after.version) == ("finished", f"0.1.0, {VERSION}")
    assert (after.trials[0], after.jobs[:11]) == (before.trials[0], before.jobs[:11])
    resumed = after.trials[1]
    assert resumed.converged
    assert resumed.cost == pytest.approx(resumed.classical_cost, abs=4 * resumed.sem)


def test_the_command_that_began_a_format_1_run_still_finds_it_under_new_defaults(format_1):
    changes = {"vqls.train_on": "device", "vqls.shots": 40_000, "readout.shots": 5000}
    changes |= {"problem.steps": 2, "search.initial": 1, "search.iterations": 1}
    arguments = {"device": "lightning-shots", "out": format_1, "detach": True}
    with pytest.raises(api.InputError, match="another run"):
        api.run("heat-small", overrides=changes | {"readout.method": "grouped"}, **arguments)
    assert len(api.run("heat-small", overrides=changes, **arguments).jobs) > 12
    with open_run(format_1) as run:
        assert run.ledger.get("format") == 3
        assert run.campaign.readout.method == "interference"
        assert run.campaign.mitigation.decay == "reported"
