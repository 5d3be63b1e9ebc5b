"""Our search beside Ax's, on the same Sobol designs and the same noise.

Run as `python -m benchmarks.search [heat] [branin] [hartmann] [held_out] [objectives] [front]
[three] [reweighted]`; all by default. Each search is printed as it ends. SEEDS=3 or ENGINES=ax
in the environment runs fewer.
"""

import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import run_parts
from bvqpco_hw.problems.classical import classical_optimum, solve_classically
from bvqpco_hw.problems.design.space import DesignSpace, read_space
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.search.settings import SearchSettings

ENGINES = os.environ.get("ENGINES", "botorch,ax").split(",")


@dataclass(frozen=True)
class Case:
    """A function whose outputs are measured directly. Several are the objectives."""

    name: str
    space: DesignSpace
    outputs: Callable
    best: float
    """The least cost, or the greatest hypervolume."""
    trials: int
    noise: tuple
    """Each output's standard deviation in the noisy runs."""
    objective: Callable = lambda outputs, design: outputs[0]
    reference: list = field(default_factory=list)
    seeds: int = 5
    noisy_seeds: int | None = None


def heat_case():
    problem, space = build_problem(bvqpco.load_campaign("heat").problem)

    def outputs(design):
        system = problem.system(design)
        return system.outputs @ solve_classically(system)

    # The noise is that of 50,000 readout shots: 0.027 in the cost.
    least = classical_optimum(problem, space)[1]
    return Case("heat", space, outputs, least, 30, (0.4,), problem.cost)


def published_case(name, trials, noise, **options):
    import torch
    from botorch import test_functions

    function = getattr(test_functions, name)(**options)
    space = read_space({f"x{i}": ends for i, ends in enumerate(function.bounds.T.tolist())})

    def outputs(design):
        return function(torch.tensor([list(design.values())], dtype=torch.double)).numpy().ravel()

    if len(noise) == 1:
        return Case(name, space, outputs, function.optimal_value, trials, noise)
    reference = function.ref_point.tolist()
    return Case(name, space, outputs, function.max_hv, trials, noise, reference=reference, seeds=10)


def hypervolume(points, reference):
    """Give the exact volume that points dominate, one slice along the last axis at a time."""
    points = np.reshape(points, (-1, len(reference)))
    points = points[(points < reference).all(axis=1)]
    points = points[points[:, -1].argsort()]
    depths = np.diff(points[:, -1], append=reference[-1])
    if len(reference) == 2:
        return depths @ (reference[0] - np.minimum.accumulate(points[:, 0]))
    areas = [hypervolume(points[: i + 1, :-1], reference[:-1]) for i in range(len(points))]
    return depths @ areas


def search_once(case, noisy, seed, engine):
    """Score one search against the true function, and time it in CPU seconds."""
    noise = noisy * np.array(case.noise)
    names = [f"f{number}" for number in range(noise.size)]
    objectives = {name: name for name in names} if case.reference else {}
    settings = SearchSettings(
        initial=10, iterations=case.trials - 10, engine=engine, objectives=objectives
    )
    search = Search(case.space, settings, case.objective, seed, names)
    seen, rng, started = [], np.random.default_rng(seed), time.process_time()
    while len(seen) < case.trials:
        for design in search.suggest(seen, count=1 if seen else 10, index=len(seen)):
            outputs = case.outputs(design) + noise * rng.standard_normal(noise.size)
            cost = case.objective(outputs, design)
            sem = abs(case.objective(outputs + noise, design) - cost)
            seen.append(Observation(design, cost, sem, outputs, np.diag(noise**2)))
    if case.reference:
        scores = {
            f"hypervolume of the {name}": hypervolume(
                [case.outputs(own.design) for own in listed], case.reference
            )
            / case.best
            for name, listed in (("front", search.front(seen)), ("trials", seen))
        }
    else:
        design = search.recommend(seen).design
        scores = {"regret": case.objective(case.outputs(design), design) - case.best}
    return scores | {"seconds": time.process_time() - started}


def compare(*cases):
    """Take the seeds in turn, so that a run which is cut short has as many of each kind."""
    import bvqpco_hw.search.ax.engine  # noqa: F401 (imports are not timed)

    found = {(c.name, noisy, e): [] for c in cases for noisy in (False, True) for e in ENGINES}
    named = {case.name: case for case in cases}
    for seed in range(int(os.environ.get("SEEDS", 25))):
        for (name, noisy, engine), runs in found.items():
            if seed < ((noisy and named[name].noisy_seeds) or named[name].seeds):
                runs.append(search_once(named[name], noisy, seed, engine))
                scores = ", ".join(f"{key} {value:.4g}" for key, value in runs[-1].items())
                print(f"  {name}, noisy {noisy}, {engine}, seed {seed}: {scores}", flush=True)
    for (name, noisy, engine), runs in found.items():
        columns = {key: np.array([run[key] for run in runs]) for key in runs[0]}
        scores = "; ".join(
            f"{key} median {np.median(own):.3g} ({own.min():.3g} to {own.max():.3g})"
            for key, own in columns.items()
        )
        print(f"{name}, noisy {noisy}, {engine}, {len(runs)} seeds: {scores}", flush=True)


