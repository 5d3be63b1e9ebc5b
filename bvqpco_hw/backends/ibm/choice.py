"""The choice of a QPU for a new campaign."""

from contextlib import suppress

from qiskit_ibm_runtime import IBMBackend

from bvqpco_hw._schema import suggest
from bvqpco_hw.backends.contract import DeviceUnavailable
from bvqpco_hw.backends.ibm.chip import place_chains
from bvqpco_hw.backends.ibm.connection import Instance
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.errors import InputError

_ALIKE = 1.1
"""How many times the fair price of a sample a QPU may charge, to be chosen for its short queue."""


def choose_qpu(instance: Instance, profile: IbmProfile, width: int) -> IBMBackend:
    """Open the profile's QPU, or else the least busy of those that are not dear."""
    listed = {
        entry["name"]: entry
        for entry in instance.client.list_backends()
        if entry.get("class") != "mock" and not entry.get("is_simulator")
    }
    if name := profile.backend:
        if name not in listed:
            others = suggest(name, listed) if listed else "It has no QPU at all."
            raise InputError(f"The IBM instance '{instance.name}' has no QPU '{name}'. {others}")
        return instance.qpu(name)
    offers = []
    for entry in sorted(listed.values(), key=lambda entry: entry["queue_length"]):
        if entry["status"]["name"] == "online" and (entry.get("qubits") or 0) >= width:
            with suppress(InputError):
                qpu = instance.qpu(entry["name"])
                copies = len(place_chains(qpu, width, "auto")) if profile.copies == "auto" else 1
                billing = profile.billing.with_rep_delay(rep_delay(qpu))
                offers.append((qpu, billing.seconds_per_shot / copies, copies))
    if not offers:
        raise DeviceUnavailable(
            f"The IBM instance '{instance.name}' has no QPU online with {width} working qubits: "
            "they may be offline or in maintenance. Try again later."
        )
    planned = profile.billing.seconds_per_shot / max(copies for *_, copies in offers)
    fair = max(planned, min(seconds for _, seconds, _ in offers))
    return next(qpu for qpu, seconds, _ in offers if seconds <= _ALIKE * fair)


def rep_delay(qpu: IBMBackend) -> float | None:
    """The seconds that a QPU waits between shots, if it says."""
    return getattr(qpu.configuration(), "default_rep_delay", None)
