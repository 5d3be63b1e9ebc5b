"""The engine's jobs short of a campaign: one design, one linear system, one calibration."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from bvqpco_hw.backends.calibration import read_snapshot
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.config import Campaign, Overrides, Source, load_campaign, load_settings
from bvqpco_hw.campaign.launch import Consent, Options, launch
from bvqpco_hw.campaign.optimize import Optimize
from bvqpco_hw.campaign.reader import StoredRun
from bvqpco_hw.campaign.records import Design, Provenance, Result, TrialRecord
from bvqpco_hw.campaign.session import ProgressCallback
from bvqpco_hw.campaign.status import Status
from bvqpco_hw.campaign.work import Evaluate, Solve
from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.equations import load_equations

MOST_REPEATS = 10_000
_MOST_CALIBRATED_QUBITS = 20


@dataclass(frozen=True)
class Measurement(Provenance):
    """What `evaluate` and `solve` both report."""

    usage: Usage
    """What ran on the device, calibration included."""
    folder: str | None
    """Where the run is kept, if it is."""
    warnings: list[str]
    """What to know before trusting the numbers."""


@dataclass(frozen=True)
class Evaluations(Measurement):
    """Independent measurements of one design's cost."""

    evaluations: list[TrialRecord]
    """Those that have ended."""
    complete: bool
    """False if one failed, or if the budget or the device stopped them; `warnings` says why."""


@dataclass(frozen=True)
class Solution(Measurement):
    """The solution of a linear system, signed and in the user's units."""

    solution: list[float]
    """The measured unknowns."""
    sem: list[float]
    """Their standard errors, from readout and training together."""
    classical_solution: list[float]
    """The unknowns from a classical solve, made afterwards as a check."""
    converged: bool
    """Whether VQLS converged."""
    resolved: bool
    """False if the solution's scale cannot be told from noise."""
    vqls_cost: float
    """The final normalised global cost."""


@dataclass(frozen=True)
class Calibration(Result):
    """A measurement of a device's readout errors."""

    snapshot: dict[str, Any]
    """The contents of a snapshot file."""
    file: str | None
    """Where the snapshot was written, if it was."""
    folder: str | None
    """Where the run is kept, if it is."""
    usage: Usage
    """What ran on the device."""


def _shared_fields(status: Status, warnings: list[str]) -> dict[str, Any]:
    shared = {item.name: getattr(status, item.name) for item in fields(Measurement)}
    return shared | {"warnings": [*status.warnings, *warnings]}


def _explain_stop(status: Status) -> str:
    return f"Stopped before the end. {status.message} {status.advice}".strip()


def _require_finished(run: StoredRun) -> None:
    if run.status.state != "finished":
        raise BvqpcoError(_explain_stop(run.status))


def _check_count(name: str, count: int, most: int) -> int:
    if count not in range(1, most + 1):
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, but is {count!r}.")
    return int(count)


def _check_destination(file: Path) -> None:
    """Refuse a snapshot's file before the snapshot is paid for."""
    home = next(folder for folder in file.absolute().parents if folder.exists())
    if not (home.is_dir() and os.access(home, os.W_OK)):
        raise InputError(f"Cannot write {file}: {home} is not a writable folder. Name another.")
    if file.exists():
        try:
            read_snapshot(file)
        except InputError:
            raise InputError(f"{file} exists and is not a calibration. Name another.") from None


def evaluate(
    campaign: Source | Campaign,
    at: Design,
    *,
    repeat: int = 1,
    out: str | Path | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Evaluations:
    """Measure one design's cost `repeat` times, each from a cold start with its own seed."""
    repeat = _check_count("repeat", repeat, MOST_REPEATS)
    loaded = load_campaign(campaign, device=device, seed=seed, overrides=overrides)
    task = {"command": "evaluate", "design": Evaluate(loaded, {}).space.parse(at), "repeat": repeat}
    with launch(loaded, task, out, Options(yes, progress)) as run:
        status = run.status
    finished = status.state == "finished"
    return Evaluations(
        **_shared_fields(status, [] if finished else [_explain_stop(status)]),
        evaluations=[trial for trial in status.trials if trial.state != "running"],
        complete=finished and all(trial.state == "done" for trial in status.trials),
    )


def solve(
    matrix: Any,
    rhs: Any,
    *,
    out: str | Path | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Solution:
    """Solve matrix @ x = rhs by VQLS, from files or arrays. Check `converged` on the result."""
    tables = {"readout": {"method": "grouped"}}
    settings = load_settings("solve", tables, device=device, seed=seed, overrides=overrides)
    system = load_equations(matrix, rhs)
    with launch(settings, Solve.describe(system), out, Options(yes, progress)) as run:
        _require_finished(run)
        result = run.result(0)
        assert result is not None, "Only a design problem's own code can fail a trial."
        return Solution(
            **_shared_fields(run.status, result.warnings),
            solution=result.outputs,
            sem=np.sqrt(np.diagonal(result.output_covariance).clip(0)).tolist(),
            classical_solution=(system.outputs @ solve_classically(system)).tolist(),
            converged=result.converged,
            resolved=result.resolved,
            vqls_cost=result.vqls_cost,
        )


def calibrate(
    campaign: Source = "heat",
    *,
    out: str | Path | None = None,
    qubits: int | None = None,
    shots: int | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Calibration:
    """Measure readout errors on the qubits that a campaign would use, or on `qubits` of them.

    The snapshot is written to the file `out`, which may replace an older snapshot only.
    """
    # The snapshot that the campaign names may be the very one that is about to be made.
    changes = {"mitigation.methods": None, "mitigation.calibration": None, **(overrides or {})}
    if shots is not None:
        changes["mitigation.calibration_shots"] = shots
    loaded = load_campaign(campaign, device=device, seed=seed, overrides=changes)
    width = Optimize(loaded, {}).width() if qubits is None else qubits
    width = _check_count("qubits", width, _MOST_CALIBRATED_QUBITS)
    if out is not None:
        _check_destination(Path(out))
    file = None if out is None else str(Path(out).absolute())
    task = {"command": "calibrate", "qubits": width, "file": file}
    with launch(loaded, task, None, Options(yes, progress)) as run:
        _require_finished(run)
        snapshot = run.calibrations()[-1].model_dump(mode="json")
        return Calibration(snapshot, file, run.status.folder, run.status.usage)
