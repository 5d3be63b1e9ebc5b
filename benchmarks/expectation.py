"""Training without tomography: errors, error bars, regret, and the samples that 3% takes.

Run as `python -m benchmarks.expectation [typical] [stress] [heat] [campaign] [large] [scaling]`;
all by default. The last draws docs/images/samples-needed.png.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import MITIGATED, SEEDS, print_errors, rms, run_parts
from bvqpco_hw.problems.classical import classical_cost, classical_optimum
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.vqls.baseline import baseline_outputs

FRESH_DEVICES = range(100, 112)
"""Values of unreported.seed on which nothing was tuned."""


def block(cells, axes=3, decay=10.0):
    """-lap u + decay u = f with cold walls and a Gaussian f, whose weighted mean is the cost."""
    names = "xyzw"[:axes]
    squares = " + ".join(
        f"({a} - {c})**2" for a, c in zip(names, (0.4, 0.55, 0.5, 0.45), strict=False)
    )
    source = f"exp(-({squares}) / 0.045)"
    problem = {
        "kind": "pde",
        "diffusivity": "k",
        "decay": decay,
        "source": source,
        "outputs": {"hot": {"weight": source}},
        "objective": "hot",
        "axes": {name: {"length": 1.0, "cells": cells} for name in names},
    }
    return {"problem": problem, "design": {"k": [0.5, 2.0]}, "vqls": {"train_on": "device"}}


def solve(campaign, device, seed, training, readout, **vqls):
    """Train and measure once, on a noisy device's own draw of the unreported noise."""
    overrides = {"vqls.shots": int(training), "readout.shots": int(readout)}
    overrides |= {f"vqls.{key}": value for key, value in vqls.items()}
    if device.startswith("aer"):
        overrides |= MITIGATED | {"profile.unreported.seed": seed}
    return bvqpco.evaluate(campaign, {"k": 1.0}, device=device, seed=seed, overrides=overrides)


def print_relative(label, results):
    trials = [result.evaluations[0] for result in results]
    errors = np.array([trial.cost - trial.classical_cost for trial in trials])
    scores, true = errors / [trial.total_error for trial in trials], trials[0].classical_cost
    usage = results[0].usage
    print(
        f"{label}: RMS error {rms(errors) / true:.2%}, mean {errors.mean() / true:+.2%}, "
        f"baseline {trials[0].baseline_cost / true - 1:+.1%}, "
        f"raw {np.mean([trial.raw_cost for trial in trials]) / true - 1:+.0%}, "
        f"coverage {np.mean(abs(scores) < 1.96):.0%}, error / total error {rms(scores):.2f}, "
        f"{max(result.usage.jobs for result in results)} jobs, {usage.circuits:,} rows, "
        f"{usage.qpu_seconds:,.0f} QPU seconds, {len(trials)} devices",
        flush=True,
    )


def on_devices(device):
    results = [solve(block(8), device, seed, 1e7, 3e6) for seed in FRESH_DEVICES]
    print_relative(f"8^3 on {device}", results)


def typical():
    on_devices("aer-fez-typical")


def stress():
    on_devices("aer-fez-stress")


def large():
    results = [solve(block(16), "aer-fez-typical", s, 2e8, 5e7) for s in FRESH_DEVICES[:6]]
    print_relative("16^3 on aer-fez-typical", results)


def heat():
    overrides = {"vqls.train_on": "device", "vqls.tomography": False, "vqls.shots": 10**7}
    design = {"l": 2.9, "alpha": 0.279}
    result = bvqpco.evaluate(
        "heat-small", design, repeat=50, device="lightning-shots", seed=100, overrides=overrides
    )
    print_errors("heat-small, 1e7 samples in 37 jobs", result.evaluations)


