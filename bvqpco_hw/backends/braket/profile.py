"""Profiles of Amazon Braket's devices."""

import json
import os
import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from bvqpco_hw._schema import Count, Number, Positive, Whole
from bvqpco_hw._shipped import shipped
from bvqpco_hw.backends.device_errors import Probability
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import read_text

Dollars = Annotated[Number, Field(ge=0)]

_OPENQASM = "braket.ir.openqasm.program"
_SAVE_ONE = "Save one with: bvqpco check --device DEVICE --save device.json"
_IONQ_GATES = 2_000
"""Braket's quota for a circuit on any of IonQ's devices, which their documents do not state."""
_FORMS = {
    "arn": (
        r"arn:aws[a-z-]*:braket:[a-z0-9-]*::device/(qpu|quantum-simulator)/[\w.-]+/[\w.-]+",
        "arn:aws:braket:eu-north-1::device/qpu/iqm/Garnet",
    ),
    "reservation_arn": (
        r"arn:aws[a-z-]*:braket:[a-z0-9-]*:\d{12}:\S+",
        "arn:aws:braket:eu-north-1:123456789012:reservation/ID",
    ),
    "region": (r"[a-z]+(-[a-z]+)+-\d+", "us-east-1"),
    "s3_uri": (r"s3://[a-z0-9][a-z0-9.-]{1,61}[a-z0-9](/.*)?", "s3://amazon-braket-lab/campaigns"),
}


