"""Writing the report of a run folder or a study folder."""

from dataclasses import dataclass
from pathlib import Path

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Result
from bvqpco_hw.ledger.status import status
from bvqpco_hw.report.files import check_replaceable, write_file
from bvqpco_hw.studies.store import holds_study

_PAGE_SUFFIXES = (".html", ".htm")
_MISTAKEN_SUFFIXES = (".pdf", ".png", ".svg", ".csv", ".json", ".md", ".txt")


@dataclass(frozen=True)
class Report(Result):
    """The files of a report."""

    html: str
    """The page, which needs no other file."""
    figures: list[str]
    """Each of its figures, as SVG and as PNG."""


def write_report(folder: str | Path, *, out: str | Path | None = None) -> Report:
    """Write a run's or a study's report, finished or not.

    Args:
        folder: A run folder or a study folder.
        out: An .html file, or a folder for report.html; by default, `folder` itself.
    """
    folder, path = Path(folder), Path(folder if out is None else out)
    if not holds_study(folder):
        status(folder)  # Refuses what is not a run, before anything heavy is loaded.
    if path.is_dir() or path.suffix.lower() not in _PAGE_SUFFIXES:
        if path.is_file() or (path.suffix.lower() in _MISTAKEN_SUFFIXES and not path.is_dir()):
            raise InputError(f"A report cannot go to {path}. Give --out an .html file or a folder.")
        path /= "report.html"
    check_replaceable(path)

    from bvqpco_hw.ledger.stored_run import open_run
    from bvqpco_hw.report.pages.run import describe_run
    from bvqpco_hw.report.pages.study import describe_study
    from bvqpco_hw.studies.status import study_status

    if holds_study(folder):
        page = describe_study(study_status(folder))
    else:
        with open_run(folder) as run:
            page = describe_run(run)
    figures = {
        path.with_name(f"{path.stem}-figures") / f"{chart.name}.{kind}": data
        for section in page.sections
        for chart in section.charts
        for kind, data in (("svg", chart.svg), ("png", chart.png))
    }
    for figure in figures:
        check_replaceable(figure)
    for file, data in (figures | {path: page.render().encode(errors="replace")}).items():
        write_file(file, data)
    return Report(str(path), list(map(str, figures)))
