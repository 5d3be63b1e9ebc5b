import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from braket.circuits import Circuit, Noise
from braket.circuits import Gate as SdkGate
from braket.circuits.noises import Depolarizing
from braket.devices import LocalSimulator
from braket.emulation.local_emulator import LocalEmulator
from braket.ir.openqasm import Program

from bvqpco_hw.backends.braket.capabilities import under_load
from bvqpco_hw.backends.contract import Job, JobRejected
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.template import Gate
from tests.support import braket_devices
from tests.support.braket_circuits import (
    assert_drawn_from,
    basis_request,
    fold_each,
    scrambled_request,
    sdk_circuit,
)
from tests.support.random_circuits import ideal_probabilities


def counts_of(result, qubits):
    bits = result.measurements[:, [result.measured_qubits.index(qubit) for qubit in qubits]]
    return np.bincount(bits @ 2 ** np.arange(len(qubits))[::-1], minlength=2 ** len(qubits))


def test_the_local_simulator_matches_pennylane_and_is_free():
    backend = open_backend(load_profile("braket-local"), width=4, fold=fold_each)
    many = scrambled_request(1, rows=70, measured=3)
    requests = [many, replace(many.select(np.array([5, 2, 5]), many.shots[:3]), fold=3)]
    requests.append(basis_request("0010", rows=2))
    for request, table in zip(requests, backend.probabilities(requests), strict=True):
        assert np.allclose(table, ideal_probabilities(request), atol=1e-12)
    assert len(backend.pack(requests)) == 1
    assert backend.price(requests) == Usage(75_000, 75, 1)


@pytest.mark.parametrize("device", ["iqm", None])
def test_circuits_that_begin_alike_give_what_each_gives_alone(rehearse, device):
    backend = rehearse(device) if device else open_backend(load_profile("braket-local"), width=4)
    first = scrambled_request(7)
    longer = replace(first.template, gates=(*first.template.gates, Gate("Hadamard", (2,))))
    requests = [first, replace(first, template=longer), replace(first, constants=np.array([2.0]))]
    together = backend.probabilities(requests)
    assert np.allclose(together, [backend.probabilities([request])[0] for request in requests])
    assert not np.allclose(together[0], together[2])


def test_a_rehearsal_rejects_what_the_emulator_rejects(rehearse):
    profile = rehearse("iqm").profile
    job = Job("key", [scrambled_request(0)], seed=0, created=0)
    assert open_backend(profile, width=4, state={"qubits": [7, 2, 11, 4]}).submit(job) == "key"
    with pytest.raises(JobRejected, match="not connected"):
        open_backend(profile, width=4, state={"qubits": [7, 11, 2, 4]}).submit(job)


@pytest.mark.parametrize("device", ["iqm", "rigetti", "ionq", None])
def test_brakets_own_parser_reads_what_is_submitted(rehearse, device):
    request = scrambled_request(2, width=3, gates=5, rows=1, measured=2)
    local = load_profile("braket-local")
    backend = rehearse(device, width=3) if device else open_backend(local, width=3)
    program = backend.program(request)
    written = sdk_circuit(program).to_ir().source
    assert sorted(program.source.splitlines()) == sorted(written.splitlines())
    inputs = {name: float(column[0]) for name, column in program.native.inputs(request).items()}
    task = LocalSimulator().run(Program(source=program.source, inputs=inputs), shots=4000)
    measured = backend.compiled(request.template).measured_qubits
    assert_drawn_from(counts_of(task.result(), measured), ideal_probabilities(request)[0])


@pytest.mark.parametrize("device", ["iqm", None])
def test_the_text_of_a_program_is_what_runs(rehearse, device):
    backend = rehearse(device) if device else open_backend(load_profile("braket-local"), width=4)
    request = basis_request("1000")
    vars(backend.program(request))["source"] = backend.program(basis_request("0011")).source
    assert backend.probabilities([request])[0].argmax() == 0b0011


