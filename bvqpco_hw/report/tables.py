"""A run's or a study's results as tidy tables, and those as CSV."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TextIO

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Best, EarlierTrial, Provenance, TrialRecord
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.studies.records import METRICS, Cell, Group, StudyStatus, label

_ORIGIN = [item.name for item in fields(Provenance)]
# Programs may read these columns by position, so any other comes after them.
_RELEASED_ORIGIN = "trained_on measured_on simulated noisy paid mitigation"
_RELEASED = {
    TrialRecord: "cost sem readout_sem training_sem raw_cost raw_sem classical_cost converged "
    "resolved shots circuits warnings",
    Cell: "key message classical_cost regret baseline_regret bias rms_error coverage trials "
    "resolved shots qpu_seconds usd worker folder warnings",
    Group: " ".join(
        f"{metric} {metric}_low {metric}_high"
        for metric in ("regret", "bias", "rms_error", "coverage", "shots", "usd")
    )
    + " baseline_regret",
    Best: "cost sem systematic feasibility classical_cost",
}
# The second release added these, and their variants such as systematic_low.
_RELEASED_NEXT = (
    "systematic",
    "total_coverage",
    "residual",
    "bound",
    "feasibility",
    "copies",
    "refinements",
)
_BY_OBJECTIVE = ("objectives", "objective_sems", "objective_systematics")
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Rows:
    """A table whose rows may be made as they are read."""

    columns: list[str]
    rows: Iterable[Sequence[Any]]
    fixed: int
    """How many leading columns are the same in every table of this kind."""

    @property
    def mark(self) -> str:
        """What a CSV file of this kind begins with."""
        return ",".join(self.columns[: self.fixed]) + ","

    def write(self, file: TextIO) -> int:
        """Write CSV, and count its rows."""
        writer, count = csv.writer(file, lineterminator="\n"), 0
        writer.writerow(map(_keep_as_text, self.columns))
        for row in self.rows:
            writer.writerow([_keep_as_text(cell) if type(cell) is str else cell for cell in row])
            count += 1
        return count


def _keep_as_text(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula, or a carriage return for a new row."""
    formula = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return "'" * formula + text.replace("\r", "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return label(value) if isinstance(value, list | Mapping) else value


def _tabulate(
    kind: type,
    records: Sequence[Mapping[str, Any]],
    first: list[str],
    others: list[str],
    **spread: list[str],
) -> Rows:
    """Lay out fields, with a column between them for each key of the fields to `spread`."""
    rest = f"{_RELEASED[kind]} {_RELEASED_ORIGIN}".split()
    added = [name for name in others if name not in rest]
    added.sort(
        key=lambda name: name.removesuffix("_low").removesuffix("_high") not in _RELEASED_NEXT
    )
    taken, places = {*first, *rest}, {}
    for field, keys in spread.items():
        for key in keys:
            name = key
            while name in taken:
                name = f"{field}.{name}"
            taken.add(name)
            places[name] = field, key
    rows = [
        [
            *(record[name] for name in first),
            *(_cell((record[field] or {}).get(key)) for field, key in places.values()),
            *(_cell(record[name]) for name in (*rest, *added)),
        ]
        for record in (_join_warnings(record) for record in records)
    ]
    # A variable keeps its name when a later column has the same.
    last = [f"result.{name}" if name in places else name for name in added]
    return Rows([*first, *places, *rest, *last], rows, len(first))


def _join_warnings(record: Mapping[str, Any]) -> Mapping[str, Any]:
    return {**record, "warnings": " ".join(record.get("warnings", ()))}


def _other_fields(kind: type, *used: str) -> list[str]:
    """Name a record's remaining fields, with its origin last."""
    return [item.name for item in fields(kind) if item.name not in (*used, *_ORIGIN)] + _ORIGIN


def tabulate_trials(status: Status, variables: list[str]) -> Rows:
    """One row for each trial."""
    origin, first = {name: getattr(status, name) for name in _ORIGIN}, ["index", "point", "state"]
    by_name = dict(zip(_BY_OBJECTIVE, ("", "_sem", "_systematic"), strict=True))
    names = dict.fromkeys(name for trial in status.trials for name in trial.objectives or ())
    columns = {f"objective.{n}{end}": (key, n) for n in names for key, end in by_name.items()}
    records = [vars(trial) | origin | _look_up(trial, columns) for trial in status.trials]
    rest = [*_other_fields(TrialRecord, *first, "design", *_BY_OBJECTIVE), *columns]
    return _tabulate(TrialRecord, records, first, rest, design=variables)


def tabulate_best(status: Status, variables: list[str]) -> Rows:
    """One row for the recommendation, or the best trial so far; none if there is neither."""
    origin, first = {name: getattr(status, name) for name in _ORIGIN}, ["source", "state"]
    records = [vars(status.best) | origin | {"state": status.state}] if status.best else []
    return _tabulate(Best, records, first, _other_fields(Best, *first, "design"), design=variables)


def tabulate_front(status: Status, variables: list[str]) -> Rows:
    """One row for each design of the front, with each objective's errors and classical check."""
    if not (status.front or any(trial.objectives for trial in status.trials)):
        raise InputError("This run has no front. It needs search.objectives, and a trial's result.")
    ends = {
        "objectives": "",
        "sems": "_sem",
        "systematics": "_systematic",
        "classical": "_classical",
    }
    names = status.front[0].objectives if status.front else ()
    places = [(name, "design", name) for name in variables]
    places += [(name + end, key, name) for name in names for key, end in ends.items()]
    last, columns = ["feasibility", *_ORIGIN], ["source", "state"]
    for name, key, _ in places:
        while name in (*columns, *last):
            name = f"{key}.{name}"
        columns.append(name)
    rows = [
        [
            point.source,
            status.state,
            *(_cell((getattr(point, key) or {}).get(name)) for _, key, name in places),
            point.feasibility,
            *(_cell(getattr(status, name)) for name in _ORIGIN),
        ]
        for point in status.front
    ]
    return Rows([*columns, *last], rows, 2)


def tabulate_earlier(status: Status, variables: list[str]) -> Rows:
    """One row for each design that was taken from an earlier run."""
    first = ["run", "index"]
    tables = "design", "outputs", "output_covariance", "output_systematic"
    rest = [item.name for item in fields(EarlierTrial) if item.name not in (*first, *tables)]
    outputs = list(status.earlier[0].outputs) if status.earlier else []
    named = [*(("design", name) for name in variables), *(("outputs", name) for name in outputs)]
    taken = {*first, *rest}
    headers = [
        f"{key}.{name}" if name in taken or (key == "outputs" and name in variables) else name
        for key, name in named
    ]
    rows = [
        [
            *(getattr(trial, name) for name in first),
            *(getattr(trial, key)[name] for key, name in named),
            *(_cell(getattr(trial, name)) for name in rest),
        ]
        for trial in status.earlier
    ]
    return Rows([*first, *headers, *rest], rows, len(first))


def _look_up(record: Any, columns: Mapping[str, tuple[str, str]]) -> dict[str, Any]:
    """Give each column's entry of a field that is a dict, or None."""
    return {own: (getattr(record, key) or {}).get(name) for own, (key, name) in columns.items()}


def _axis_names(study: StudyStatus) -> list[str]:
    return list(dict.fromkeys(axis for sweep in study.sweeps for axis in sweep.axes))


def tabulate_cells(study: StudyStatus) -> Rows:
    """One row for each setting and seed."""
    first = ["sweep", "seed", "state"]
    variables = list(dict.fromkeys(name for cell in study.cells for name in cell.design or ()))
    rest = _other_fields(Cell, *first, "axes", "design")
    records = [vars(cell) for cell in study.cells]
    return _tabulate(Cell, records, first, rest, axes=_axis_names(study), design=variables)


def tabulate_groups(study: StudyStatus) -> Rows:
    """One row for each setting, with its estimates across seeds."""
    first = ["sweep", "done", "failed", "pending"]
    ends = {
        metric + suffix: (metric, end)
        for metric in METRICS
        for suffix, end in (("", "value"), ("_low", "low"), ("_high", "high"))
    }
    records = [
        vars(group)
        | {name: getattr(getattr(group, metric), end, None) for name, (metric, end) in ends.items()}
        for group in study.groups
    ]
    rest = [*ends, *_other_fields(Group, *first, *METRICS, "axes")]
    return _tabulate(Group, records, first, rest, axes=_axis_names(study))
