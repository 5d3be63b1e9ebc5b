"""The figures and paired comparisons of docs/noise-robustness.md, from the shipped study's folder.

python -m benchmarks.noise_findings DIR
"""

import sys
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt

import bvqpco_hw as api
from bvqpco_hw.studies.records import describe_axes, label
from bvqpco_hw.studies.statistics import estimate_mean

IMAGES = Path(__file__).parents[1] / "docs" / "images"
GATES, SHOTS = "profile.two_qubit_error", "readout.shots"
AXIS_NAMES = {GATES: "two-qubit gate error", SHOTS: "shots per trial"}
FIGURES = {
    "noise-regret": [("gates", GATES, "regret"), ("shots", SHOTS, "regret")],
    "noise-mitigation": [("accuracy", GATES, "bias"), ("accuracy", GATES, "coverage")],
    "noise-model": [("noise-model", SHOTS, "regret"), ("paper-model", SHOTS, "regret")],
}


def draw(folder):
    for name, panels in FIGURES.items():
        figure, row = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        for ax, (sweep, axis, metric) in zip(row, panels, strict=True):
            api.plot_study(folder, ax, sweep=sweep, axis=axis, metric=metric)
            ax.set_xlabel(f"{AXIS_NAMES[axis]} (sweep '{sweep}')")
        figure.savefig(IMAGES / f"{name}.png", dpi=90)


def compare(study):
    """Print each campaign sweep's regret at its last axis's second value less that at its first."""
    for sweep in (sweep for sweep in study.sweeps if sweep.kind == "campaign"):
        *others, last = sweep.axes
        first, second = sweep.axes[last]
        regrets = defaultdict(lambda: ([], []))
        for cell in (cell for cell in study.cells if cell.sweep == sweep.name):
            setting = describe_axes({axis: cell.axes[axis] for axis in others})
            regrets[setting][cell.axes[last] == second].append(cell.regret)
        print(f"{sweep.name}: {label(second)} less {label(first)}, paired by seed")
        for setting, pairs in regrets.items():
            gap = estimate_mean([after - before for before, after in zip(*pairs, strict=True)])
            print(f"  {setting}: {gap.value:+.2g} [{gap.low:+.2g}, {gap.high:+.2g}]")


if __name__ == "__main__":
    draw(sys.argv[1])
    compare(api.study_status(sys.argv[1]))
