"""Recommendations under a limit on an output that cuts off the unconstrained optimum.

Run as `python -m benchmarks.limits [outputs] [cost] [ax]`; all by default.
"""

import tempfile

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import run_parts
from bvqpco_hw.problems.classical import classical_optimum, enforce_limits
from bvqpco_hw.problems.kinds.load import build_problem

# Without it, the optimum has 212.9.
LIMIT = {"design.constraints": ["back_face_sum <= 209"]}


def recommend(label, seeds, settings):
    overrides = LIMIT | settings
    problem, space = build_problem(bvqpco.load_campaign("heat", overrides=overrides).problem)
    least, true = classical_optimum(problem, space)[1], enforce_limits(problem, space)
    found = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as out:
            given = {"device": "lightning-shots", "seed": seed, "overrides": overrides}
            found.append(bvqpco.run("heat", out=out, **given).best)
    regrets = [100 * (best.classical_cost / least - 1) for best in found]
    print(
        f"{label}: {sum(true.feasible(best.design) for best in found)} of {seeds} truly feasible, "
        f"least stated chance {min(best.feasibility for best in found):.1%}, "
        f"regret median {np.median(regrets):.2g}%, worst {max(regrets):.2g}%",
        flush=True,
    )


def outputs():
    recommend("the default search", 20, {})


def cost():
    recommend("a model of the whole cost", 5, {"search.model": "cost"})


def ax():
    recommend("Ax", 3, {"search.engine": "ax"})


if __name__ == "__main__":
    run_parts(outputs, cost, ax)
