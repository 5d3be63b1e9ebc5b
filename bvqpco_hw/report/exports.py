"""Exports of a run folder or a study folder: tables, raw counts and circuits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Result
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.report import raw, tables
from bvqpco_hw.report.files import replacing
from bvqpco_hw.studies.store import holds_study

if TYPE_CHECKING:
    import pandas

_OF_RUNS = ("trials", "best", "front", "earlier", "counts", "circuits")
_OF_STUDIES = {"cells": tables.tabulate_cells, "groups": tables.tabulate_groups}
_OF_DESIGNS = {
    "trials": tables.tabulate_trials,
    "best": tables.tabulate_best,
    "front": tables.tabulate_front,
    "earlier": tables.tabulate_earlier,
}
_INDEX = "circuits.csv"


@dataclass(frozen=True)
class Export(Result):
    """What an export wrote."""

    what: str
    """The table: one of those that `export` lists."""
    path: str | None
    """The CSV file, or the folder of circuits; None for an open file."""
    rows: int
    """The table's rows, without its header."""


def choose_table(folder: Path, what: str | None) -> str:
    """Check the name of a table, or give the folder's main one."""
    kind, known = ("study", tuple(_OF_STUDIES)) if holds_study(folder) else ("run", _OF_RUNS)
    if what is not None and what not in known:
        raise InputError(f"A {kind} has no '{what}' to export. {suggest(what, known)}")
    return what or known[0]


@contextmanager
def open_table(folder: Path, what: str) -> Iterator[tables.Rows]:
    """Give a table, whose rows can be read inside the `with` block."""
    if what in _OF_STUDIES:
        from bvqpco_hw.studies.status import study_status

        yield _OF_STUDIES[what](study_status(folder))
        return
    with open_run(folder) as run:
        if what == "circuits":
            raise InputError("Circuits are many files. Name a folder for them with --out.")
        if what == "counts":
            yield raw.tabulate_counts(run)
        else:
            design = (run.ledger.get("campaign")["problem"] or {}).get("design", ())
            yield _OF_DESIGNS[what](run.status, [k for k in design if k != "constraints"])


def export(folder: str | Path, out: str | Path | TextIO, *, what: str | None = None) -> Export:
    """Write a table as CSV, to a path or an open file; or the circuits, to the folder `out`.

    Args:
        folder: A run folder or a study folder.
        out: A CSV file's path, an open text file, or a folder for circuits.
        what: For a run, "trials" (the default), "best", "front", "earlier", "counts" or "circuits".
            For a study, "cells" (the default) or "groups".
    """
    folder, what = Path(folder), choose_table(Path(folder), what)
    if not isinstance(out, str | Path):
        with open_table(folder, what) as table:
            return Export(what, None, table.write(out))
    if what == "circuits":
        with open_run(folder) as run:
            count = _save(raw.tabulate_circuits(run, Path(out)), Path(out) / _INDEX)
    else:
        with open_table(folder, what) as table:
            count = _save(table, Path(out))
    return Export(what, str(out), count)


def dataframe(folder: str | Path, *, what: str | None = None) -> "pandas.DataFrame":
    """Give the table that `export` writes, with its text as it is.

    Args:
        folder: A run folder or a study folder.
        what: The table, as for `export`.
    """
    import pandas

    with open_table(Path(folder), choose_table(Path(folder), what)) as table:
        frame = pandas.DataFrame(table.rows, columns=table.columns)
    # A column without any value is of numbers, as it would be when read from the CSV.
    return frame.astype({name: float for name in frame if frame[name].isna().all()})


def _save(table: tables.Rows, path: Path) -> int:
    with (
        replacing(path, table.mark) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        return table.write(file)
