"""The Ising-inspired systems of Bravo-Prieto et al. (arXiv:1909.05820), with kappa = 20.

Run as `python -m benchmarks.ising [training] [whole] [brick]`; all by default.
"""

import time

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import run_parts
from bvqpco_hw.problems.equations import load_equations
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings
from bvqpco_hw.vqls.training.choices import pose_target
from bvqpco_hw.vqls.training.registry import make_trainer
from tests.support.ansatzes import own
from tests.support.ising import ising_system, layered, layers


def training():
    """Train four layers on ten seeds. An exact readout would add only rounding to these errors."""
    for qubits in range(4, 11):
        matrix, rhs = ising_system(qubits)
        vqls = VqlsSettings(**own(layers, layered(qubits)["vqls.angles"], qubits))
        target, truth = pose_target(load_equations(matrix, rhs), vqls), np.linalg.solve(matrix, rhs)
        errors, converged, began = [], 0, time.process_time()
        for seed in range(10):
            trainer = make_trainer(target, vqls, ReadoutSettings(), DeviceTraits(exact=True), {})
            trainer.begin(None, np.random.default_rng(seed), warm=False)
            found = target.outputs(trainer.ansatz.states(trainer.angles[None])[:, 0])
            errors.append(np.linalg.norm(found - truth) / np.linalg.norm(truth))
            converged += trainer.stop_reason == "threshold"
        print(
            f"{qubits} qubits: {converged} of 10 converged, worst error {max(errors):.1e}, "
            f"{(time.process_time() - began) / 10:.1f} CPU s a seed",
            flush=True,
        )


def solve(label, qubits, device, overrides):
    matrix, rhs = ising_system(qubits)
    truth, began = np.linalg.solve(matrix, rhs), time.process_time()
    found = bvqpco.solve(matrix, rhs, device=device, overrides=overrides)
    errors = found.solution - truth
    print(
        f"{label}, {qubits} qubits, {device}: converged {found.converged}, "
        f"error {np.linalg.norm(errors) / np.linalg.norm(truth):.1e}, "
        f"RMS error / standard error {np.sqrt(np.mean((errors / found.sem) ** 2)):.2f}, "
        f"{time.process_time() - began:.0f} CPU s",
        flush=True,
    )


def whole():
    for device in ("lightning", "lightning-shots"):
        solve("four layers", 10, device, layered(10))


def brick():
    for qubits in (8, 10):
        solve("the default ansatz", qubits, "lightning", {})


if __name__ == "__main__":
    run_parts(training, whole, brick)
