"""Our search beside Ax's, on the same Sobol designs and the same noise.

Run as `python -m benchmarks.search [heat] [branin] [hartmann]`; all by default.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import SEEDS, run_parts
from bvqpco_hw.problems.classical import classical_optimum, solve_classically
from bvqpco_hw.problems.design.space import DesignSpace, read_space
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.search.settings import SearchSettings


@dataclass(frozen=True)
class Case:
    """A function with one measured output."""

    name: str
    space: DesignSpace
    output: Callable
    least: float
    trials: int
    noise: float
    """The output's standard deviation in the noisy runs."""
    objective: Callable = lambda outputs, design: outputs[0]
    noisy_seeds: range = SEEDS

    def cost(self, design):
        return self.objective([self.output(design)], design)


def heat_case():
    problem, space = build_problem(bvqpco.load_campaign("heat").problem)

    def output(design):
        system = problem.system(design)
        return (system.outputs @ solve_classically(system)).item()

    # The noise is that of 50,000 readout shots: 0.027 in the cost.
    return Case("heat", space, output, classical_optimum(problem, space)[1], 30, 0.4, problem.cost)


def published_case(name, trials, noise, **options):
    import torch
    from botorch import test_functions

    function = getattr(test_functions, name)(**options)
    space = read_space({f"x{i}": ends for i, ends in enumerate(function.bounds.T.tolist())})

    def output(design):
        return function(torch.tensor([list(design.values())], dtype=torch.double)).item()

    return Case(name, space, output, function.optimal_value, trials, noise)


def search_once(case, noise, seed, **settings):
    """Give the regret of the recommended design, and the CPU seconds that the search took."""
    settings = SearchSettings(initial=10, iterations=case.trials - 10, **settings)
    search, rng = Search(case.space, settings, case.objective, seed), np.random.default_rng(seed)
    seen, started = [], time.process_time()
    while len(seen) < case.trials:
        for design in search.suggest(seen, count=1 if seen else 10, index=len(seen)):
            output = case.output(design) + noise * rng.standard_normal()
            cost = case.objective([output], design)
            sem = abs(case.objective([output + noise], design) - cost)
            seen.append(Observation(design, cost, sem, [output], [[noise**2]]))
    design = search.recommend(seen).design
    return case.cost(design) - case.least, time.process_time() - started


def compare(case):
    import bvqpco_hw.search.ax_engine  # noqa: F401 (imports are not timed)

    for noise, seeds in [(0.0, SEEDS), (case.noise, case.noisy_seeds)]:
        for engine in ("botorch", "ax"):
            runs = [search_once(case, noise, seed, engine=engine) for seed in seeds]
            regrets, seconds = np.transpose(runs)
            print(
                f"{case.name}, noise {noise}, {engine}: regret median {np.median(regrets):.2g}, "
                f"worst {regrets.max():.2g}; {seconds.mean():.1f} s",
                flush=True,
            )


def heat():
    compare(heat_case())


def branin():
    compare(published_case("Branin", 30, 2.0))


def hartmann():
    # With noise, the basin that a search ends in is too much a matter of luck for five seeds.
    compare(replace(published_case("Hartmann", 45, 0.1, dim=6), noisy_seeds=range(25)))


if __name__ == "__main__":
    run_parts(heat, branin, hartmann)
