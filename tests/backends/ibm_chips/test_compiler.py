import numpy as np
import pytest
from qiskit.circuit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap

from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.errors import InputError
from bvqpco_hw.mitigation.folding import fold_order
from tests.support.random_circuits import ideal_probabilities, random_request

LINE = (6, 3, 4, 1)


def grid(entangler="cz"):
    """A 3 x 3 chip on which only CZ runs in both directions."""
    couplers = CouplingMap.from_grid(3, 3, bidirectional=entangler == "cz")
    gates = ["rz", "sx", "x", entangler]
    return GenericBackendV2(9, gates, coupling_map=couplers, seed=0).target


def places(circuit):
    return [(s.name, tuple(circuit.find_bit(q).index for q in s.qubits)) for s in circuit.data]


def gates_on_line(circuit, values):
    small = QuantumCircuit(len(LINE))
    bound = circuit.assign_parameters(values)
    for step, (name, qubits) in zip(bound.data, places(bound), strict=True):
        if name != "measure":
            small.append(step.operation, [LINE.index(qubit) for qubit in qubits])
    return small


@pytest.fixture(scope="module", params=["cz", "ecr", "cx"])
def device(request):
    target = grid(request.param)
    return target, QiskitCompiler(target, 4, qubits=LINE, fold=fold_order)


def test_compiled_circuits_give_the_templates_outcomes(device):
    _, compiler = device
    request = random_request(4, measured=(2, 0, 3))
    circuit = compiler.circuit(request.template)
    measured = compiler.compiled(request.template).measured_qubits
    wires = [LINE.index(qubit) for qubit in reversed(measured)]
    for values, expected in zip(
        compiler.values(request), ideal_probabilities(request), strict=True
    ):
        table = Statevector(gates_on_line(circuit, values)).probabilities(wires)
        np.testing.assert_allclose(table, expected, atol=1e-10)


@pytest.mark.parametrize("factor", [3, 5])
def test_folded_circuits_are_native_equal_and_scaled(device, factor):
    target, compiler = device
    request = random_request(4, measured=(2, 0, 3))
    original, folded = (compiler.circuit(request.template, fold) for fold in (1, factor))

    assert all(target.instruction_supported(*place) for place in places(folded))
    assert {qubit for _, qubits in places(folded) for qubit in qubits} == set(LINE)
    assert folded.get_instructions("measure") == original.get_instructions("measure")
    for place in set(places(original)):
        if place[0] not in ("rz", "measure"):
            assert places(folded).count(place) == factor * places(original).count(place)
    values = compiler.values(request)[0]
    assert Operator(gates_on_line(folded, values)).equiv(gates_on_line(original, values))


def test_a_line_circuit_gains_no_gates_and_compiles_once():
    template = random_request(4, layers=4, routed=False).template
    compiler = QiskitCompiler(grid(), 5)
    facts = compiler.compiled(template)
    assert facts.two_qubit_gates == 6
    assert facts.measured_qubits == compiler.qubits[:4]
    assert 0.9 < facts.fidelity < facts.gate_fidelity < 1
    assert compiler.circuit(template) is compiler.circuit(template)


def test_routing_is_reproducible():
    template = random_request(6).template
    first, second = (places(QiskitCompiler(grid(), 6).circuit(template)) for _ in range(2))
    assert first == second


def test_stored_qubits_that_are_no_longer_coupled_are_not_alive():
    assert QiskitCompiler(grid(), 4, qubits=LINE).errors().alive
    assert not QiskitCompiler(grid(), 2, qubits=(0, 8)).errors().alive


def test_a_device_without_the_native_gates_is_refused():
    with pytest.raises(InputError, match="lacks the gates"):
        QiskitCompiler(GenericBackendV2(3, ["rz", "sx", "iswap"], seed=0).target, 2)
