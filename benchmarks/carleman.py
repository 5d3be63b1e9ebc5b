"""Carleman linearisation: the truncation error by order, and what burgers-inverse recovers.

Run as `python -m benchmarks.carleman [truncation] [burgers] [noisy]`.
"""

import tempfile

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import SEEDS, run_parts
from bvqpco_hw.problems.bounds.carleman import analyse_carleman
from bvqpco_hw.problems.carleman.problem import QuadraticOdeProblem
from tests.support.quadratic import dissipative

VISCOSITY = 0.07


def truncation():
    goal = {"outputs": {"sum": np.ones(3)}, "objective": lambda outputs, _: outputs["sum"]}
    for forced in (False, True):
        problems = (
            QuadraticOdeProblem(
                **dissipative(seed, forced=forced), **goal, order=4, dt=0.25, steps=5
            )
            for seed in range(10)
        )
        found = [analyse_carleman(problem, {})["truncation_by_order"] for problem in problems]
        errors = np.array([[each["error"] for each in orders] for orders in found])
        print(
            f"Source {forced}: medians {', '.join(f'{e:.2g}' for e in np.median(errors, axis=0))}; "
            f"least gain from one order {np.min(errors[:, :-1] / errors[:, 1:]):.1f} times"
        )


def recover(device, order, seeds=SEEDS, overrides=None):
    changes, errors = {"problem.order": order, **(overrides or {})}, []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as out:
            run = bvqpco.run(
                "burgers-inverse", out=out, device=device, seed=seed, overrides=changes
            )
        errors.append(run.best.design["viscosity"] / VISCOSITY - 1)
    print(f"{device}, {changes}: {', '.join(f'{error:+.1%}' for error in errors)}", flush=True)


def burgers():
    for order in (1, 2):
        recover("lightning", order, range(3))
        recover("lightning-shots", order)


def noisy():
    for methods in ([], ["readout", "zne", "twirl"]):
        recover("aer-fez-typical", 2, range(3), {"mitigation.methods": methods})


if __name__ == "__main__":
    run_parts(truncation, burgers, noisy)
