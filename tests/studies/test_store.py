"""A folder written by the first release must keep working. Do not regenerate its dump."""

import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import bvqpco_hw as api
from tests.support.studies import TINY

DUMP = Path(__file__).parent / "data" / "format-1.sql"


def restore(folder, changes=""):
    with closing(sqlite3.connect(folder / "study.sqlite")) as connection:
        connection.executescript(DUMP.read_text() + changes)


def test_a_format_1_study_resumes_and_its_file_still_names_its_cells(tmp_path):
    restore(tmp_path)
    before = api.study_status(tmp_path)
    assert [cell.state for cell in before.cells] == ["done", "done", "done", "pending"]
    resumed = api.resume_study(tmp_path)
    assert (resumed.cells[:3], resumed.cells[3].state) == (before.cells[:3], "done")
    assert api.study(tomllib.loads(TINY), out=tmp_path).cells == resumed.cells


def test_a_later_format_is_refused(tmp_path):
    restore(tmp_path, "UPDATE meta SET value = '99' WHERE key = 'format';")
    with pytest.raises(api.InputError, match="has format 99"):
        api.study_status(tmp_path)
