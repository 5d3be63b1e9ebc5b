"""Requests that try a compiler's every merge and route, and a check of sampled counts."""

import time

import numpy as np

from bvqpco_hw.backends.contract import Job
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from tests.support.counts import written_out


def scrambled_request(seed, *, width=4, gates=24, rows=2, shots=1000, measured=None):
    """Every kind of gate, on any pair of wires, measured out of order."""
    rng = np.random.default_rng(seed)
    chosen = [Gate("RY", (wire,), wire, 1.0) for wire in range(width)]
    names = ["RY", "RZ", "Hadamard", "PauliX", "PauliZ", "CNOT", "CNOT", "CZ"]
    for name in map(str, rng.choice(names, gates)):
        wires = tuple(rng.permutation(width)[: 2 if name[0] == "C" else 1].tolist())
        if name[0] != "R":
            chosen.append(Gate(name, wires))
        elif rng.random() < 0.3:
            chosen.append(Gate(name, wires, None, float(rng.uniform(-4, 4))))
        else:
            chosen.append(Gate(name, wires, int(rng.integers(width)), float(rng.choice([-0.5, 1]))))
    chosen.append(Gate("RY", (0,), width, 1.0))
    template = Template(width, tuple(chosen), tuple(rng.permutation(width)[:measured].tolist()))
    angles = rng.uniform(-7, 7, (rows, width))
    return Request(template, angles, np.full(rows, shots), "readout", constants=np.array([0.4]))


def basis_request(bits, *, rows=1, shots=1000):
    """A circuit without parameters whose only outcome is `bits`."""
    gates = tuple(Gate("PauliX", (wire,)) for wire, bit in enumerate(bits) if bit == "1")
    template = Template(len(bits), gates, tuple(range(len(bits))))
    return Request(template, np.zeros((rows, 0)), np.full(rows, shots), "calibration")


def make_job(*requests, key="key"):
    return Job(key, requests or [basis_request("0110")], seed=0, created=time.time())


def run_job(backend, job):
    """Take a job through a backend as the runner would."""
    backend.check_ready()
    task = backend.submit(job)
    return backend.status(task), written_out(backend.fetch(task, job))


def sdk_circuit(program):
    """Build a program's first copy with the SDK's own classes."""
    from braket.circuits import Circuit, FreeParameter, Instruction, gates

    native, chain, body = program.native, program.chains[0], Circuit()
    for step, texts in zip(native.steps, native.arguments, strict=True):
        angles = [FreeParameter(text) if text[0] == "g" else float(text) for text in texts]
        body.add(Instruction(getattr(gates, step.name)(*angles), [chain[w] for w in step.wires]))
    wires = dict.fromkeys([*native.measured, *range(native.width)])
    body = Circuit().add_verbatim_box(body) if native.verbatim else body
    return body.measure([chain[wire] for wire in wires])


def fold_each(gates, factor):
    return [(index, copy % 2 == 1) for index in range(len(gates)) for copy in range(factor)]


def assert_drawn_from(counts, probabilities):
    shots = counts.sum(axis=-1, keepdims=True)
    assert shots.all()
    spread = np.sqrt(shots * probabilities * abs(1 - probabilities))
    assert (abs(counts - shots * probabilities) <= 5 * spread + 2).all()
