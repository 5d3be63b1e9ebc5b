"""From the paper's recipe to ours, one change at a time, on the paper's noiseless device.

Run as `python -m benchmarks.recipe [singly] [together]`; both by default.
"""

import tempfile

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import run_parts
from bvqpco_hw.problems.classical import classical_optimum
from bvqpco_hw.problems.kinds.load import build_problem

SEEDS = range(3)

# All five turn `heat-paper` into `heat`.
CHANGES = {
    "ansatz": ["vqls.ansatz", "vqls.layers"],
    "optimiser": [
        f"vqls.{key}"
        for key in ("optimizer", "iterations", "normalised", "start", "restarts", "warm_start")
    ],
    "form": ["vqls.form"],
    "readout": ["readout.method", "vqls.estimator"],
    "search": ["search.engine", "search.model", "vqls.error_constant"],
}


def try_changes(*names):
    heat = bvqpco.load_campaign("heat")
    ours, least = heat.model_dump(), classical_optimum(*build_problem(heat.problem))[1]
    keys = [key.split(".") for name in names for key in CHANGES[name]]
    overrides, runs = {f"{table}.{key}": ours[table][key] for table, key in keys}, []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as out:
            runs.append(bvqpco.run("heat-paper", out=out, seed=seed, overrides=overrides))
    regrets = sorted(100 * (run.best.classical_cost / least - 1) for run in runs)
    print(" + ".join(names) or "the paper's", *(f"{regret:.2g}%" for regret in regrets), flush=True)
    errors = [t.cost - t.classical_cost for run in runs for t in run.trials if t.resolved]
    plan = bvqpco.plan("heat-paper", overrides=overrides | {"vqls.train_on": "device"})
    print(
        f"  median error of a trial {np.median(np.abs(errors)):.2g}, "
        f"{runs[0].usage.circuits:,} circuits run; trained on a device, "
        f"{plan.circuits_per_cost:,} a cost and at most {plan.usage.circuits:,} in all; "
        f"designs {[tuple(round(x, 3) for x in run.best.design.values()) for run in runs]}",
        flush=True,
    )


def singly():
    try_changes()
    for name in CHANGES:
        try_changes(name)


def together():
    try_changes("ansatz", "optimiser")
    try_changes(*CHANGES)


if __name__ == "__main__":
    run_parts(singly, together)
