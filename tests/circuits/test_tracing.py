import numpy as np
import pennylane as qml
import pytest

from bvqpco_hw.circuits.ansatz import Ansatz, UserAnsatz
from bvqpco_hw.circuits.blocks import prepare_under_control
from bvqpco_hw.circuits.statevector import evolve, zero_states
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.circuits.tracing import trace
from bvqpco_hw.errors import InputError
from tests.support.ansatzes import real_rings, shared


def assorted(angles, wires):
    qml.BasisState(np.array([1, 0, 1]), wires)
    qml.Rot(*angles[:3], wires[0])
    qml.IsingXY(angles[3], wires[::2])
    qml.Barrier(wires)
    qml.Toffoli(wires)
    qml.adjoint(qml.RX)(angles[0] - 2 * angles[4] + 1, wires[1])
    qml.ctrl(qml.PhaseShift, wires[2])(angles[5], wires[1])
    qml.SingleExcitation(angles[4] / 3, wires[:2])
    qml.SWAP(wires[1:])


def flipped(angles, wires):
    qml.X(wires[0])
    qml.Z(wires[0])
    qml.H(wires[1])
    real_rings(angles, wires)


def pennylane_state(function, angles, qubits):
    @qml.qnode(qml.device("default.qubit", wires=qubits))
    def circuit():
        function(angles, list(range(qubits)))
        return qml.state()

    return circuit()


@pytest.mark.parametrize(
    ("function", "shape", "qubits", "real", "tied"),
    [
        (real_rings, (9,), 3, True, False),
        (shared, (10,), 3, True, True),
        (assorted, (6,), 3, False, True),
        (qml.BasicEntanglerLayers, (2, 3), 3, False, False),
        (qml.StronglyEntanglingLayers, (2, 4, 3), 4, False, False),
        (qml.StronglyEntanglingLayers, (2, 8, 3), 8, False, False),
    ],
)
def test_traced_gates_make_pennylanes_state(function, shape, qubits, real, tied):
    ansatz = UserAnsatz(trace(function, "f", shape, qubits))
    angles = np.random.default_rng(1).normal(size=shape)
    ansatz, slots = Ansatz.from_json(
        stored := ansatz.to_json(ansatz.links.to_slots(angles.ravel()))
    )
    state, tangents = ansatz.linearise(slots)
    assert abs(np.vdot(state, pennylane_state(function, angles, qubits))) == pytest.approx(1)
    assert (ansatz.real, ansatz.tied) == (real, tied)
    np.testing.assert_allclose(stored["function_angles"], angles.ravel(), atol=1e-10)
    steps = 1e-6 * np.eye(slots.size)
    differences = (ansatz.states(slots + steps) - ansatz.states(slots - steps)) / 2e-6
    np.testing.assert_allclose(tangents, differences, atol=1e-8)


def test_a_template_takes_its_angles_flat_and_its_freedom_is_counted():
    assert trace(qml.StronglyEntanglingLayers, "f", (27,), 3).freedom == 14
    # RX and CNOT change only the phases of the eight X-basis amplitudes.
    assert trace(qml.BasicEntanglerLayers, "f", (24,), 3).freedom == 7
    assert trace(real_rings, "f", (3,), 3).freedom == 3


def test_a_real_ansatz_can_run_under_control():
    ansatz, angles = UserAnsatz(trace(flipped, "f", (4,), 2)), np.arange(1.0, 5.0)
    gates = [Gate("Hadamard", (2,)), *prepare_under_control(ansatz.gates, 2)]
    off, on = np.sqrt(2) * evolve(zero_states(3), gates, angles).reshape(4, 2).T
    np.testing.assert_allclose(off, [1, 0, 0, 0], atol=1e-14)
    np.testing.assert_allclose(on, pennylane_state(flipped, angles, 2), atol=1e-14)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a, w: qml.RY(np.sin(a[0]), 0), "not linear"),
        (lambda a, w: qml.RY(a[0] * a[1], 0), "not linear"),
        (lambda a, w: qml.RY(abs(a[0]), 0), "not linear"),
        (lambda a, w: qml.RY(a[0], int(a[0] > 0)), "gates change"),
        (lambda a, w: qml.RY(a, 0), "one finite number"),
        (lambda a, w: qml.RY(a[0], 2), "uses wire 2"),
        (lambda a, w: qml.RY(a[0], "a"), "uses wire 'a'"),
        (lambda a, w: qml.H(0), "nothing to train"),
        (lambda a, w: qml.RZ(a[0], 0), "nothing but the state's phase"),
        (lambda a, w: (qml.RY(a[0], 0), qml.expval(qml.Z(0))), "it measures"),
        (lambda a, w: (qml.RY(a[0], 0), qml.measure(0)), "must be unitary"),
        (lambda a, w: (qml.RY(a[0], 0), qml.BitFlip(0.1, 0)), "must be unitary"),
        (qml.StronglyEntanglingLayers, "takes 6 angles"),
    ],
)
def test_what_cannot_be_an_ansatz_is_refused_with_the_cause(function, cause):
    with pytest.raises(InputError, match=cause):
        trace(function, "f", (2,), 2)
