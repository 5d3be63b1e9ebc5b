"""Profiles of PennyLane's local devices: the built-in noiseless simulator, or any other by name."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, model_validator

from bvqpco_hw.backends.profile import Profile

Name = Annotated[str, Field(min_length=1)]
EXTRAS = {"qiskit": "pennylane-qiskit", "braket": "braket"}
"""The extra that installs each plugin, by the first word of its devices' names."""
_REMOTE_WORDS = {"remote", "aws", "qpu", "ibmq", "ionq", "aqt", "honeywell", "quantinuum"}
_OUR_OPTIONS = ("wires", "shots", "seed", "seed_simulator")


def installed_devices() -> list[str]:
    """Name the devices of PennyLane and its plugins, without importing any."""
    return sorted(entry_points(group="pennylane.plugins").names)


def is_remote(device: str) -> bool:
    """Whether a name is known to stand for a service."""
    return bool(_REMOTE_WORDS & {*device.lower().split(".")})


def why_not_remote(device: str) -> str:
    """Point from a plugin's remote device to the profiles that can pay for one safely."""
    return (
        f"'{device}' runs on a remote service, where a plugin would pay with no price, no budget "
        "and no way to resume. Use the device 'ibm', or one of the 'braket-...' devices that "
        "'bvqpco devices' lists."
    )


class PennyLaneProfile(Profile):
    """A local PennyLane device, which returns probabilities or sampled counts."""

    provider: Literal["pennylane"]
    sampled: bool = False
    """Whether it returns counts in place of probabilities. True by default if `device` is given."""
    device: Name | None = None
    """PennyLane's name for the device; by default, the built-in simulator."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """Keywords for `qml.device`."""
    fake_backend: Name | None = None
    """With `device = "qiskit.aer"`, the IBM chip whose gates, couplers and noise it takes on. It
    may also stand in `options`."""

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        if not (isinstance(data, Mapping) and data.get("device")):
            return data
        data = {"sampled": True, **data}
        if isinstance(options := data.get("options"), Mapping) and "fake_backend" in options:
            data["options"] = {
                key: value for key, value in options.items() if key != "fake_backend"
            }
            data["fake_backend"] = options["fake_backend"]
        return data

    @model_validator(mode="after")
    def _check_combination(self) -> "PennyLaneProfile":
        if self.device and is_remote(self.device):
            raise ValueError(why_not_remote(self.device))
        if self.options and not self.device:
            raise ValueError("options are for a device by name. Set 'device', or remove them.")
        if ours := [key for key in _OUR_OPTIONS if key in self.options]:
            raise ValueError(f"options.{ours[0]} is set by the campaign. Remove it.")
        if self.fake_backend and self.device != "qiskit.aer":
            raise ValueError('fake_backend needs device = "qiskit.aer". Set that, or remove it.')
        if self.fake_backend and "backend" in self.options:
            raise ValueError("fake_backend takes the place of options.backend. Remove one.")
        if self.noisy and not self.sampled:
            raise ValueError("a noisy device returns counts. Set sampled = true.")
        return self

    @property
    def exact(self) -> bool:
        return not self.sampled

    @property
    def noisy(self) -> bool:
        return self.fake_backend is not None

    @property
    def has_chip(self) -> bool:
        return False
