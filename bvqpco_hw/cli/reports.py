"""The commands that turn a run or a study into something to read, or into data."""

import io
import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bvqpco_hw as api
from bvqpco_hw.cli import options as shared
from bvqpco_hw.cli.output import Output, command
from bvqpco_hw.errors import InputError

Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder or a study folder.")]


@command
def report(
    folder: Folder,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="An .html file or a folder. By default, DIR.")
    ] = None,
    as_json: shared.Json = False,
) -> Output:
    """Write an HTML report, and its figures as SVG and PNG."""
    written = api.write_report(folder, out=out)
    summary = [f"Wrote {written.html}"]
    if figures := written.figures:
        summary.append(f"Wrote {len(figures) // 2} figures to {Path(figures[0]).parent}")
    return Output(written.to_json(), summary)


@command
def export(
    folder: Folder,
    what: Annotated[
        str | None,
        Option(
            metavar="TABLE",
            help="Of a run: trials (default), best, front, earlier, counts, circuits. "
            "Of a study: cells, groups.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="A CSV file, or a folder for circuits. By default, print."),
    ] = None,
    as_json: shared.Json = False,
) -> Output:
    """Export trials, study cells or raw counts as CSV, or circuits as OpenQASM 3."""
    from bvqpco_hw.report.exports import choose_table, open_table

    if out is not None and out != Path("-"):
        written = api.export(folder, out, what=what)
        return Output(written.to_json(), [f"Wrote {out}: {written.rows:,} rows of {written.what}"])
    what = choose_table(folder, what)
    if not as_json:
        return Output({}, stream=partial(_print_csv, folder, what))
    if what == "counts":
        raise InputError("Counts can be too many for one JSON object. Add --out, or drop --json.")
    with open_table(folder, what) as table:
        records = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    return Output({**api.Export(what, None, len(records)).to_json(), what: records})


def _print_csv(folder: Path, what: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    try:
        api.export(folder, sys.stdout, what=what)
        sys.stdout.flush()
    except BrokenPipeError:
        # A reader such as `head` has all that it wants. Python would flush again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
