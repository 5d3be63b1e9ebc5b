"""A format-1 run whose mitigated job has ended, with a decay deeper than that format undid."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import bvqpco_hw as api
from bvqpco_hw.ledger.payloads import Payloads
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.tasks.optimize import Optimize

pytest.importorskip("mitiq")


@pytest.fixture
def folder(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript((Path(__file__).parent / "data" / "format-1.sql").read_text())
    return tmp_path


def test_it_ends_with_the_results_that_format_1_gave(folder):
    trials = api.resume(folder).trials
    assert [trial.cost for trial in trials] == pytest.approx([14.4625391, 14.4867564], abs=1e-6)
    assert [trial.sem for trial in trials] == pytest.approx([0.00680076, 0.00689805], rel=0.01)
    assert [trial.systematic for trial in trials] == [None, None]


def test_its_later_batches_are_expanded_as_its_first_was(folder):
    with open_run(folder) as run, closing(Setup(Optimize(run.campaign, {}))) as setup:
        batch = Payloads(run.ledger).batches(0)[-1]
        assert setup.needs_calibration
        stored, again = (
            [(r.template, r.fold, r.shots.tolist()) for r in sent]
            for sent in (batch.sent, setup.expand(batch.asked))
        )
    assert again == stored