def campaign():
    problem, space = build_problem(bvqpco.load_campaign("block-on-qpu").problem)
    _, least = classical_optimum(problem, space)
    favourite = min(
        space.sample(1024, 0),
        key=lambda design: problem.cost(baseline_outputs(problem.system(design)), design),
    )
    for name, design in (("the baseline", favourite), ("the box's centre", space.centre())):
        print(f"regret of {name}: {classical_cost(problem, design) / least - 1:.1%}")
    regrets, trials = [], []
    for seed in SEEDS:
        began, device = time.process_time(), {"profile.unreported.seed": 100 + seed}
        with tempfile.TemporaryDirectory() as out:
            run = bvqpco.run("block-on-qpu", out=out, seed=seed, overrides=device)
        regrets.append(run.best.classical_cost / least - 1)
        trials += run.trials
        print(
            f"seed {seed}: regret {regrets[-1]:.2%}, {run.usage.qpu_seconds:.0f} QPU seconds, "
            f"{len({job.round for job in run.jobs})} waits, {run.usage.circuits:,} rows, "
            f"{time.process_time() - began:.0f} CPU seconds",
            flush=True,
        )
    costs, baselines, true, errors = np.transpose(
        [(t.cost, t.baseline_cost, t.classical_cost, t.total_error) for t in trials]
    )
    print(
        f"median regret {np.median(regrets):.2%}; RMS error {rms(costs / true - 1):.1%}, "
        f"the baseline's {rms(baselines / true - 1):.1%}; "
        f"coverage {np.mean(abs(costs - true) < 1.96 * errors):.0%}, "
        f"error / total error {rms((costs - true) / errors):.2f}, {len(trials)} trials"
    )


SAMPLES = 10 ** np.arange(4.5, 9.1, 0.5)
GRIDS = {
    "qubits": [(4, 2, 10.0), (4, 3, 10.0), (4, 4, 10.0), (8, 2, 10.0), (8, 3, 10.0)],
    "condition number": [(8, 2, 10.0), (16, 2, 60.0), (16, 2, 10.0)],
}


def samples_needed(campaign, device, fewest):
    """Climb by half decades until three seeds err by 3% (RMS), or more samples stop helping."""
    errors = []
    for samples in SAMPLES[fewest <= SAMPLES]:
        trials = [
            solve(campaign, device, seed, 0.75 * samples, 0.25 * samples).evaluations[0]
            for seed in FRESH_DEVICES[:3]
        ]
        errors.append(rms([trial.cost / trial.classical_cost - 1 for trial in trials]))
        if errors[-1] <= 0.03:
            return samples, errors[-1]
        if len(errors) > 2 and samples >= 1e7 and errors[-1] > 0.8 * errors[-3]:
            break
    return np.inf, min(errors)


def scaling():
    found = {}
    for grid in dict.fromkeys(grid for grids in GRIDS.values() for grid in grids):
        problem, _ = build_problem(bvqpco.load_campaign(block(*grid)).problem)
        system, fewest = problem.system({"k": 1.0}), SAMPLES[0]
        found[grid] = {
            "qubits": system.qubits,
            "condition number": system.spectrum.largest / system.spectrum.smallest,
        }
        for device in ("lightning-shots", "aer-fez-typical"):
            found[grid][device] = samples_needed(block(*grid), device, fewest)
            fewest = min(found[grid][device][0], 1e8)
        print(grid, found[grid], flush=True)
    draw(found)


STYLES = {
    "lightning-shots": ({"color": "C0", "ms": 10, "mfc": "none"}, (-8, -3), "right"),
    "aer-fez-typical": ({"color": "C1", "ms": 6}, (8, -3), "left"),
}
"""Each device's marker, and its label's offset and side, so that equal points both show."""


def draw(found):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, (label, grids) in zip(figure.subplots(1, 2, sharey=True), GRIDS.items(), strict=True):
        for device, (style, offset, side) in STYLES.items():
            for place, grid in enumerate(grids):
                (samples, error), x = found[grid][device], found[grid][label]
                reached, name = np.isfinite(samples), f"${grid[0]}^{grid[1]}$"
                y = min(samples, SAMPLES[-1])
                ax.plot(x, y, "o" if reached else "x", label=None if place else device, **style)
                note = name if reached else f"{name}: {error:.1%}"
                ax.annotate(note, (x, y), offset, textcoords="offset points", ha=side, fontsize=8)
        ax.set(xlabel=label, yscale="log")
        ax.margins(x=0.2)
    figure.axes[0].set_ylabel("samples for an RMS error of 3%")
    figure.axes[0].legend()
    figure.axes[1].set_title("A cross never reached 3%, and has its least error", fontsize=9)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "samples-needed.png", dpi=110)


if __name__ == "__main__":
    run_parts(typical, stress, heat, campaign, large, scaling)
