"""What ran on the device, circuit by circuit: raw counts, and OpenQASM files with an index."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.report.files import write_file
from bvqpco_hw.report.qasm import to_qasm
from bvqpco_hw.report.tables import Rows

_NAMES = ["job", "circuit", "trial", "purpose", "fold"]


def _walk(run: StoredRun) -> Iterator[tuple[tuple[Any, ...], Request, int, np.ndarray | None]]:
    """Yield each circuit's names, request, row and counts, holding one round at a time."""
    for job in run.jobs():
        numbers = count()
        for place, (request, trial) in enumerate(zip(job.requests, job.trials, strict=True)):
            for row in range(len(request.shots)):
                names = job.record.number, next(numbers), trial, request.purpose, request.fold
                yield names, request, row, job.counts[place][row] if job.counts else None


def tabulate_counts(run: StoredRun) -> Rows:
    """One row for each outcome that a circuit gave."""

    def rows() -> Iterator[Sequence[Any]]:
        for names, request, _, counts in _walk(run):
            layout = f"0{len(request.template.measured)}b"
            for outcome, amount in enumerate([] if counts is None else counts.tolist()):
                if amount:
                    yield *names, outcome, format(outcome, layout), amount

    columns = [*_NAMES, "outcome", "bits", "probability" if run.campaign.profile.exact else "count"]
    return Rows(columns, rows(), len(columns) - 1)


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
            # Training runs a few circuits at thousands of angles, too many for a file each.
            unbound = request.purpose in ("training", "curvature")
            file = keep(request.purpose, request.template, None if unbound else tuple(angles))
            yield *names, int(request.shots[row]), file, str(angles) if unbound else ""

    columns = [*_NAMES, "shots", "file", "inputs"]
    return Rows(columns, rows(), len(columns) - 1)
