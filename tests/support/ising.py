"""The Ising-inspired system of Bravo-Prieto et al. (arXiv:1909.05820), and their layered ansatz."""

import numpy as np
import pennylane as qml


def ising_system(qubits, condition=20, coupling=0.1):
    """A = sum X_j + J sum Z_j Z_j+1 + eta, with eigenvalues from 1 / condition to 1, and b = 1."""
    index = np.arange(2**qubits)
    spins = 1 - 2 * (index[:, None] >> np.arange(qubits) & 1)
    matrix = np.diag(coupling * np.sum(spins[:, 1:] * spins[:, :-1], axis=1))
    for qubit in range(qubits):
        matrix[index, index ^ 1 << qubit] = 1
    low, high = np.linalg.eigvalsh(matrix)[[0, -1]]
    shift = (high - condition * low) / (condition - 1)
    return (matrix + shift * np.eye(index.size)) / (high + shift), np.ones(index.size)


def layers(angles, wires):
    """RY on every wire, then CZ and RY on the even pairs of neighbours and on the odd, in turn."""
    turns = iter(angles)
    for wire in wires:
        qml.RY(next(turns), wire)
    for _ in range((len(angles) - len(wires)) // (2 * len(wires) - 2)):
        for first in [*range(0, len(wires) - 1, 2), *range(1, len(wires) - 1, 2)]:
            qml.CZ(wires[first : first + 2])
            qml.RY(next(turns), wires[first])
            qml.RY(next(turns), wires[first + 1])


def layered(qubits, depth=4):
    """The overrides that choose that ansatz."""
    return {"vqls.ansatz": layers, "vqls.angles": qubits + depth * (2 * qubits - 2)}
