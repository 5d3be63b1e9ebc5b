"""What ran on the device, circuit by circuit: raw counts, and OpenQASM files with an index."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.counts import Table
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.report.files import write_file
from bvqpco_hw.report.qasm import to_qasm
from bvqpco_hw.report.tables import Rows

_NAMES = ["job", "circuit", "trial", "purpose", "fold"]
_TRAINING = ("training", "gradient", "curvature")


def _walk(run: StoredRun) -> Iterator[tuple[tuple[Any, ...], Request, int, Table | None]]:
    """Yield each circuit's names, request, row and table, holding one round at a time."""
    for job in run.jobs():
        numbers = count()
        for place, (request, trial) in enumerate(zip(job.requests, job.trials, strict=True)):
            for row in range(len(request.shots)):
                names = job.record.number, next(numbers), trial, request.purpose, request.fold
                yield names, request, row, job.counts[place] if job.counts else None


def tabulate_counts(run: StoredRun) -> Rows:
    """One row for each outcome that a circuit gave on each chain of qubits."""
    results = (table for job in run.jobs() for table in job.counts or ())
    if run.campaign.profile.exact and any(isinstance(t, MatrixProductState) for t in results):
        raise InputError(
            "This run's circuits have too many exact probabilities to list, so it has no table of "
            "counts. Export its circuits, or run it on lightning-shots."
        )

    def rows() -> Iterator[Sequence[Any]]:
        for names, request, row, table in _walk(run):
            if table is None or isinstance(table, MatrixProductState):
                continue
            layout, own = f"0{len(request.template.measured)}b", slice(*table.indptr[row : row + 2])
            entries = zip(table.indices[own].tolist(), table.data[own].tolist(), strict=True)
            for column, amount in entries:
                chain, outcome = divmod(column, request.template.outcomes)
                yield *names, outcome, format(outcome, layout), amount, chain, request.scale

    amount = "probability" if run.campaign.profile.exact else "count"
    columns = [*_NAMES, "outcome", "bits", amount, "chain", "scale"]
    return Rows(columns, rows(), columns.index(amount))


def tabulate_circuits(run: StoredRun, folder: Path) -> Rows:
    """One row for each circuit. Reading a row writes its OpenQASM file into `folder`."""

    @cache
    def keep(purpose: str, template: Template, angles: tuple[float, ...] | None) -> str:
        text = to_qasm(template, angles).encode()
        name = f"{purpose}-{hashlib.sha256(text).hexdigest()[:12]}.qasm"
        write_file(folder / name, text)
        return name

    def rows() -> Iterator[Sequence[Any]]:
        for names, request, row, _ in _walk(run):
            angles = [*request.angles[row].tolist(), *request.constants.tolist()]
            # Training and twirling run a few circuits at many angles, too many for a file each.
            unbound = request.purpose in _TRAINING or request.marks is not None
            file = keep(request.purpose, request.template, None if unbound else tuple(angles))
            inputs = str(angles) if unbound else ""
            yield *names, int(request.shots[row]), file, inputs, request.scale

    columns = [*_NAMES, "shots", "file", "inputs", "scale"]
    return Rows(columns, rows(), columns.index("inputs"))
