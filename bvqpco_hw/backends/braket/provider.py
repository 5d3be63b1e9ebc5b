"""Opening the backend that a profile describes, and writing a profile for an ARN."""

import time
from importlib.util import find_spec
from typing import Any

from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.contract import Backend, Opening
from bvqpco_hw.errors import missing_extra


def open_backend(profile: BraketProfile, opening: Opening) -> Backend:
    """Check what the device needs before its libraries are imported."""
    _require_sdk(profile.name)
    from bvqpco_hw.backends.braket.cloud import CloudBackend
    from bvqpco_hw.backends.braket.local import LocalSimulatorBackend, RehearsalBackend

    if profile.paid:
        return CloudBackend(profile, opening)
    return (RehearsalBackend if profile.qpu else LocalSimulatorBackend)(profile, opening)


def read_figures(profile: BraketProfile) -> dict[str, Any]:
    """Ask Braket for a device's prices and limits, as a profile's keys. This costs nothing."""
    _require_sdk(profile.name)
    from bvqpco_hw.backends.braket.aws.device import Description
    from bvqpco_hw.backends.braket.aws.service import Service
    from bvqpco_hw.backends.braket.capabilities import stated_figures

    answer = Service(str(profile.arn), profile.region).describe_device()
    device = Description(profile.name, answer).if_readable(profile)
    if not device.document:
        device.check_open()
    date = time.strftime("%Y-%m-%d", time.gmtime(device.dated))
    return stated_figures(profile, device.document) | {"figures_date": date}


def _require_sdk(name: str) -> None:
    if not (find_spec("braket") and find_spec("braket.pennylane_plugin")):
        raise missing_extra(f"The device '{name}'", "braket")
