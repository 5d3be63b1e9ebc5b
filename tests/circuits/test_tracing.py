import numpy as np
import pennylane as qml
import pytest
from qiskit.circuit import ParameterVector, QuantumCircuit, library
from qiskit.quantum_info import Statevector

from bvqpco_hw.circuits.ansatz import Ansatz, UserAnsatz
from bvqpco_hw.circuits.blocks import prepare_under_control
from bvqpco_hw.circuits.statevector import evolve, zero_states
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.circuits.user.qiskit_circuits import QiskitFunction
from bvqpco_hw.circuits.user.tracing import trace
from bvqpco_hw.errors import InputError
from tests.support.ansatzes import real_rings, shared, tree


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


def many_controls(angles, wires):
    for wire in wires:
        qml.RY(0.4 + wire, wire)
    qml.ctrl(qml.RX, wires[1:], [0, 1, 0])(angles[0], wires[0])
    qml.ctrl(qml.Rot, wires[:1:-1], [1, 0])(*angles[1:4], wires[0])
    qml.ctrl(qml.PhaseShift, wires[:3], [0, 1, 1])(2 * angles[4], wires[3])
    qml.adjoint(qml.ctrl(qml.CRY, wires[0]))(angles[5], wires[1::2])
    qml.ctrl(real_rings, wires[:2])(angles[6:8], wires[2:])
    qml.ctrl(qml.IsingXX, wires[2:], [0, 0])(angles[8], wires[:2])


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
        (tree, (15,), 4, True, True),
        (many_controls, (9,), 4, False, True),
        (qml.ArbitraryStatePreparation, (14,), 3, False, False),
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


def test_a_tree_of_controlled_rotations_shares_its_cnots():
    traced = trace(tree, "f", (31,), 5)
    assert traced.freedom == 31 and sum(len(step.wires) == 2 for step in traced.steps) == 32


@pytest.mark.parametrize(
    ("function", "count", "wrapped"),
    [
        (
            qml.SimplifiedTwoDesign,
            11,
            lambda a, w: qml.SimplifiedTwoDesign(a[:3], a[3:].reshape(2, 2, 2), w),
        ),
        (qml.AngleEmbedding, 3, qml.AngleEmbedding),
        (lambda wires, theta: real_rings(theta, wires), 6, real_rings),
        (lambda theta: real_rings(theta, range(3)), 6, real_rings),
        (lambda *both: real_rings(*both), 6, real_rings),
    ],
)
def test_any_signature_gets_its_angles(function, count, wrapped):
    ansatz, angles = UserAnsatz(trace(function, "f", (count,), 3)), np.arange(1.0, count + 1)
    state = ansatz.states(ansatz.to_slots(angles)[None])[:, 0]
    assert abs(np.vdot(state, pennylane_state(wrapped, angles, 3))) == pytest.approx(1)


def assorted_in_qiskit():
    circuit, inner, t = QuantumCircuit(4), QuantumCircuit(2), ParameterVector("t", 8)
    inner.ry(t[5], 0)
    inner.sx(0)
    inner.rzz(t[6] - 0.3, 0, 1)
    circuit.ry(0.7, range(4))
    circuit.u(t[0], 2 * t[1], 0.2, 1)
    circuit.cu(t[2], 0.1, 0.2, 0.3, 3, 0)
    circuit.barrier()
    circuit.append(library.RYGate(t[3]).control(2, ctrl_state=1, annotated=True), [0, 3, 1])
    circuit.mcp(t[4], [0, 1], 2)
    circuit.cry(t[7], 2, 0, ctrl_state=0)
    circuit.append(inner.to_gate().control(2, annotated=True).inverse(), [1, 0, 3, 2])
    circuit.ccx(0, 2, 3)
    circuit.swap(0, 1)
    return circuit


@pytest.mark.parametrize("build", [assorted_in_qiskit, lambda: library.efficient_su2(4, reps=1)])
def test_a_qiskit_circuit_makes_its_own_statevector(build):
    circuit = build()
    function = QiskitFunction(circuit.measure_all(inplace=False))
    ansatz = UserAnsatz(trace(function, "f", (function.angles,), 4))
    angles = np.random.default_rng(0).normal(size=function.angles)
    state = ansatz.states(ansatz.to_slots(angles)[None])[:, 0]
    expected = Statevector(circuit.assign_parameters(angles)).data
    assert abs(np.vdot(state, expected)) == pytest.approx(1)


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
        (qml.StronglyEntanglingLayers, "takes 6 angles with one layer"),
        (qml.ArbitraryStatePreparation, "takes 6 angles. Set vqls.angles = 6"),
        (lambda a, w, depth: None, "needs 'depth'"),
    ],
)
def test_what_cannot_be_an_ansatz_is_refused_with_the_cause(function, cause):
    with pytest.raises(InputError, match=cause):
        trace(function, "f", (2,), 2)


def test_a_template_that_needs_more_is_shown_its_wrapper():
    shown = (
        r"def ansatz\(angles, wires\):\s+qml.QAOAEmbedding\(features=..., weights=angles, wires="
    )
    with pytest.raises(InputError, match=shown):
        trace(qml.QAOAEmbedding, "f", (6,), 2)
