"""From the paper's recipe to ours, one change at a time, on the paper's noiseless device.

Run as `python -m benchmarks.recipe [singly] [together]`; both by default.
"""

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import print_regrets, run_parts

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
    ours = bvqpco.load_campaign("heat").model_dump()
    keys = [key.split(".") for name in names for key in CHANGES[name]]
    overrides = {f"{table}.{key}": ours[table][key] for table, key in keys}
    runs = print_regrets(" + ".join(names) or "the paper's", "heat-paper", "lightning", overrides)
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
