"""Where a study stands, and what it has found so far."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.run_folder import holds_run, is_held
from bvqpco_hw.ledger.status import DEVICE_BIAS, status
from bvqpco_hw.studies.records import Cell, StudyStatus, Sweep
from bvqpco_hw.studies.statistics import summarise_group
from bvqpco_hw.studies.store import Entry, open_store

_FEW_SEEDS = 5


def study_status(folder: str | Path) -> StudyStatus:
    """Read a study folder, even a running or read-only one.

    Args:
        folder: The folder that `study` was given as `out`.
    """
    folder = Path(folder)
    with open_store(folder) as store:
        # The lock is probed first: a driver stores its last state before it lets go.
        alive = store.get("state") == "running" and is_held(folder)
        with store.transaction():
            state, reason, message = (store.get(key) for key in ("state", "reason", "message"))
            layout, versions, entries = store.get("layout"), store.get("versions"), store.entries()
    if state == "running" and not alive:
        state, reason, message = "stopped", "killed", "The process that ran it has gone."
    used, pending = {}, {}
    for key, entry in entries.items():
        used[key], pending[key] = find_usage(folder, entry)
    groups = [
        [_describe(folder, row, entries[key], used[key]) for key in row["cells"]]
        for row in layout["groups"]
    ]
    cells = [cell for group in groups for cell in group]
    sweeps = [Sweep(**sweep) for sweep in layout["sweeps"]]
    return StudyStatus(
        name=layout["name"],
        folder=str(folder),
        state=state,
        reason=reason,
        message=message,
        definition=layout["definition"],
        versions={name: ", ".join(sorted(seen)) for name, seen in versions.items()},
        sweeps=sweeps,
        groups=list(map(summarise_group, groups)),
        cells=cells,
        usage=sum(used.values(), Usage()),
        paid_usage=sum((used[key] for key in entries if entries[key].paid), Usage()),
        pending=sum(pending.values(), Usage()),
        warnings=_warn(sweeps, cells),
    )


def find_usage(folder: Path, entry: Entry) -> tuple[Usage, Usage]:
    """Give what a cell has taken, and the most that its jobs in flight can add."""
    if entry.state == "done" or not holds_run(folder / entry.folder):
        return entry.usage, Usage()
    run = status(folder / entry.folder)
    return run.usage, run.pending


def _describe(folder: Path, row: dict[str, Any], entry: Entry, usage: Usage) -> Cell:
    fields = {**entry.origin, **entry.findings, "state": entry.state}
    return Cell(
        **fields,
        sweep=row["sweep"],
        axes=row["axes"],
        seed=entry.seed,
        key=entry.key,
        shots=usage.shots,
        qpu_seconds=usage.qpu_seconds,
        usd=usage.usd,
        folder=entry.folder if holds_run(folder / entry.folder) else None,
    )


def _warn(sweeps: Sequence[Sweep], cells: Sequence[Cell]) -> list[str]:
    warnings = [DEVICE_BIAS] * any(cell.noisy for cell in cells)
    if any(len(sweep.seeds) < _FEW_SEEDS for sweep in sweeps):
        warnings.append(f"With fewer than {_FEW_SEEDS} seeds, confidence intervals are rough.")
    distinct = {cell.key: cell for cell in cells}.values()
    if lost := sum(cell.trials - cell.resolved for cell in distinct):
        warnings.append(
            f"{lost} trial(s) failed or could not be told from noise. "
            "Bias, RMS error and coverage leave them out."
        )
    causes = Counter(cell.message for cell in distinct if cell.state == "failed")
    return warnings + [f"{count} cell(s) failed: {cause}" for cause, count in causes.items()]
