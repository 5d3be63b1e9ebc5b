"""Format 2 gave all of a circuit's quantities one decay, and its runs and studies keep to that."""

import sqlite3
from contextlib import closing
from pathlib import Path

import bvqpco_hw as api
from bvqpco_hw.campaign.earlier_defaults import as_format_2
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.studies.layout import _identify

STORED = Path(__file__).parents[1] / "ledger" / "data" / "format-2-copies.sql"


def test_a_stored_run_keeps_one_decay(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as connection:
        connection.executescript(STORED.read_text())
    with open_run(tmp_path) as run:
        assert run.campaign.mitigation.measures_decay and not run.campaign.mitigation.per_quantity


def test_a_stored_cell_keeps_its_name_and_a_new_one_gets_another():
    campaign = api.load_campaign("heat-small", overrides={"mitigation.methods": ["readout", "zne"]})
    old, new = (_identify(c, {"command": "run"}, {}) for c in (as_format_2(campaign), campaign))
    assert old == "f8a5d2d235defb0f" != new
