"""The noise figures of docs/reference/benchmarks.md, from the shipped study's folder.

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
SCALE, SHOTS, CHIP = "profile.noise_scale", "readout.shots", "profile.unreported.seed"
AXIS_NAMES = {SCALE: "factor on every error", SHOTS: "shots per trial", CHIP: "unreported.seed"}
DEVICES = [{"device": "aer-fez-typical"}, {"device": "aer-fez-stress"}]
MODELS = [{"search.model": "outputs"}, {"search.model": "cost"}]
FIGURES = {
    "noise-regret": [("strength", SCALE, "regret", DEVICES), ("shots", SHOTS, "regret", DEVICES)],
    "noise-mitigation": [("chips", CHIP, "bias", DEVICES)],
    "noise-model": [("noise-model", SHOTS, "regret", MODELS)],
}
"""Each figure's rows: a sweep, its axis, the metric, and what each panel holds fixed."""


def draw(folder):
    for name, rows in FIGURES.items():
        size = 10, 3.8 * len(rows)
        figure, grid = plt.subplots(len(rows), 2, figsize=size, layout="constrained", squeeze=False)
        for row, (sweep, axis, metric, panels) in zip(grid, rows, strict=True):
            for ax, where in zip(row, panels, strict=True):
                api.plot_study(folder, ax, sweep=sweep, axis=axis, metric=metric, where=where)
                ax.set_xlabel(f"{AXIS_NAMES[axis]} ({describe_axes(where)})")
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
        baseline = next(
            group.baseline_regret for group in study.groups if group.sweep == sweep.name
        )
        print(f"{sweep.name}: {label(second)} less {label(first)}, paired by seed")
        for setting, pairs in regrets.items():
            gap = estimate_mean([after - before for before, after in zip(*pairs, strict=True)])
            found = " and ".join(str(sum(r < baseline / 10 for r in side)) for side in pairs)
            print(f"  {setting}: {gap.value:+.2g} [{gap.low:+.2g}, {gap.high:+.2g}]; found {found}")


if __name__ == "__main__":
    draw(sys.argv[1])
    compare(api.study_status(sys.argv[1]))
