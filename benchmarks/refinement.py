"""Refinement, trained and measured on the counts of simulated noisy devices.

Run as `python -m benchmarks.refinement [systems] [dead] [four] [two] [eight]`; all by default.
"""

import time

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import SEEDS, print_errors, print_regrets, run_parts

SOLVING = {
    "vqls.train_on": "device",
    "vqls.shots": 160_000,
    "readout.shots": 20_000,
    "vqls.refinements": 12,
    "vqls.tolerance": 2e-7,
}
EIGHT_NODES = {
    "problem.nodes": 8,
    "vqls.layers": 27,
    "vqls.iterations": 8,
    "vqls.shots": 5_000_000,
    "vqls.refinements": 3,
    "vqls.warm_refinements": 2,
    "vqls.tolerance": 0.005,
    "readout.shots": 100_000,
    "search.initial": 2,
    "search.iterations": 9,
    "search.pending": 1,
    "budget.max_qpu_seconds": 10_000,
    "budget.max_usd": 16_000,
}


def solve(seed, device, overrides):
    """Solve a random system of 8 unknowns and condition number 5, and print how it went."""
    rng = np.random.default_rng([seed, 14])
    left, right = (np.linalg.qr(rng.normal(size=(8, 8)))[0] for _ in range(2))
    matrix, rhs = left * np.geomspace(1, 0.2, 8) @ right, rng.normal(size=8)
    found = bvqpco.solve(matrix, rhs, device=device, seed=seed, overrides=SOLVING | overrides)
    truth = np.linalg.solve(matrix, rhs)
    errors = np.abs(found.solution - truth)
    print(
        f"seed {seed}: relative error {np.linalg.norm(errors) / np.linalg.norm(truth):.1e}, "
        f"{found.usage.samples:.2e} samples, {found.usage.jobs} jobs, "
        f"error / bound {np.max(errors / found.bound):.2f}, "
        f"RMS error / standard error {np.sqrt(np.mean((errors / found.sem) ** 2)):.2f}, "
        f"converged {found.converged}, resolved {found.resolved}",
        flush=True,
    )


def systems():
    for seed in range(10):
        solve(seed, "aer-fez-stress", {"profile.unreported.seed": seed})


def dead():
    for seed in range(10):
        solve(seed, "aer-depolarizing", {"profile.two_qubit_error": 0.4})


def print_price(label, usage):
    print(
        f"{label}: {usage.qpu_seconds:.0f} QPU seconds (${usage.usd:,.0f}), {usage.jobs} jobs, "
        f"{usage.circuits:,} parameter rows, {usage.samples:.2e} samples",
        flush=True,
    )


def campaigns(label, overrides, seeds=SEEDS):
    print_price(
        "planned on ibm", bvqpco.plan("heat-on-qpu", device="ibm", overrides=overrides).usage
    )
    began = time.process_time()
    runs = print_regrets(label, "heat-on-qpu", "aer-fez-typical", overrides, seeds)
    trials = [trial for run in runs for trial in run.trials]
    print_errors("its trials", trials)
    print(f"{sum(trial.converged for trial in trials)} converged")
    print_price("the dearest run", max((run.usage for run in runs), key=lambda u: u.qpu_seconds))
    print(f"{(time.process_time() - began) / len(runs):.0f} CPU seconds a rehearsal")


def four():
    campaigns("4 nodes", {})


def two():
    campaigns("2 nodes", {"problem.nodes": 2})


def eight():
    campaigns("8 nodes", EIGHT_NODES, seeds=[0])


if __name__ == "__main__":
    run_parts(systems, dead, four, two, eight)
