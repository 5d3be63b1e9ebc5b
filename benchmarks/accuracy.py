"""Errors, error bars and regrets without device noise, and the shipped examples.

Run as `python -m benchmarks.accuracy [readout] [training] [campaigns] [examples]`; all by default.
"""

import bvqpco_hw as bvqpco
from benchmarks.common import print_errors, print_regrets, run_parts

DESIGN = {"l": 2.9, "alpha": 0.279}
ON_DEVICE = {"vqls.train_on": "device"}


def evaluate(example, repeat, overrides=None, design=DESIGN):
    return bvqpco.evaluate(
        example, design, repeat=repeat, device="lightning-shots", overrides=overrides
    ).evaluations


def readout():
    print_errors("heat, 50,000 readout shots", evaluate("heat", 200))


def training():
    for example, exponent in [("heat-small", 6), ("heat-small", 7), ("heat", 8), ("heat", 9)]:
        trials = evaluate(example, 20, ON_DEVICE | {"vqls.shots": 10**exponent})
        print_errors(f"{example}, cold start, 1e{exponent} training shots", trials)
    trials = evaluate("heat", 20, ON_DEVICE | {"vqls.shots": 10**9}, {"l": 2.0, "alpha": 0.3})
    print_errors("the last again, at the corner where the field changes most", trials)


def campaigns():
    print_regrets("heat, exact", "heat", "lightning")
    print_regrets("heat, 50,000 readout shots", "heat", "lightning-shots")
    runs = print_regrets(
        "heat-small, 1e6 training shots", "heat-small", "lightning-shots", ON_DEVICE
    )
    print_errors("its warm-started trials", [trial for run in runs for trial in run.trials[10:]])


def examples():
    for example in ("advection-inverse", "conduction-2d"):
        print_regrets(f"{example}, exact", example, "lightning")


if __name__ == "__main__":
    run_parts(readout, training, campaigns, examples)
