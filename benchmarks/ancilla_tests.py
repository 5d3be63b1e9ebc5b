"""Training by Hadamard and overlap tests on a noisy device, without tomography.

Run as `python -m benchmarks.ancilla_tests [hadamard] [overlap]`; both by default.
"""

import time

import bvqpco_hw as bvqpco
from benchmarks.common import run_parts

DEVICES = range(5)
DESIGN = {"l": 2.9, "alpha": 0.279}


def train(estimator):
    for seed in DEVICES:
        overrides = {
            "profile.unreported.seed": seed,
            "mitigation.methods": ["readout", "zne", "twirl"],
            "vqls.train_on": "device",
            "vqls.tomography": False,
            "vqls.estimator": estimator,
            "vqls.shots": 10**8,
        }
        began = time.process_time()
        [trial] = bvqpco.evaluate(
            "heat-small", DESIGN, device="aer-fez-typical", seed=seed, overrides=overrides
        ).evaluations
        print(
            f"{estimator}, seed {seed}: error {trial.cost - trial.classical_cost:+.3f}, "
            f"total error {trial.total_error:.3f}, "
            f"the baseline's error {trial.baseline_cost - trial.classical_cost:+.2f}, "
            f"{time.process_time() - began:.0f} CPU seconds",
            flush=True,
        )


def hadamard():
    train("hadamard")


def overlap():
    train("overlap")


if __name__ == "__main__":
    run_parts(hadamard, overlap)
