"""Profiles of the noisy simulator."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Number, Positive
from bvqpco_hw.backends.aer.unreported import Unreported
from bvqpco_hw.backends.calibration import Snapshot, read_snapshot
from bvqpco_hw.backends.ibm_chips.billing import IbmBilling
from bvqpco_hw.backends.layout import DEAD
from bvqpco_hw.backends.profile import Profile

Rate = Annotated[Number, Field(ge=0, lt=DEAD)]
_UNIFORM_KEYS = ("one_qubit_error", "two_qubit_error", "readout_error", "t1_seconds", "t2_seconds")


class AerProfile(Profile):
    """The noisy simulator. Its noise has one source: an IBM device, a snapshot, or uniform
    rates."""

    provider: Literal["aer"]
    fake_backend: str | None = None
    """A device whose stored calibration comes with qiskit-ibm-runtime, such as "fez"."""
    snapshot: Snapshot | str | None = None
    """A file written by `bvqpco calibrate`, relative to the profile. A run stores its contents."""
    one_qubit_error: Rate | None = None
    """Uniform rates: the average infidelity of an SX or X pulse; by default 0. With `copies`,
    uniform rates give a line of 156 qubits."""
    two_qubit_error: Rate | None = None
    """Uniform rates: the average infidelity of a CZ; by default 0."""
    readout_error: Rate | None = None
    """Uniform rates: the chance of misreading a qubit; by default 0."""
    t1_seconds: Positive | None = None
    """Uniform rates: the relaxation time; by default there is no relaxation. Relaxation during a
    gate is part of its error, and depolarizing makes up the rest. Where relaxation alone exceeds
    the rate, it is the gate's whole error."""
    t2_seconds: Positive | None = None
    """Uniform rates: the dephasing time, at most twice T1. It counts towards a gate's error as T1
    does."""
    one_qubit_seconds: Positive = 32e-9
    """The duration of a one-qubit gate under uniform rates."""
    two_qubit_seconds: Positive = 68e-9
    """The duration of a two-qubit gate under uniform rates."""
    noise_scale: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    """Multiplies every error rate and divides T1 and T2, on the same qubits. 0 removes the
    noise."""
    unreported: Unreported | None = None
    """Noise that the device does not report, which only the simulation itself sees."""
    billing: IbmBilling | None = None
    """With this table, even an empty one, usage is what IBM would charge. Without it there is no
    charge."""

    @field_validator("snapshot", mode="before", json_schema_input_type=str | dict)
    @classmethod
    def _check_snapshot(cls, value: Any) -> Any:
        if not isinstance(value, str | dict | Snapshot | None):
            raise ValueError("must be the name of a file written by 'bvqpco calibrate'.")
        return value

    @model_validator(mode="after")
    def _check_source(self) -> "AerProfile":
        sources = [key for key in ("fake_backend", "snapshot") if getattr(self, key) is not None]
        sources += [key for key in _UNIFORM_KEYS if getattr(self, key) is not None][:1]
        if not sources:
            raise ValueError(
                "no noise is given. Add fake_backend, snapshot, or rates such as two_qubit_error."
            )
        if len(sources) > 1:
            raise ValueError(
                f"'{sources[0]}' and '{sources[1]}' both set the noise. Keep one; noise_scale "
                "makes it stronger or weaker."
            )
        if self.t1_seconds and self.t2_seconds and self.t2_seconds > 2 * self.t1_seconds:
            raise ValueError("T2 cannot exceed twice T1. Lower t2_seconds.")
        return self

    @property
    def has_chip(self) -> bool:
        return True

    @property
    def noisy(self) -> bool:
        return self.noise_scale > 0

    @property
    def reports_all_noise(self) -> bool:
        return self.unreported is None

    def with_files(self, folder: Path) -> "AerProfile":
        if not isinstance(self.snapshot, str):
            return self
        return self.model_copy(update={"snapshot": read_snapshot(folder / self.snapshot)})
