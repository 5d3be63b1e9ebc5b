"""Measuring a device's readout errors."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bvqpco_hw.api.measurement import (
    check_count,
    require_finished,
)
from bvqpco_hw.backends.calibration import read_snapshot
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.config import Overrides, Source, load_campaign
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Result
from bvqpco_hw.runner.consent import Consent
from bvqpco_hw.runner.lifecycle import ProgressCallback
from bvqpco_hw.runner.start import Options, launch
from bvqpco_hw.runner.tasks.optimize import Optimize

_MOST_CALIBRATED_QUBITS = 20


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

    Args:
        campaign: A campaign file, a shipped example's name, or a dict of a file's tables.
        out: The file for the snapshot, which may replace an older snapshot only. By default, none
            is written.
        qubits: How many qubits; by default, those of the campaign's widest circuit.
        shots: All shots together; by default, `mitigation.calibration_shots`.
        device: Replaces the campaign's device: a profile's name or file, a Braket ARN, or a local
            PennyLane device.
        seed: Replaces the campaign's seed.
        overrides: Dotted keys and their values, as for `load_campaign`.
        yes: Accepts a paid device's price, as for `run`.
        progress: Is given a `Progress` at each step, as for `run`.
    """
    # The snapshot that the campaign names may be the very one that is about to be made.
    changes = {"mitigation.methods": None, "mitigation.calibration": None, **(overrides or {})}
    if shots is not None:
        changes["mitigation.calibration_shots"] = shots
    loaded = load_campaign(campaign, device=device, seed=seed, overrides=changes)
    width = Optimize(loaded, {}).width() if qubits is None else qubits
    width = check_count("qubits", width, _MOST_CALIBRATED_QUBITS)
    if out is not None:
        _check_destination(Path(out))
    file = None if out is None else str(Path(out).absolute())
    task = {"command": "calibrate", "qubits": width, "file": file}
    with launch(loaded, task, None, Options(yes, progress)) as run:
        require_finished(run)
        snapshot = run.calibrations()[-1].model_dump(mode="json")
        return Calibration(snapshot, file, run.status.folder, run.status.usage)