@pytest.mark.parametrize("device", ["garnet", "cepheus", "forte"])
def test_a_rehearsal_has_the_emulators_noise_but_none_on_virtual_gates(rehearse, device):
    backend = rehearse(device, width=3)
    request = replace(scrambled_request(5, width=3, gates=6, rows=1), fold=3)
    program = backend.program(request)
    inputs = {name: column[0] for name, column in program.native.inputs(request).items()}
    document = json.loads(braket_devices.published_document(device).read_text())
    emulator = LocalEmulator.from_json(json.dumps(under_load(document)))
    noisy = emulator.transform(sdk_circuit(program).make_bound_circuit(inputs)).instructions
    kept = [
        step
        for before, step in pairwise([noisy[0], *noisy])
        if isinstance(step.operator, SdkGate | Noise)
        and not (isinstance(step.operator, Depolarizing) and before.operator.name == "Rz")
    ]
    measured = backend.compiled(request.template).measured_qubits
    exact = LocalSimulator("braket_dm").run(Circuit(kept).probability(sorted(measured)), shots=0)
    chances = exact.result().values[0].reshape(2, 2, 2).transpose(np.argsort(np.argsort(measured)))
    table = backend.probabilities([request])[0][0]
    assert np.allclose(table, chances.ravel(), atol=1e-9)
    assert abs(table - ideal_probabilities(request)[0]).max() > 0.005


def test_z_rotations_cost_nothing_and_pulses_err_as_they_do_side_by_side(rehearse):
    document = braket_devices.document("rigetti")
    for qubit in document["standardized"]["oneQubitProperties"].values():
        name = {"name": "SIMULTANEOUS_RANDOMIZED_BENCHMARKING"}
        qubit["oneQubitFidelity"].append({"fidelityType": name, "fidelity": 0.99})
    backend, request = rehearse(document, width=1), basis_request("1")
    assert "rz(" in backend.program(request).source
    assert backend.compiled(request.template).gate_fidelity == pytest.approx(0.99)
    readout = backend.qubits[0] / 400
    wrong = 0.01 + readout - 2 * 0.01 * readout
    assert backend.probabilities([request])[0][0, 0] == pytest.approx(wrong)


def test_the_line_avoids_a_qubit_that_dephases_quickly(rehearse):
    document, [best] = braket_devices.document("iqm"), rehearse("iqm", width=1).qubits
    document["standardized"]["oneQubitProperties"][str(best)]["T2"] = {"value": 2e-6, "unit": "S"}
    assert rehearse(document, width=1).qubits != (best,)


def test_a_rehearsal_misreads_each_qubit_as_its_document_says(rehearse):
    backend = rehearse("iqm")
    table = backend.probabilities([basis_request("1100")])[0].reshape(2, 2, 2, 2)
    for wire, qubit in enumerate(backend.qubits):
        wrong = np.take(table, int("0011"[wire]), axis=wire).sum()
        readout, pulse = qubit / 400, 0.001
        assert wrong == pytest.approx(readout + pulse - 2 * readout * pulse)


def test_a_rehearsal_repeats_itself_and_reports_the_qpus_price(rehearse):
    backend = rehearse("iqm")
    job = Job("key", [scrambled_request(0, rows=3)], seed=4, created=0)
    first, second = backend.fetch("key", job), rehearse("iqm").fetch("key", job)
    assert np.array_equal(first.counts[0], second.counts[0])
    assert first.usage == Usage(3000, 3, 1, usd=0.30 + 3000 * 0.002)
    assert len(backend.pack([scrambled_request(0, rows=41)])) == 2
    assert backend.profile.simulated and backend.profile.noisy and not backend.profile.paid


def test_the_line_avoids_a_dead_coupler(rehearse):
    backend = rehearse("iqm", width=7)
    assert set(braket_devices.DEAD_COUPLER) == {backend.qubits[0], backend.qubits[-1]}
    errors = DeviceErrors.model_validate(backend.gate_errors())
    assert [coupler.qubits for coupler in errors.couplers] == list(pairwise(backend.qubits))
    assert all(coupler.gate_error == pytest.approx(0.005) for coupler in errors.couplers)
