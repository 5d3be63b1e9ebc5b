"""Opening the backend that a profile describes."""

from importlib.util import find_spec

from bvqpco_hw.backends.contract import Backend, Opening
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.errors import missing_extra

_LIBRARIES = ("qiskit_ibm_runtime", "qiskit_aer")


def open_backend(profile: IbmProfile, opening: Opening) -> Backend:
    """Check what the device needs before its libraries are imported."""
    if not all(find_spec(library) for library in _LIBRARIES):
        raise missing_extra(f"The device '{profile.name}'", "ibm")
    if profile.local or opening.offline:
        from bvqpco_hw.backends.ibm.snapshot import SnapshotBackend

        return SnapshotBackend(profile, opening.width, opening.state, opening.fold)
    from bvqpco_hw.backends.ibm.cloud import CloudBackend

    return CloudBackend(profile, opening)