class BraketProfile(Profile):
    """A device in the cloud (`arn`), a rehearsal (`capabilities`), or else the local simulator."""

    provider: Literal["braket"]
    arn: str | None = None
    """The device; by default, the local simulator."""
    region: str | None = None
    """Where SV1 and DM1 run; by default, your AWS settings' region, or the nearest that has them.
    It is fixed when the campaign starts. A QPU's ARN names its own region."""
    s3_uri: str | None = None
    """Where results go; by default, Braket's own bucket. The standard policy allows buckets whose
    names begin with `amazon-braket-`. May change on a resume."""
    reservation_arn: str | None = None
    """A Braket Direct reservation of this QPU. Tasks then wait for it, and cost nothing beyond it.
    May change on a resume."""
    capabilities: Any = Field(default=None, repr=False)
    """The name of a file with a QPU's capability document, or with the output of `aws braket
    get-device`. It makes the run a rehearsal. The name is relative to your profile, or to the
    working directory for a shipped one."""

    usd_per_task: Dollars = 0.30
    """A QPU's fee for each task."""
    max_gates: Count | None = None
    """The most native gates in one circuit, folding and copies included; by default 2,000 on
    IonQ's devices, and any number elsewhere."""
    max_tasks: Count | None = None
    """The most tasks in flight; by default 35 on a simulator, and any number on a QPU. AWS allows
    35 to 100 on a simulator, over the whole account and region. May change on a resume."""
    seconds_per_circuit: Positive = 3.0
    """What a budget sets aside for each circuit on a simulator that bills by time."""

    # A capability document replaces these figures wherever one is at hand.
    figures_date: Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d$")] | None = None
    """When this and the following figures were read. They serve offline plans: a run or a
    rehearsal replaces them with what the device reports."""
    usd_per_shot: Dollars | None = None
    """The price of a shot on a QPU."""
    usd_per_minute: Dollars | None = None
    """The price of a minute on a simulator."""
    min_shots: Count = 1
    """The fewest shots of one circuit."""
    max_shots: Count = 50_000
    """The most shots of one circuit."""
    max_set_circuits: Annotated[Whole, Field(ge=0)] = 0
    """The most circuits in a program set; zero where the device takes none."""
    max_set_shots: Count = 200_000
    """The most shots in a program set."""
    qubit_count: Annotated[Count, Field(le=10_000)] = 25
    """The qubits of the device."""
    native_gates: tuple[str, ...] = ()
    """`prx`, or `gpi` and `gpi2`, or `rx` and `rz`; with `cz`, `zz`, `xx` or `iswap`."""
    fully_connected: bool = False
    """Whether any two qubits can interact, as in an ion trap."""
    one_qubit_error: Probability = 0.0
    """The typical error of a one-qubit gate, for the plan's fidelity."""
    two_qubit_error: Probability = 0.0
    """The typical error of a two-qubit gate."""
    readout_error: Probability = 0.0
    """The typical chance of misreading a qubit."""

    MENDABLE: ClassVar[tuple[str, ...]] = ("s3_uri", "max_tasks", "reservation_arn")
    DATED: ClassVar[tuple[str, ...]] = (
        *("description", "figures_date", "usd_per_shot", "usd_per_minute", "min_shots"),
        *("max_shots", "max_set_circuits", "max_set_shots", "qubit_count", "native_gates"),
        *("fully_connected", "one_qubit_error", "two_qubit_error", "readout_error"),
    )

    @field_validator(*_FORMS)
    @classmethod
    def _check_form(cls, value: str | None, info: Any) -> str | None:
        pattern, example = _FORMS[info.field_name]
        if value is not None and not re.fullmatch(pattern, value):
            raise ValueError(f'must look like "{example}".')
        return value

    @field_validator("figures_date", mode="before")
    @classmethod
    def _accept_toml_date(cls, value: Any) -> str | None:
        return None if value is None else str(value)

    @model_validator(mode="after")
    def _check_figures(self) -> "BraketProfile":
        if not isinstance(self.capabilities, str | dict | None):
            raise ValueError("capabilities must be the name of a JSON file.")
        if self.min_shots > min(self.max_shots, self.max_set_shots):
            raise ValueError("min_shots exceeds max_shots or max_set_shots. Lower it.")
        if self.reservation_arn and not self.qpu:
            raise ValueError("reservation_arn is for QPUs, and this is a simulator. Remove it.")
        if self.paid:
            needed = ["usd_per_shot", "native_gates"] if self.qpu else ["usd_per_minute"]
            for key in [*needed, "figures_date"]:
                if getattr(self, key) in (None, ()):
                    raise ValueError(
                        f"'{key}' is missing, and a paid device is priced before it is used. "
                        "Add it from the Braket console, or give the device's ARN as --device."
                    )
        return self

    @property
    def qpu(self) -> bool:
        """Whether circuits are compiled for a QPU, real or rehearsed."""
        return self.capabilities is not None or ":device/qpu/" in (self.arn or "")

    @property
    def gate_limit(self) -> int | None:
        return self.max_gates or (_IONQ_GATES if "/qpu/ionq/" in (self.arn or "") else None)

    @property
    def reservation(self) -> str | None:
        """The reservation that tasks sent now would carry."""
        return sdk_reservation(self.arn) or self.reservation_arn

    @property
    def noisy(self) -> bool:
        return self.qpu

    @property
    def simulated(self) -> bool:
        return not (self.qpu and self.paid)

    @property
    def paid(self) -> bool:
        return self.arn is not None and self.capabilities is None

    def with_files(self, folder: Path) -> "BraketProfile":
        if not isinstance(self.capabilities, str):
            return self
        # Only an override can give a shipped profile a file, and then the file is the user's.
        base = Path() if folder == shipped("devices") else folder
        document = _read_document(base / Path(self.capabilities).expanduser())
        return self.model_copy(update={"capabilities": document})


def sdk_reservation(arn: str | None) -> str | None:
    """The reservation that the SDK puts on a device's tasks, as inside its `DirectReservation`."""
    if arn and os.environ.get("AMZN_BRAKET_RESERVATION_DEVICE_ARN") == arn:
        return os.environ.get("AMZN_BRAKET_RESERVATION_TIME_WINDOW_ARN") or None
    return None


def _read_document(path: Path) -> dict[str, Any]:
    """Read a capability document, alone or inside the output of `aws braket get-device`."""
    try:
        document = json.loads(read_text(path))
        if isinstance(document, dict) and isinstance(document.get("deviceCapabilities"), str):
            document = json.loads(document["deviceCapabilities"])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Save the document again.") from None
    if not isinstance(document, dict) or not {"service", "action", "paradigm"} <= document.keys():
        raise InputError(f"{path} is not a Braket capability document. {_SAVE_ONE}")
    if isinstance(document["action"], dict) and _OPENQASM not in document["action"]:
        raise InputError(
            f"{path} says nothing of OpenQASM, which `aws braket get-device` leaves out unless "
            f"told otherwise. {_SAVE_ONE}"
        )
    # Pulse-level control is most of a document's size, and is never used.
    return {key: value for key, value in document.items() if key != "pulse"}
