"""The choice of a QPU for a new campaign."""

from collections.abc import Callable
from typing import NamedTuple

from qiskit_ibm_runtime import IBMBackend

from bvqpco_hw._schema import suggest
from bvqpco_hw.backends.contract import Demand, DeviceUnavailable
from bvqpco_hw.backends.ibm.chip import place_chains
from bvqpco_hw.backends.ibm.connection import Instance
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.backends.usage import Usage, queue_seconds
from bvqpco_hw.errors import InputError

_ALIKE = 1.1
"""Where no QPU fits, how many times the least price one may charge to be chosen for its queue."""


class _Offer(NamedTuple):
    qpu: IBMBackend
    queue_length: int
    chains: int
    seconds_per_shot: float

    @property
    def seconds_per_sample(self) -> float:
        return self.seconds_per_shot / self.chains


def choose_qpu(
    instance: Instance, profile: IbmProfile, width: int, demand: Callable[[], Demand | None]
) -> IBMBackend:
    """Open the profile's QPU, or else the one that would end the run soonest and can be paid for.

    The run's time is its waits in today's queue, and its QPU time. Both are found from `demand`.
    """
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
    offers, refusal = [], None
    for entry in sorted(listed.values(), key=lambda entry: entry["queue_length"]):
        if entry["status"]["name"] == "online" and (entry.get("qubits") or 0) >= width:
            try:
                qpu = instance.qpu(entry["name"])
                chains = len(place_chains(qpu, width, profile.copies))
            except InputError as cause:
                refusal = cause
                continue
            shot = profile.billing.with_rep_delay(rep_delay(qpu)).seconds_per_shot
            offers.append(_Offer(qpu, entry["queue_length"], chains, shot))
    if not offers:
        raise refusal or DeviceUnavailable(
            f"The IBM instance '{instance.name}' has no QPU online with {width} working qubits: "
            "they may be offline or in maintenance. Try again later."
        )
    cheapest = min(offer.seconds_per_sample for offer in offers)
    if offers[0].seconds_per_sample > cheapest and (run := demand()):
        payer = instance.payer()
        times = {
            place: queue_seconds(run.waits, offer.queue_length) + price.qpu_seconds
            for place, offer in enumerate(offers)
            if run.allows(price := _price(run, offer, profile)) and payer.covers(price)
        }
        if times:
            return offers[min(times, key=times.__getitem__)].qpu
    fair = max(profile.billing.seconds_per_shot / max(offer.chains for offer in offers), cheapest)
    return next(offer.qpu for offer in offers if offer.seconds_per_sample <= _ALIKE * fair)


def rep_delay(qpu: IBMBackend) -> float | None:
    """The seconds that a QPU waits between shots, if it says."""
    return getattr(qpu.configuration(), "default_rep_delay", None)


def _price(run: Demand, offer: _Offer, profile: IbmProfile) -> Usage:
    """Price the planned samples on a QPU. The jobs' overhead stays as it was planned."""
    planned, billing = run.usage, profile.billing
    shots = planned.samples // offer.chains
    seconds = planned.qpu_seconds - planned.shots * billing.seconds_per_shot
    seconds += shots * offer.seconds_per_shot
    return Usage(shots, planned.circuits, planned.jobs, seconds, seconds * billing.usd_per_second)
