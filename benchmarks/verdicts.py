"""Whether the results that pass are within their error bars, on easy and hard random systems.

Run as `python -m benchmarks.verdicts [SYSTEMS [FIRST_SEED [REFINEMENTS]]]`; by default 2,000
systems from seed 0, without refinement.
"""

import sys

import numpy as np

from bvqpco_hw.problems.equations import load_equations
from tests.support.trials import run_trial

BANDS = [(2, 5), (5, 40), (40, 1e4)]


def draw_case(seed):
    """A system of 2 to 8 unknowns, its condition number, and the settings to solve it with."""
    rng = np.random.default_rng([seed, 12])
    size = int(rng.integers(2, 9))
    condition = np.exp(rng.uniform(*np.log(BANDS[rng.integers(3)])))
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    # Singular values evenly spread on a log scale, all large but one, or anywhere between.
    between = np.linspace(0, 1, size)[1:-1], np.zeros(size - 2), rng.uniform(size=size - 2)
    values = condition ** -np.array([0, *between[rng.integers(3)], 1])
    matrix = left * values @ (left.T if rng.random() < 0.5 else right)
    rhs = rng.normal(size=size) if rng.random() < 0.7 else matrix @ rng.normal(size=size)
    settings = {"train_on": "device" if seed % 2 else "simulator"}
    if size > 2 and rng.random() < 0.25:
        shallow = [{"layers": 0}, {"layers": 1}, {"ansatz": "circuit9"}]
        settings |= shallow[rng.integers(3) if size > 4 else 0]
        if rng.random() < 0.5:  # All but within its reach, which is the hardest to notice.
            rhs = matrix @ (1 + rng.normal(size=size) * 10 ** rng.uniform(-2.5, -1))
    return matrix, rhs, condition, settings


def solve_case(seed, refinements):
    """Give the condition number, the settings, the verdict and the worst error in sems."""
    matrix, rhs, condition, settings = draw_case(seed)
    system = load_equations(matrix, rhs)
    options = {"readout": {"method": "grouped"}, "refinements": refinements}
    result, _ = run_trial(system, None, seed=seed, **options, **settings)
    errors = np.abs(result.outputs - np.linalg.solve(matrix, rhs))
    score = np.max(errors / np.sqrt(np.diag(result.output_covariance)))
    return condition, settings, result.converged and result.resolved, score


def main(count=2000, first=0, refinements=0):
    cases = [solve_case(seed, refinements) for seed in range(first, first + count)]

    def show(label, chosen):
        scores = np.array([score for *_, passed, score in chosen if passed])
        print(
            f"{label}: {len(chosen)} systems, {scores.size} pass, {np.sum(scores > 4)} of them "
            f"over 4 standard errors off, worst {scores.max(initial=0):.1f}"
        )

    for place in ("simulator", "device"):
        own = [case for case in cases if case[1]["train_on"] == place]
        for low, high in BANDS:
            chosen = [case for case in own if low <= case[0] < high and len(case[1]) == 1]
            show(f"{place}, condition {low:g} to {high:g}", chosen)
        show(f"{place}, shallow ansatz", [case for case in own if len(case[1]) > 1])
    show("all", cases)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
