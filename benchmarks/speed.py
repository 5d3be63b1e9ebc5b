"""Our local path beside the paper's recipe in plain PennyLane, and its growth with the qubits.

Run as `python -m benchmarks.speed`. Times are CPU seconds on one thread.
"""

import time
import tracemalloc

import numpy as np

from benchmarks.plain_pennylane import LAYERS, PaperRecipe, adagrad_solve, exact_cost
from bvqpco_hw.backends.contract import Job
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.circuits.ansatz import LayeredAnsatz
from bvqpco_hw.estimators.measurement import make_requests
from bvqpco_hw.estimators.outcomes import Counts
from bvqpco_hw.estimators.target import formulate
from bvqpco_hw.vqls.result import DeviceTraits
from bvqpco_hw.vqls.settings import VqlsSettings
from bvqpco_hw.vqls.training.choices import EXACT_THRESHOLD, choose_ansatz, choose_estimator
from bvqpco_hw.vqls.training.optimizers import gradient_rows
from bvqpco_hw.vqls.training.simulator import train_exactly
from tests.support.trials import heat_case

SHOTS = 1000
BACKEND = open_backend(load_profile("lightning-shots"), width=12)


def timed(function, repeats=1):
    """The mean time of a call, and the last call's result."""
    start = time.process_time()
    for _ in range(repeats):
        result = function()
    return (time.process_time() - start) / repeats, result


def measure_costs(estimator, rows):
    shots = np.full((len(estimator.probes), len(rows)), SHOTS)
    job = Job("speed", make_requests(estimator.probes, rows, shots, "training"), 0, 0.0)
    tables = BACKEND.fetch(BACKEND.submit(job), job).counts
    return estimator.estimate([Counts(table) for table in tables]).value(normalised=True)


def solve(target, rng):
    """A cold start with the default settings."""
    ansatz = choose_ansatz(target.qubits, VqlsSettings(), DeviceTraits(exact=True))
    return train_exactly(target, ansatz, None, VqlsSettings(), threshold=EXACT_THRESHOLD, rng=rng)


def compare():
    system, rng = heat_case()[0], np.random.default_rng(0)
    matrix, target = system.matrix.toarray(), formulate(system, shifted=False)
    angles = rng.beta(0.5, 0.5, (LAYERS, 5))
    plain, exact = PaperRecipe(matrix, system.rhs, SHOTS), exact_cost(matrix, system.rhs)
    ansatz = LayeredAnsatz("circuit9", 5, LAYERS)
    grouped = choose_estimator(target, ansatz, VqlsSettings())
    overlap = choose_estimator(target, ansatz, VqlsSettings(estimator="overlap"))
    row, rows = angles.reshape(1, -1), gradient_rows(angles.ravel())

    plain_cost, theirs = timed(lambda: plain.cost(angles))
    our_cost, (ours, error) = timed(lambda: measure_costs(grouped, row), 50)
    overlap_cost, _ = timed(lambda: measure_costs(overlap, row))
    plain_batch, circuits = timed(lambda: plain.gradient_sample(angles, 40))
    our_batch, _ = timed(lambda: measure_costs(grouped, rows), 50)
    plain_solve, stalled = timed(lambda: adagrad_solve(exact, angles))
    our_solve, (_, fit) = timed(lambda: solve(target, rng), 20)

    print(f"heat in the paper's form, 5 qubits, {SHOTS} shots a circuit")
    print(
        f"C_g: exact {exact(angles):.3f}, plain {theirs:.3f}, ours {ours[0]:.3f} +/- {error[0]:.3f}"
    )
    print("| Task | Plain PennyLane | Ours | Ratio |\n|---|---|---|---|")
    for task, slow, fast in [
        (
            f"One cost: {plain.circuits} circuits, {len(grouped.probes)} grouped",
            plain_cost,
            our_cost,
        ),
        (f"One cost: the same, {len(overlap.probes)} by overlap", plain_cost, overlap_cost),
        (
            "Gradient, per circuit",
            plain_batch / circuits,
            our_batch / len(rows) / len(grouped.probes),
        ),
        (f"Exact solve: C_g {stalled:.0e} and {fit.score:.0e}", plain_solve, our_solve),
    ]:
        print(f"| {task} | {slow:.3g} s | {fast:.3g} s | {slow / fast:,.0f} |")


def scale(qubits):
    system = heat_case(nodes=2 ** (qubits - qubits // 2), steps=2 ** (qubits // 2))[0]
    target = formulate(system, shifted=True)
    solving, (ansatz, fit) = timed(lambda: solve(target, np.random.default_rng(0)))
    estimator = choose_estimator(target, ansatz, VqlsSettings())
    cost, _ = timed(lambda: measure_costs(estimator, fit.angles[None]), 3)
    tracemalloc.start()
    gradient, _ = timed(lambda: measure_costs(estimator, gradient_rows(fit.angles)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"| {qubits} | {ansatz.parameters} | {len(estimator.probes)} | {solving:.2g} s "
        f"| {1000 * cost:.2g} ms | {gradient:.2g} s | {peak / 1e6:.1f} MB |",
        flush=True,
    )


if __name__ == "__main__":
    compare()
    print("\n| Qubits | Angles | Circuits per cost | Exact solve | Cost | Gradient | Its memory |")
    print("|---|---|---|---|---|---|---|")
    for qubits in range(3, 11):
        scale(qubits)
