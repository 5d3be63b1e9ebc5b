"""Users' ansatz functions, and settings that hold them traced."""

from pathlib import Path

import pennylane as qml

from bvqpco_hw.vqls.own_ansatz import trace_ansatz
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings


def real_rings(angles, wires):
    qml.BasicEntanglerLayers(angles.reshape(-1, len(wires)), wires, rotation=qml.RY)


def shared(angles, wires):
    """Real, with angles that are shared, scaled and shifted. A layer takes five."""
    for a, b, c, d, e in angles.reshape(-1, 5):
        qml.RY(2 * a + 0.3, wires[0])
        qml.RY(-b, wires[1])
        qml.RY(c, wires[2])
        qml.CRY(2 * d, wires[:2])
        qml.CRY(2 * e, wires[1:])


def own(function, angles, qubits=3):
    """The [vqls] keys of a traced function."""
    settings = VqlsSettings(ansatz=function, angles=angles)
    traced = trace_ansatz(settings, ReadoutSettings(), qubits, Path())
    return {key: getattr(traced, key) for key in ("ansatz", "angles", "circuit")}


def tree(angles, wires):
    """An RY for each setting of the earlier wires, which reaches every real state."""
    qml.RY(angles[0], wires[0])
    for depth in range(1, len(wires)):
        for setting in range(2**depth):
            values = [int(digit) for digit in f"{setting:0{depth}b}"]
            qml.ctrl(qml.RY(angles[2**depth - 1 + setting], wires[depth]), wires[:depth], values)
