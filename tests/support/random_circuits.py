"""Seeded circuits whose outcomes have no symmetry, and their ideal probabilities."""

from dataclasses import replace

import numpy as np
import pennylane as qml

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template


def random_request(width, *, seed=0, layers=2, rows=2, shots=1000, measured=None, routed=True):
    """Bricks of RY and CZ, then every other gate, with a CNOT between the ends if `routed`."""
    rng = np.random.default_rng(seed)
    gates = [Gate("RY", (wire,), wire, 1.0) for wire in range(width)]
    slots = width
    for layer in range(layers):
        for wire in range(layer % 2, width - 1, 2):
            gates.append(Gate("CZ", (wire, wire + 1)))
            gates += [Gate("RY", (wire,), slots, 1.0), Gate("RY", (wire + 1,), slots + 1, -0.5)]
            slots += 2
    gates += [Gate("PauliX", (0,)), Gate("PauliZ", (width - 1,)), Gate("RZ", (0,), None, 0.7)]
    if routed and width > 1:
        gates.append(Gate("CNOT", (width - 1, 0)))
    gates += [Gate("RZ", (0,), 0, 2.0), Gate("Hadamard", (0,)), Gate("RY", (0,), slots, 1.0)]
    template = Template(width, tuple(gates), measured or tuple(range(width)))
    angles = rng.uniform(-2, 2, (rows, slots))
    return Request(template, angles, np.full(rows, shots), "readout", rng.uniform(-2, 2, 1))


def shifted_rows(request):
    """The request's first row, then that row with each angle shifted up and down."""
    shifts = np.pi / 2 * np.eye(request.angles.shape[1])
    angles = request.angles[0] + np.vstack([0 * shifts[0], shifts, -shifts])
    return replace(request, angles=angles, shots=np.full(len(angles), request.shots[0]))


def ideal_probabilities(request):
    """The request's table from PennyLane's own simulator."""
    tapes = [request.template.to_tape(row) for row in request.parameter_rows()]
    return np.array(qml.device("default.qubit", wires=request.template.width).execute(tapes))
