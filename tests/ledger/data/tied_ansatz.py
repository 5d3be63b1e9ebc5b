"""The ansatz of format-2-own-ansatz.sql, whose angles are shared, scaled and shifted."""

import pennylane as qml


def tied(angles, wires):
    for a, b, c in angles.reshape(-1, 3):
        qml.RY(2 * a + 0.3, wires[0])
        qml.RY(-b, wires[1])
        qml.CRY(2 * c, wires)
