"""Opening the backend that a profile describes."""

from bvqpco_hw.backends.contract import Backend, Opening
from bvqpco_hw.backends.lightning.profile import LightningProfile


def open_backend(profile: LightningProfile, opening: Opening) -> Backend:
    """Check what the device needs before its libraries are imported."""
    from bvqpco_hw.backends.lightning.backend import LightningBackend

    return LightningBackend(profile, opening.width)
