"""What the curvature of a complex ansatz needs beyond a real one's: the imaginary part of rho.

The cost and the outputs need only the real part. But near the solution that does not show how the
angles move the state's imaginary part, which raises the cost just the same.
"""

import math
from collections.abc import Sequence

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.estimators.measurement import Probe, make_probe


def imaginary_probes(ansatz: Ansatz) -> list[Probe]:
    """Each Bell measurement with a quarter turn of phase before its Hadamard gate."""
    if ansatz.real:
        return []
    probes, size = [], 1 << ansatz.qubits
    for mask in range(1, size):
        *chain, last = bell_basis(mask, ansatz.qubits).gates
        gates = [*ansatz.gates, *chain, Gate("RZ", last.wires, None, -math.pi / 2), last]
        probes.append(make_probe(ansatz, gates, range(ansatz.qubits), np.zeros((0, size))))
    return probes


def imaginary_parts(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Turn those probes' frequencies into Im rho for each row."""
    rows, size = tables[0].shape
    parts = np.zeros((rows, size, size))
    for mask, table in enumerate(tables, 1):
        _, index, sign = bell_basis(mask, size.bit_length() - 1)
        left = index[sign > 0]
        parts[:, left ^ mask, left] = (table[:, sign > 0] - table[:, sign < 0]) / 2
    return parts - parts.transpose(0, 2, 1)
