"""Opening the backend that a profile describes."""

from bvqpco_hw._schema import suggest
from bvqpco_hw.backends.contract import Backend, Opening
from bvqpco_hw.backends.lightning.profile import EXTRAS, PennyLaneProfile, installed_devices
from bvqpco_hw.errors import InputError, missing_extra


def open_backend(profile: PennyLaneProfile, opening: Opening) -> Backend:
    """Check what the device needs before its libraries are imported."""
    if (name := profile.device) is None:
        from bvqpco_hw.backends.lightning.backend import LightningBackend

        return LightningBackend(profile, opening.width)
    if name not in (installed := installed_devices()):
        plugin = name.split(".")[0]
        if plugin in EXTRAS and not any(other.startswith(f"{plugin}.") for other in installed):
            raise missing_extra(f"The device '{name}'", EXTRAS[plugin])
        raise InputError(
            f"PennyLane has no device '{name}', or its plugin is not installed. "
            f"{suggest(name, installed)}"
        )
    if profile.fake_backend:
        from bvqpco_hw.backends.lightning.fake_chip import FakeChipBackend

        return FakeChipBackend(profile, opening)
    from bvqpco_hw.backends.lightning.named import NamedBackend

    return NamedBackend(profile, opening.width)