def heat():
    compare(heat_case())


def branin():
    compare(published_case("Branin", 30, (2.0,)))


def hartmann():
    # With noise, the basin that a search ends in is too much a matter of luck for five seeds.
    compare(replace(published_case("Hartmann", 45, (0.1,), dim=6), noisy_seeds=25))


def held_out():
    """Functions that played no part in the choice of our priors."""
    compare(
        published_case("SixHumpCamel", 25, (0.2,)),
        published_case("StyblinskiTang", 25, (2.0,), dim=2),
    )


def objectives():
    """Two objectives, likewise held out. The noise is about 3% of each one's range on the front."""
    compare(
        published_case("DTLZ2", 20, (0.03, 0.03), dim=3),
        published_case("ZDT1", 20, (0.03, 0.03), dim=3),
    )


def score_fronts(extra, shape):
    """Whole campaigns on the heat shield, against a front from a grid of classical solves."""
    case = heat_case()
    space, outputs = case.space, case.outputs

    def true(design):
        temperature, material = outputs(design).item() / 4, (design["alpha"] / 0.3 - 1) ** 2
        return {"temperature": temperature, "thickness": design["l"], "material": material}

    names = ["temperature", "thickness", *extra]
    grid = [space.at(np.divide(at, np.subtract(shape, 1))) for at in np.ndindex(shape)]
    values = np.array([[own[name] for name in names] for own in map(true, grid)])
    values = values[[not ((values <= v).all(1) & (values < v).any(1)).any() for v in values]]
    reference = values.max(axis=0) + 0.1 * np.ptp(values, axis=0)
    whole, shares, covered = hypervolume(values, reference), [], []
    overrides = {f"search.objectives.{name}": text for name, text in extra.items()}
    for seed in range(int(os.environ.get("SEEDS", 10))):
        with tempfile.TemporaryDirectory() as out:
            found = bvqpco.run("heat-front", out=out, seed=seed, overrides=overrides).front
        truths = [true(point.design) for point in found]
        points = [[truth[name] for name in names] for truth in truths]
        shares.append(hypervolume(points, reference) / whole)
        scores = [
            abs(point.objectives["temperature"] - truth["temperature"]) / point.sems["temperature"]
            for point, truth in zip(found, truths, strict=True)
        ]
        covered.append(np.mean(np.less(scores, 1.96)))
        print(
            f"  seed {seed}: {len(found)} designs, {shares[-1]:.1%}, {covered[-1]:.0%} covered",
            flush=True,
        )
    print(
        f"{', '.join(names)}: hypervolume median {np.median(shares):.1%}, least "
        f"{min(shares):.1%}; 95% intervals cover {np.mean(covered):.0%}",
        flush=True,
    )


def front():
    score_fronts({}, (401, 3))


def three():
    score_fronts({"material": "(alpha / 0.3 - 1)**2"}, (61, 61))


def reweighted():
    """Campaigns with other weights that start from a finished `heat`, with three new trials."""
    for device in ("lightning", "lightning-shots"):
        regrets = []
        for seed in range(3):
            with tempfile.TemporaryDirectory() as home:
                given = {"device": device, "seed": seed}
                bvqpco.run("heat", out=f"{home}/first", **given)
                for place, weights in enumerate(([20, 1, 5], [5, 2, 5], [10, 0.5, 1])):
                    changes = {"problem.weights": weights, "search.iterations": 3}
                    changes["search.start_from"] = f"{home}/first"
                    campaign = bvqpco.load_campaign("heat", overrides=changes, **given)
                    run = bvqpco.run(campaign, out=f"{home}/{place}")
                    assert len(run.trials) == 3
                    least = classical_optimum(*build_problem(campaign.problem))[1]
                    regrets.append(100 * (run.best.classical_cost / least - 1))
        print(
            f"{device}: regret median {np.median(regrets):.2g}%, worst {max(regrets):.2g}%",
            flush=True,
        )


if __name__ == "__main__":
    run_parts(heat, branin, hartmann, held_out, objectives, front, three, reweighted)
