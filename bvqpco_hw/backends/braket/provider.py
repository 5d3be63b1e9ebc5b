"""Opening the backend that a profile describes."""

from importlib.util import find_spec

from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.contract import Backend, Opening
from bvqpco_hw.errors import missing_extra


def open_backend(profile: BraketProfile, opening: Opening) -> Backend:
    """Check what the device needs before its libraries are imported."""
    if not (find_spec("braket") and find_spec("braket.pennylane_plugin")):
        raise missing_extra(f"The device '{profile.name}'", "braket")
    from bvqpco_hw.backends.braket.cloud import CloudBackend
    from bvqpco_hw.backends.braket.local import LocalSimulatorBackend, RehearsalBackend

    if profile.paid:
        return CloudBackend(profile, opening)
    return (RehearsalBackend if profile.qpu else LocalSimulatorBackend)(profile, opening)
