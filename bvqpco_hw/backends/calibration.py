"""Calibration snapshots: measured readout confusion, beside the device's own error figures."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AwareDatetime, Field, model_validator

from bvqpco_hw._schema import Section, Whole, validate
from bvqpco_hw._shipped import shipped
from bvqpco_hw.backends.device_errors import DeviceErrors, Qubit
from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.files.text import read_text

if TYPE_CHECKING:
    from bvqpco_hw.backends.contract import Backend
    from bvqpco_hw.circuits.request import Request
    from bvqpco_hw.estimators.counts import Table

_QPU_MAX_AGE_HOURS = 24.0
Tally = Annotated[Whole, Field(ge=0, le=10**15)]


class QubitReadout(Section):
    """How often one qubit was read as 0 and as 1."""

    qubit: Qubit
    prepared_0: tuple[Tally, Tally]
    prepared_1: tuple[Tally, Tally]

    @model_validator(mode="after")
    def _check_measured(self) -> "QubitReadout":
        if not (any(self.prepared_0) and any(self.prepared_1)):
            raise ValueError(f"qubit {self.qubit} has no counts. Calibrate again.")
        return self

    @property
    def errors(self) -> tuple[float, float]:
        """The measured chances of misreading a 0 and of misreading a 1."""
        return self.prepared_0[1] / sum(self.prepared_0), self.prepared_1[0] / sum(self.prepared_1)


class Snapshot(Section):
    """One calibration. `model_dump(mode="json")` gives what a file or a ledger stores."""

    format: Literal[1] = 1
    device: str
    created: AwareDatetime
    simulated: bool
    shots: Tally
    readout: Annotated[tuple[QubitReadout, ...], Field(min_length=1)]
    gate_errors: DeviceErrors = DeviceErrors()

    @model_validator(mode="after")
    def _check_qubits(self) -> "Snapshot":
        if len(set(self.qubits)) < len(self.qubits):
            raise ValueError("'readout' lists a qubit twice. Calibrate again.")
        return self

    @property
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits that were measured."""
        return tuple(entry.qubit for entry in self.readout)

    def confusion(self) -> dict[int, Any]:
        """Each physical qubit's counts, as a table [prepared, read]."""
        return {entry.qubit: (entry.prepared_0, entry.prepared_1) for entry in self.readout}

    def check(self, backend: "Backend", where: str) -> None:
        """Refuse a snapshot of another device, or one that misses a qubit in use."""
        if self.device != backend.name:
            cause = f"is of the device '{self.device}', not '{backend.name}'"
        elif self.simulated and not backend.profile.simulated:
            cause = f"is of a simulation of '{self.device}', not of the QPU itself"
        elif not set(used := _qubits_in_use(backend)) <= set(self.qubits):
            cause = f"is of qubits {list(self.qubits)}, but {used} are in use"
        else:
            return
        raise InputError(
            f"{where} {cause}. Run 'bvqpco calibrate' for this campaign and device, or remove "
            "mitigation.calibration so that the campaign calibrates itself."
        )

    def is_stale(
        self, backend: "Backend", max_age_hours: float | None = None, *, now: datetime | None = None
    ) -> bool:
        """Whether the device may have changed since the snapshot.

        A QPU drifts with time, and so may a simulator with unreported noise. Any other changes
        only with its profile, so by default its results do not depend on the date.
        """
        if backend.profile.simulated:
            current = DeviceErrors.model_validate(backend.gate_errors())
            if not self.gate_errors.covers(current):
                return True
            if max_age_hours is None and backend.profile.reports_all_noise:
                return False
        age = (now or datetime.now(UTC)) - self.created
        return abs(age) / timedelta(hours=1) > (max_age_hours or _QPU_MAX_AGE_HOURS)


def _qubits_in_use(backend: "Backend") -> list[int]:
    return [qubit for chain in backend.chains for qubit in chain]


def calibration_requests(backend: "Backend", shots: int) -> list["Request"]:
    """Share shots between two circuits: every qubit in use left in 0, and every one put in 1."""
    import numpy as np

    from bvqpco_hw.circuits.request import Request
    from bvqpco_hw.circuits.template import Gate, Template

    wires = tuple(range(len(backend.qubits)))
    flips = tuple(Gate("PauliX", (wire,)) for wire in wires)
    return [
        Request(
            Template(len(wires), gates, wires),
            np.zeros((1, 0)),
            np.array([max(share, backend.min_shots)]),
            "calibration",
        )
        for gates, share in (((), shots // 2), (flips, shots - shots // 2))
    ]


def build_snapshot(
    backend: "Backend",
    tables: Sequence["Table"],
    figures: DeviceErrors | None = None,
    ended: float | None = None,
) -> Snapshot:
    """Turn the counts of `calibration_requests` into a snapshot of the chains that ran.

    `figures` and `ended` are those of the job; by default, today's and now.
    """
    from bvqpco_hw.estimators.counts import as_table, bit_counts

    if backend.profile.exact:
        raise InputError(
            f"'{backend.name}' returns exact probabilities, so it has nothing to calibrate. "
            "Choose a noisy device, such as aer-fez."
        )
    zeros, ones = (bit_counts(as_table(table), len(backend.chains)).astype(int) for table in tables)
    readout = [
        QubitReadout(
            qubit=qubit,
            prepared_0=zeros[place, wire].tolist(),
            prepared_1=ones[place, wire].tolist(),
        )
        for place, chain in enumerate(backend.chains)
        if zeros[place].any() and ones[place].any()
        for wire, qubit in enumerate(chain)
    ]
    created = datetime.now(UTC) if ended is None else datetime.fromtimestamp(ended, UTC)
    return Snapshot(
        device=backend.name,
        created=created.replace(microsecond=0),
        simulated=backend.profile.simulated,
        shots=int(zeros.sum(axis=2).max() + ones.sum(axis=2).max()),
        readout=tuple(readout),
        gate_errors=figures or DeviceErrors.model_validate(backend.gate_errors()),
    )


def read_snapshot(path: Path) -> Snapshot:
    """Read and validate a snapshot file."""
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON: {error}. Use a file written by 'bvqpco calibrate'."
        ) from None
    if isinstance(data, dict) and data.get("format", 1) != 1:
        raise InputError(
            f"{path} has format {data['format']!r}, and this release reads format 1. "
            "Upgrade bvqpco-hw, or calibrate again."
        )
    return validate(Snapshot, data, f"Calibration {path}")


def write_snapshot(snapshot: Snapshot, path: Path) -> None:
    """Write a snapshot file, replacing an older one only once the new one is whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(snapshot.model_dump_json(indent=2) + "\n", encoding="utf-8")
        partial.replace(path)
    except OSError as error:
        raise BvqpcoError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None


def shipped_snapshot(backend: "Backend") -> Snapshot | None:
    """Find a shipped snapshot of exactly this simulator's noise on the qubits in use."""
    if not (backend.profile.simulated and backend.profile.reports_all_noise):
        return None
    used = set(_qubits_in_use(backend))
    paths = sorted(shipped("calibration").glob("*.json"))
    for snapshot in (read_snapshot(path) for path in paths if path.name.startswith(backend.name)):
        fits = snapshot.device == backend.name and used <= set(snapshot.qubits)
        if fits and not snapshot.is_stale(backend):
            return snapshot
    return None
