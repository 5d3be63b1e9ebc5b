from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from braket.circuits import Circuit
from braket.emulation.local_emulator import LocalEmulator

from bvqpco_hw.backends.braket.routing import route_on_line
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.circuits import template
from bvqpco_hw.errors import InputError
from bvqpco_hw.mitigation.mitigator import Device, Mitigator
from bvqpco_hw.mitigation.settings import MitigationSettings
from tests.support.braket_circuits import (
    basis_request,
    fold_each,
    make_job,
    scrambled_request,
    sdk_circuit,
)
from tests.support.braket_devices import published_document
from tests.support.braket_qasm import Qasm
from tests.support.random_circuits import ideal_probabilities


def distribution(program, request):
    """Run the OpenQASM that would be submitted, without noise."""
    qasm, inputs = Qasm(program.source), program.native.inputs(request)
    axes = [sorted(qasm.measured).index(qubit) for qubit in qasm.measured]
    rows = [{name: inputs[name][row] for name in inputs} for row in range(len(request.shots))]
    every = [qasm.probabilities(row).reshape([2] * len(axes)).transpose(axes) for row in rows]
    return np.reshape(every, (len(rows), request.template.outcomes, -1)).sum(axis=2)


def gate_counts(program):
    return Counter(name for name, *_ in Qasm(program.source).gates)


@pytest.mark.parametrize("device", ["iqm", "rigetti", "ionq", "aqt", "garnet", "cepheus", "forte"])
def test_native_circuits_keep_their_distribution_when_folded(rehearse, device):
    backend = rehearse(device)
    requests = [scrambled_request(seed, measured=3 + seed % 2) for seed in range(4)]
    for request in [*requests, basis_request("1101"), basis_request("0000")]:
        plain, folded = backend.program(request), backend.program(replace(request, fold=3))
        assert np.allclose(distribution(plain, request), ideal_probabilities(request), atol=1e-10)
        assert np.allclose(distribution(folded, request), ideal_probabilities(request), atol=1e-10)
        assert Qasm(folded.source).measured == Qasm(plain.source).measured
        assert set(Qasm(folded.source).measured) == set(backend.qubits)
        assert gate_counts(folded) == {
            name: 3 * count for name, count in gate_counts(plain).items()
        }


@pytest.mark.parametrize("device", ["garnet", "cepheus", "forte"])
def test_the_emulator_accepts_circuits_folded_by_mitiq(rehearse, device):
    pytest.importorskip("mitiq")
    from bvqpco_hw.mitigation.folding import fold_order

    backend = rehearse(device, width=5, fold=fold_order)
    emulator = LocalEmulator.from_json(published_document(device).read_text())
    request = scrambled_request(9, width=5, gates=12)
    for fold in (1, 3, 5):
        program = backend.program(replace(request, fold=fold))
        emulator.validate(sdk_circuit(program))
        assert "#pragma braket verbatim" in program.source
        assert np.allclose(distribution(program, request), ideal_probabilities(request), atol=1e-10)
    with pytest.raises(Exception, match="not a native gate"):
        emulator.validate(Circuit().add_verbatim_box(Circuit().h(backend.qubits[0])))


@pytest.mark.parametrize("device", ["garnet", "cepheus", "forte", "rigetti"])
def test_twirls_are_rows_of_one_verbatim_program_and_keep_its_distribution(rehearse, device):
    pytest.importorskip("mitiq")
    backend, request = rehearse(device), scrambled_request(4, gates=12, rows=1, shots=8000)
    settings = MitigationSettings(methods=("zne", "twirl"), decay="reported", scales=(1, 3))
    device = Device(backend.compiled, min_shots=backend.min_shots)
    sent = Mitigator(settings, device).expand([request], 0)
    assert backend.submit(make_job(*sent))
    programs = list(map(backend.program, sent))
    for twirled, program in zip(sent, programs, strict=True):
        assert Qasm(program.source).verbatim
        rows = np.transpose(list(program.native.inputs(twirled).values()))
        assert len(np.unique(rows.round(6), axis=0)) > 1
        assert np.allclose(distribution(program, twirled), ideal_probabilities(request), atol=1e-9)
    plain, folded = map(gate_counts, programs)
    assert folded == {name: 3 * count for name, count in plain.items()}


def test_routing_leaves_only_neighbours_interacting():
    request = scrambled_request(3, width=6, gates=60, measured=4)
    routed = route_on_line(request.template)
    assert all(np.ptp(gate.wires) <= 1 for gate in routed.gates)
    assert np.allclose(
        ideal_probabilities(replace(request, template=routed)), ideal_probabilities(request)
    )
    assert route_on_line(routed) == routed


def test_routing_carries_a_busy_ancilla_along_the_line():
    gates = tuple(template.Gate("CZ", (5, wire)) for wire in (0, 1, 2, 3, 4))
    routed = route_on_line(template.Template(6, gates, (5,)))
    assert len(routed.gates) <= 5 + 3 * 7


def test_gates_between_entanglers_become_one_pulse():
    names = ["Hadamard", "PauliZ", "PauliX", "Hadamard"]
    gates = [template.Gate(name, (0,)) for name in names] + [template.Gate("RY", (0,), 0, 1.0)]
    circuit = template.Template(2, (*gates, template.Gate("CZ", (0, 1)), *gates), (0, 1))
    compiled = open_backend(load_profile("braket-garnet"), width=2, offline=True).compiled(circuit)
    assert (compiled.depth, compiled.two_qubit_gates) == (3, 1)
    assert compiled.gate_fidelity == pytest.approx(0.99931**2 * 0.9959)
    assert compiled.fidelity == pytest.approx(compiled.gate_fidelity * 0.9815**2)


def test_a_circuit_past_the_gate_limit_is_refused_before_anything_is_sent():
    backend = open_backend(load_profile("braket-forte"), width=4, fold=fold_each, offline=True)
    request = scrambled_request(0, gates=500)
    assert backend.pack([request])
    with pytest.raises(InputError, match="at most 2,000"):
        backend.pack([replace(request, fold=5)])


def test_unknown_native_gates_are_refused():
    profile = load_profile("braket-garnet", overrides={"native_gates": ["prx", "ecr"]})
    with pytest.raises(InputError, match="native gates prx, ecr"):
        open_backend(profile, width=4, offline=True).pack([basis_request("01")])
