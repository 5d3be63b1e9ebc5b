"""Refinement, trained and measured on the counts of simulated noisy devices.

Run as `python -m benchmarks.refinement [systems] [dead] [host] [four] [two] [eight]`.
"""

import time

import numpy as np
from scipy.optimize import differential_evolution

import bvqpco_hw as bvqpco
from benchmarks.common import SEEDS, print_errors, print_regrets, run_parts
from bvqpco_hw.problems.classical import classical_cost, classical_optimum
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.vqls.baseline import baseline_outputs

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


def host():
    """The regret of choosing a design with no device at all."""
    for example in ("heat", "heat-on-qpu"):
        problem, space = build_problem(bvqpco.load_campaign(example).problem)
        _, least = classical_optimum(problem, space)
        designs = {
            "the centre of the box": space.centre(),
            "measuring nothing": optimise(
                problem, lambda system: system.outputs @ system.reference
            ),
            "one step of steepest descent": optimise(problem, baseline_outputs),
        }
        for label, design in designs.items():
            regret = 100 * (classical_cost(problem, design) / least - 1)
            print(f"{example}, {label}: regret {regret:.2g}%", flush=True)


def optimise(problem, outputs_of):
    def cost(point):
        design = {"l": point[0], "alpha": point[1]}
        return problem.cost(outputs_of(problem.system(design)), design)

    best = differential_evolution(cost, [(2, 4), (0.2, 0.3)], popsize=5, tol=1e-5, seed=0).x
    return {"l": best[0], "alpha": best[1]}


def print_baselines(runs, initial):
    """Set the trials' errors beside those that the host had without their circuits."""
    for label, part in [("first wave", slice(initial)), ("later trials", slice(initial, None))]:
        trials = [trial for run in runs for trial in run.trials[part]]
        errors = np.abs([[t.cost, t.baseline_cost] - np.array(t.classical_cost) for t in trials])
        (rms, baseline_rms), medians = (
            np.sqrt(np.mean(errors**2, axis=0)),
            np.median(errors, axis=0),
        )
        print(
            f"{label}: RMS error {rms:.2g} (median {medians[0]:.2g}), "
            f"the baseline's {baseline_rms:.2g} (median {medians[1]:.2g}), "
            f"nearer in {np.sum(errors[:, 0] < errors[:, 1])} of {len(trials)}"
        )


def print_price(label, usage):
    print(
        f"{label}: {usage.qpu_seconds:.0f} QPU seconds (${usage.usd:,.0f}), {usage.jobs} jobs, "
        f"{usage.circuits:,} parameter rows, {usage.samples:.2e} samples",
        flush=True,
    )


def campaigns(label, overrides, seeds=SEEDS):
    plan = bvqpco.plan("heat-on-qpu", device="ibm", overrides=overrides)
    print_price(f"planned on ibm, in {plan.waits} waits", plan.usage)
    began = time.process_time()
    runs = print_regrets(label, "heat-on-qpu", "aer-fez-typical", overrides, seeds)
    trials = [trial for run in runs for trial in run.trials]
    print_errors("its trials", trials)
    print(f"{sum(trial.converged for trial in trials)} converged")
    print_baselines(runs, bvqpco.load_campaign("heat-on-qpu", overrides=overrides).search.initial)
    for seed, run in zip(seeds, runs, strict=True):
        print_errors(f"seed {seed}, {run.jobs[-1].round + 1} waits", run.trials)
    print_price("the dearest run", max((run.usage for run in runs), key=lambda u: u.qpu_seconds))
    print(f"{(time.process_time() - began) / len(runs):.0f} CPU seconds a rehearsal")


def four():
    campaigns("4 nodes", {})


def two():
    campaigns("2 nodes", {"problem.nodes": 2})


def eight():
    campaigns("8 nodes", EIGHT_NODES, seeds=[0])


if __name__ == "__main__":
    run_parts(systems, dead, host, four, two, eight)
