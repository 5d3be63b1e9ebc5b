"""Opening the backend that a profile describes."""

from importlib.util import find_spec

from bvqpco_hw.backends.aer.profile import AerProfile
from bvqpco_hw.backends.contract import Backend, Opening
from bvqpco_hw.errors import InputError, missing_extra

MAX_WIDTH = 56
"""An outcome and the number of its chain must fit one 64-bit integer."""


def open_backend(profile: AerProfile, opening: Opening) -> Backend:
    """Check what the device needs before its libraries are imported."""
    if opening.width > MAX_WIDTH:
        raise InputError(
            f"The circuits need {opening.width} qubits, and '{profile.name}' simulates at most "
            f"{MAX_WIDTH}. Use a smaller problem, or an estimator and readout with no ancilla."
        )
    if not all(map(find_spec, ("qiskit_aer", "qiskit_ibm_runtime"))):
        raise missing_extra(f"The device '{profile.name}'", "ibm")
    from bvqpco_hw.backends.aer.backend import AerBackend

    state = opening.state
    chains = state.get("chains") or ([state["qubits"]] if state.get("qubits") else [])
    return AerBackend(profile, opening.width, chains=chains, fold=opening.fold)
