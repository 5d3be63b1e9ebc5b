"""Ways to open the noisy simulator, and to run the same circuits on Aer itself."""

from copy import copy
from unittest import mock

import numpy as np

from bvqpco_hw.backends.aer import chip
from bvqpco_hw.backends.calibration import build_snapshot, calibration_requests
from bvqpco_hw.backends.contract import Job
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.mitigation.folding import fold_order


def open_device(width, device="aer-depolarizing", **overrides):
    return open_backend(load_profile(device, overrides=overrides), width=width, fold=fold_order)


def sample(backend, requests, seed=0):
    return backend.fetch("job", Job("job", requests, seed, 0.0)).counts


def by_density_matrix(backend, request):
    """The request's table from the whole density matrix, however wide it is."""
    with mock.patch.object(chip, "_DENSITY_WIRES", request.template.width):
        return backend.probabilities([request])[0]


def calibrate(backend, shots=100_000, seed=0):
    return build_snapshot(backend, sample(backend, calibration_requests(backend, shots), seed))


def cut_down(chip, qubits):
    """A fake backend with only the gates on these qubits. Aer takes long over a whole chip's."""
    from qiskit.transpiler import Target

    whole, part = chip.target, copy(chip)
    part._target = Target(
        num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties
    )
    for name, places in whole.items():
        if kept := {on: each for on, each in places.items() if on and set(on) <= set(qubits)}:
            part.target.add_instruction(whole.operation_from_name(name), kept, name)
    return part


def run_on_aer(simulator, compiler, request):
    """The request's counts from an AerSimulator."""
    circuit = compiler.circuit(request.template, request.fold)
    bound = [circuit.assign_parameters(row) for row in compiler.values(request)]
    result = simulator.run(bound, shots=int(request.shots[0]), seed_simulator=1).result()
    table = np.zeros((len(bound), request.template.outcomes), dtype=int)
    for row in range(len(bound)):
        for outcome, count in result.get_counts(row).int_outcomes().items():
            table[row, outcome] = count
    return table


def unreported(device, **changes):
    """A shipped profile's [unreported] table, with some keys changed."""
    return load_profile(device).unreported.model_dump() | changes
