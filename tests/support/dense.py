"""Dense linear algebra and PennyLane's own matrices, as a second opinion on circuits."""

from functools import reduce

import numpy as np
import pennylane as qml

from bvqpco_hw.circuits.template import Template

LETTERS = {
    "I": [[1, 0], [0, 1]],
    "X": [[0, 1], [1, 0]],
    "Z": [[1, 0], [0, -1]],
    "W": [[0, -1], [1, 0]],
    "0": [[1, 0], [0, 0]],
    "1": [[0, 0], [0, 1]],
    "+": [[0, 1], [0, 0]],
    "-": [[0, 0], [1, 0]],
}


def word_matrix(word):
    return reduce(np.kron, [np.array(LETTERS[letter], dtype=float) for letter in word])


def unitary(gates, width, angles=()):
    tape = Template(width, tuple(gates), tuple(range(width))).to_tape(angles)
    if not tape.operations:
        return np.eye(2**width)
    return np.real_if_close(qml.matrix(tape, wire_order=range(width)))


def dense_costs(matrix, rhs_unitary, state, *, local):
    """The unnormalised and the normalised cost, from the paper's Hamiltonians."""
    size = len(state)
    qubits = size.bit_length() - 1
    words = ["I" * k + "0" + "I" * (qubits - k - 1) for k in range(qubits)]
    kept = sum(map(word_matrix, words)) / qubits if local else word_matrix("0" * qubits)
    image = matrix @ state
    cost = image @ rhs_unitary @ (np.eye(size) - kept) @ rhs_unitary.T @ image
    return cost, cost / (image @ image)
