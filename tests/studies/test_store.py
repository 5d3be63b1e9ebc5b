"""Folders written by earlier releases must keep working. Do not regenerate their dumps."""

import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import bvqpco_hw as api
from tests.support.studies import TINY

DATA = Path(__file__).parent / "data"


def restore(folder, changes="", number=1):
    with closing(sqlite3.connect(folder / "study.sqlite")) as connection:
        connection.executescript((DATA / f"format-{number}.sql").read_text() + changes)


@pytest.mark.parametrize(("number", "done"), [(1, 3), (2, 2)])
def test_an_earlier_study_resumes_and_its_file_still_names_its_cells(tmp_path, number, done):
    restore(tmp_path, number=number)
    before = api.study_status(tmp_path)
    assert [cell.state for cell in before.cells] == ["done"] * done + ["pending"] * (4 - done)
    resumed = api.resume_study(tmp_path)
    assert before.versions["bvqpco-hw"] == "0.1.0"
    assert resumed.versions["bvqpco-hw"] == f"0.1.0, {api.__version__}"
    assert resumed.cells[:done] == before.cells[:done]
    assert [cell.state for cell in resumed.cells] == ["done"] * 4
    assert api.study(tomllib.loads(TINY), out=tmp_path).cells == resumed.cells


def test_a_later_format_is_refused(tmp_path):
    restore(tmp_path, "UPDATE meta SET value = '99' WHERE key = 'format';")
    with pytest.raises(api.InputError, match="has format 99"):
        api.study_status(tmp_path)
