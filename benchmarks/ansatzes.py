"""The multigrid ansatz beside the brick one, and users' ansatzes.

Run as `python -m benchmarks.ansatzes [multigrid designs own]`. Times are CPU seconds on one thread.
"""

import resource
import tempfile
import time

import pennylane as qml

import bvqpco_hw as bvqpco
from benchmarks.common import print_errors, run_parts
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.vqls.training.multigrid import grow
from tests.support.ansatzes import real_rings, shared
from tests.support.small_runs import DESIGN


def _solve(size, ansatz, design=DESIGN, threshold=None):
    """Evaluate the heat shield on a square grid from a cold start, and print a row."""
    overrides = {"problem.nodes": size, "problem.steps": size}
    overrides |= {"vqls.ansatz": ansatz, "vqls.threshold": threshold}
    grow.cache_clear()
    with tempfile.TemporaryDirectory() as out:
        start = time.process_time()
        (trial,) = bvqpco.evaluate("heat", design, out=out, overrides=overrides).evaluations
        seconds = time.process_time() - start
        with open_run(out) as run:
            gates = Ansatz.from_json(run.result(0).ansatz)[0].gates
    print(
        f"| {size} x {size} | {ansatz} | {threshold or 'default'} "
        f"| {sum(len(gate.wires) == 2 for gate in gates)} "
        f"| {abs(trial.cost - trial.classical_cost):.0e} | {trial.sem:.1g} | {seconds:.2g} s "
        f"| {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB "
        f"| {'' if trial.converged else 'not converged'}",
        flush=True,
    )


def multigrid():
    bvqpco.evaluate("heat", DESIGN)  # Imports PennyLane's simulator.
    print("| Grid | Ansatz | Threshold | CZ gates | Error | sem | Time | Peak so far |")
    for size in (16, 32, 64):
        _solve(size, "multigrid")
    for size in (16, 32):
        _solve(size, "brick")


def designs():
    """The box's corners, to show the spread."""
    for size in (16, 32):
        for thickness, alpha in [(2, 0.2), (2, 0.3), (4, 0.2), (4, 0.3)]:
            _solve(size, "multigrid", {"l": thickness, "alpha": alpha})


def own():
    for name, function, angles, shots in [
        ("BasicEntanglerLayers", qml.BasicEntanglerLayers, 12, None),
        ("BasicEntanglerLayers with RY", real_rings, 24, 10**6),
        ("Shared angles", shared, 25, 10**6),
        ("StronglyEntanglingLayers", qml.StronglyEntanglingLayers, 45, 10**7),
    ]:
        overrides = {"vqls.ansatz": function, "vqls.angles": angles}
        trials = bvqpco.evaluate("heat-small", DESIGN, repeat=20, overrides=overrides).evaluations
        worst = max(abs(trial.cost - trial.classical_cost) for trial in trials)
        print(f"{name}, {angles} angles, exact: worst error {worst:.0e} of 20")
        if shots:
            overrides |= {"vqls.train_on": "device", "vqls.shots": shots}
            options = {"repeat": 20, "device": "lightning-shots", "overrides": overrides}
            trials = bvqpco.evaluate("heat-small", DESIGN, **options).evaluations
            print_errors(
                f"  {shots:.0e} shots, {sum(t.converged for t in trials)} converged", trials
            )


if __name__ == "__main__":
    run_parts(multigrid, designs, own)
