"""The IBM chips whose calibrations come with qiskit-ibm-runtime."""

from typing import Any

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError


def fake_backend(name: str) -> Any:
    """Load one of the IBM devices whose calibration comes with qiskit-ibm-runtime."""
    from qiskit_ibm_runtime.fake_provider import backends

    known = {
        kind.backend_name.removeprefix("fake_"): kind
        for kind in vars(backends).values()
        if isinstance(getattr(kind, "backend_name", None), str)
    }
    if name not in known:
        raise InputError(f"There is no fake backend '{name}'. {suggest(name, known)}")
    return known[name]()
