"""The paper's recipe written directly in PennyLane on lightning.qubit, as a baseline."""

from itertools import combinations_with_replacement

import numpy as np
import pennylane as qml
from pennylane import numpy as autograd

LAYERS = 2


def circuit9(angles):
    for layer in angles:
        for wire in range(len(layer)):
            qml.Hadamard(wire)
        for wire in range(len(layer) - 1):
            qml.CZ([wire, wire + 1])
        for wire in range(len(layer)):
            qml.RY(layer[wire], wire)


def controlled_pauli(word, control, first=0):
    for wire, letter in word.items():
        {"X": qml.CNOT, "Y": qml.CY, "Z": qml.CZ}[letter]([control, first + wire])


class PaperRecipe:
    """Hadamard tests for the beta terms and Hadamard-overlap tests for the gamma terms."""

    def __init__(self, matrix, rhs, shots):
        self.qubits = n = len(rhs).bit_length() - 1
        self.terms = list(qml.pauli_decompose(matrix, check_hermitian=False, pauli=True).items())
        self.pairs = list(combinations_with_replacement(self.terms, 2))
        self.circuits = 2 * len(self.pairs) - len(self.terms)
        state = rhs / np.linalg.norm(rhs)
        preparation = qml.MottonenStatePreparation(state, range(n, 2 * n)).decomposition()

        @qml.set_shots(shots)
        @qml.qnode(qml.device("lightning.qubit", wires=n + 1), diff_method="parameter-shift")
        def beta(angles, first, second, phase):
            qml.Hadamard(n)
            qml.PhaseShift(phase, n)
            circuit9(angles)
            controlled_pauli(first, n)
            controlled_pauli(second, n)
            qml.Hadamard(n)
            return qml.expval(qml.Z(n))

        @qml.set_shots(shots)
        @qml.qnode(qml.device("lightning.qubit", wires=2 * n + 1))
        def gamma(angles, first, second, phase):
            qml.Hadamard(2 * n)
            qml.PhaseShift(phase, 2 * n)
            circuit9(angles)
            for gate in preparation:
                qml.apply(gate)
            controlled_pauli(first, 2 * n)
            controlled_pauli(second, 2 * n, n)
            for wire in range(n):
                qml.CNOT([wire, n + wire])
                qml.Hadamard(wire)
            qml.Hadamard(2 * n)
            return qml.sample()

        self.beta, self.gamma = beta, gamma

    def cost(self, angles):
        """The normalised global cost, from shots."""
        norm = match = 0.0
        n = self.qubits
        for (first, a), (second, b) in self.pairs:
            weight = a * np.conj(b) * (1 if first == second else 2)
            arguments = angles, first, second, np.angle(weight)
            norm += abs(weight) * (1 if first == second else self.beta(*arguments))
            bits = self.gamma(*arguments)
            parity = np.sum(bits[:, :n] * bits[:, n:-1], axis=1) + bits[:, -1]
            match += abs(weight) * np.mean((-1.0) ** parity)
        return 1 - match / norm

    def gradient_sample(self, angles, terms):
        """Differentiate some beta terms by parameter shift, and count the circuits."""
        angles = autograd.array(angles, requires_grad=True)
        with qml.Tracker(self.beta.device) as tracker:
            for (first, _), (second, _) in self.pairs[1 : terms + 1]:
                qml.grad(self.beta)(angles, first, second, 0.0)
        return tracker.totals["executions"]


def exact_cost(matrix, rhs):
    """The normalised global cost as one circuit with adjoint gradients: the quickest plain way."""
    wires = range(len(rhs).bit_length() - 1)
    image = matrix.T @ rhs / np.linalg.norm(rhs)
    observables = [qml.Hermitian(m, wires) for m in (np.outer(image, image), matrix.T @ matrix)]

    @qml.qnode(qml.device("lightning.qubit", wires=wires), diff_method="adjoint")
    def expectations(angles):
        circuit9(angles)
        return [qml.expval(observable) for observable in observables]

    def cost(angles):
        match, norm = expectations(angles)
        return 1 - match / norm

    return cost


def adagrad_solve(cost, angles):
    """150 steps of 0.8."""
    angles, optimizer = autograd.array(angles, requires_grad=True), qml.AdagradOptimizer(0.8)
    for _ in range(150):
        angles = optimizer.step(cost, angles)
    return float(cost(angles))
