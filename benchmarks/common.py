"""What the statistical benchmarks share."""

import sys
import tempfile

import numpy as np

import bvqpco_hw as bvqpco
from bvqpco_hw.problems.classical import classical_optimum
from bvqpco_hw.problems.kinds.load import build_problem

SEEDS = range(5)
MITIGATED = {"mitigation.methods": ["readout", "zne", "twirl"]}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def print_regrets(label, example, device, overrides=None, seeds=SEEDS):
    """Run a campaign on each seed, print how far above the optimum it ends, and give the runs."""
    problem, space = build_problem(bvqpco.load_campaign(example, overrides=overrides).problem)
    _, least = classical_optimum(problem, space)
    runs = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as out:
            runs.append(bvqpco.run(example, out=out, device=device, seed=seed, overrides=overrides))
    regrets = [100 * (run.best.classical_cost / least - 1) for run in runs]
    print(
        f"{label}: regret median {np.median(regrets):.2g}%, worst {max(regrets):.2g}%", flush=True
    )
    return runs


def print_errors(label, trials):
    """Print trials' errors against the classical check, and how well their error bars hold."""
    errors = np.array([trial.cost - trial.classical_cost for trial in trials])
    scores = errors / np.array([trial.sem for trial in trials])
    print(
        f"{label}: RMS error {rms(errors):.3g}, spread {errors.std(ddof=1):.3g}, "
        f"coverage {np.mean(np.abs(scores) < 1.96):.0%}, "
        f"RMS error / standard error {rms(scores):.2f}, {len(trials)} trials",
        flush=True,
    )


def run_parts(*parts):
    """Run the parts named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or named:
        named[name]()
