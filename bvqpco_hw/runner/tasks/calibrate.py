"""The task of `calibrate`."""

from pathlib import Path

from bvqpco_hw.backends.calibration import Snapshot, write_snapshot
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.runner.tasks.base import Work


class Calibrate(Work):
    """No trials, only a calibration."""

    def width(self) -> int:
        return int(self.task["qubits"])

    def waves(self) -> list[int]:
        return []

    def conclude(self, ledger: Ledger) -> tuple[None, str]:
        file, measured = self.task["file"], ledger.calibrations()
        if not (file and measured):
            return None, ""
        write_snapshot(Snapshot.model_validate(measured[-1]), Path(file))
        return None, f"Wrote {file}."
