"""A wide, entangled circuit with no symmetry, whose marginals are known in closed form."""

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.problems.tensors import ProductSum


def staircase(width, shots, rows=2):
    """Each wire is turned by its own angle, and each even wire is added to the next."""
    turns = [Gate("RY", (wire,), wire, 1.0) for wire in range(width)]
    sums = [Gate("CNOT", (wire, wire + 1)) for wire in range(0, width - 1, 2)]
    angles = np.linspace(0.2, 2.9, width) * np.linspace(1, 0.5, rows)[:, None]
    template = Template(width, (*turns, *sums), tuple(range(width)))
    return Request(template, angles, np.full(rows, shots), "readout")


def chances_of_one(request):
    signs = np.cos(request.angles)
    signs[:, 1::2] *= signs[:, :-1:2]
    return (1 - signs) / 2


def ones_by_wire(bits):
    """For each wire, the weight that is 1 where it reads 1, on axes of so many bits."""
    factors = tuple(np.ones((sum(bits), 1 << own)) for own in bits)
    places = [(axis, shift) for axis, own in enumerate(bits) for shift in reversed(range(own))]
    for wire, (axis, shift) in enumerate(places):
        factors[axis][wire] = np.arange(1 << bits[axis]) >> shift & 1
    return ProductSum(np.eye(sum(bits)), factors)
