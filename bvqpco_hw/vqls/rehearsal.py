"""What can be said about a readout before it runs."""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import Probe, make_requests
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings
from bvqpco_hw.vqls.training.schedule import least_shots

_MANY = 10**14


def least_fidelity(probes: Sequence[Probe], device: DeviceTraits) -> float:
    """The chance that the most fragile of the circuits runs without an error."""
    if device.fidelity is None:
        return 1.0
    return min(device.fidelity(probe.template) for probe in probes)


def check_readout_shots(
    probes: Sequence[Probe], settings: ReadoutSettings, device: DeviceTraits
) -> None:
    """Refuse shots that cannot cover the circuits."""
    least = least_shots(device)
    if not device.exact and settings.shots < least * len(probes):
        raise InputError(
            f"readout.shots is {settings.shots:,}, but the readout has {len(probes)} circuits that "
            f"need {least} shots each. Raise it to at least {least * len(probes):,}."
        )


def rehearse(readout: Readout, angles: np.ndarray, *, fidelity: float) -> np.ndarray:
    """Simulate the readout under white noise, and give its `Reading.spreads`."""
    shots = np.full((len(readout.probes), 1), _MANY)
    tables = simulate(make_requests(readout.probes, angles, shots, "readout"))
    blurred = [fidelity * table + (1 - fidelity) / table.size for table in tables]
    reading = readout.estimate([Counts(np.rint(_MANY * p).astype(np.int64)) for p in blurred])
    return reading.spreads(shots[:, 0])
