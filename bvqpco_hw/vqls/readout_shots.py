"""A readout's shots: the fewest that it needs, and each circuit's share."""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.circuits.statevector import simulate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import Probe, make_requests
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.estimators.readout import Readout
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings

_MANY = 10**14


def check_readout_shots(
    probes: Sequence[Probe], settings: ReadoutSettings, device: DeviceTraits
) -> None:
    """Refuse shots that cannot cover the circuits."""
    least = device.least_shots
    if not device.exact and settings.shots < least * len(probes):
        raise InputError(
            f"readout.shots is {settings.shots:,}, but the readout has {len(probes)} circuits that "
            f"need {least} shots each. Raise it to at least {least * len(probes):,}."
        )


def simulate_spreads(readout: Readout, angles: np.ndarray, *, fidelity: float) -> np.ndarray:
    """Simulate each circuit's standard deviation per shot, in shape (circuits, outputs).

    Args:
        readout: The circuits, whose state vectors are simulated.
        angles: One row, in shape (1, parameters).
        fidelity: The outcomes are uniform with a probability of one less this.
    """
    shots = np.full((len(readout.probes), 1), _MANY)
    tables = simulate(make_requests(readout.probes, angles, shots, "readout"))
    blurred = [fidelity * table + (1 - fidelity) / table.size for table in tables]
    reading = readout.estimate([Counts(np.rint(_MANY * p).astype(np.int64)) for p in blurred])
    return reading.spreads(shots[:, 0])
