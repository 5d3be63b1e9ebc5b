"""What mitigation wins back from noise that a device does not report, and if its errors hold.

Run as `python -m benchmarks.mitigation [accuracy] [few_shots] [elsewhere] [training] [copies]
[block]`; all by default.
"""

import tempfile
from functools import cache

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks import expectation
from benchmarks.common import MITIGATED, rms, run_parts
from bvqpco_hw.backends.registry import load_profile

DESIGNS = [{"l": 2.0, "alpha": 0.3}, {"l": 2.9, "alpha": 0.279}, {"l": 4.0, "alpha": 0.2}]
OTHER_PROBLEMS = {
    "conduction-2d": {"thickness": 2.0, "airspeed": 3.0, "material": "aluminium"},
    "advection-inverse": {"velocity": 1.0, "diffusivity": 0.2},
}
NOISES = ("typical", "stress")
DEVICES = range(100, 148)
"""Values of unreported.seed. The first twelve were held out when `systematic` was fitted."""
MANY = {"readout.shots": 10**8}


def evaluate(example, designs, noise, overrides, *, chip="fez", every=False):
    """Evaluate on each device, at every design or at one of them in turn."""
    table = load_profile(f"aer-fez-{noise}").unreported.model_dump()
    trials = []
    for seed in DEVICES:
        hidden = {f"profile.unreported.{k}": v for k, v in (table | {"seed": seed}).items()}
        for design in designs if every else [designs[seed % len(designs)]]:
            options = {"device": f"aer-{chip}", "seed": seed, "overrides": overrides | hidden}
            trials += bvqpco.evaluate(example, design, **options).evaluations
    return trials


def print_heading(title):
    print(title)
    print("| Case | Trials | Raw error | Error | `sem` | `systematic` | Covered | Error / total |")
    print("|---|---|---|---|---|---|---|---|")


def print_row(label, trials):
    """Print RMS figures, and how well `sem` and `systematic` together hold."""
    errors = np.array([trial.cost - trial.classical_cost for trial in trials])
    raw = [(trial.raw_cost or trial.cost) - trial.classical_cost for trial in trials]
    sems, biases = np.transpose([(trial.sem, trial.systematic or 0.0) for trial in trials])
    scores = errors / np.hypot(sems, biases)
    print(
        f"| {label} | {len(trials)} | {rms(raw):.2g} | {rms(errors):.2g} | {rms(sems):.2g} "
        f"| {rms(biases):.2g} | {np.mean(np.abs(scores) < 1.96):.0%} | {rms(scores):.2f} |",
        flush=True,
    )


def accuracy():
    print_heading("heat on Fez, trained on the simulator, 1e8 shots at each of three designs")
    for noise in NOISES:
        print_row(noise, evaluate("heat", DESIGNS, noise, MITIGATED | MANY, every=True))


def few_shots():
    print_heading("heat on Fez, trained on the simulator, 50,000 shots")
    for noise in NOISES:
        print_row(noise, evaluate("heat", DESIGNS, noise, MITIGATED))


def elsewhere():
    print_heading("Other chips and problems, trained on the simulator, 1e8 shots")
    for chip, noise in [("torino", "typical"), ("marrakesh", "stress")]:
        trials = evaluate("heat", DESIGNS, noise, MITIGATED | MANY, chip=chip)
        print_row(f"`heat`, {chip}, {noise}", trials)
    for example, design in OTHER_PROBLEMS.items():
        print_row(f"`{example}`, stress", evaluate(example, [design], "stress", MITIGATED | MANY))


def training():
    print_heading("heat-small on Fez, trained on the device, 1e8 shots for training and readout")
    trained = MANY | {"vqls.train_on": "device", "vqls.shots": 10**8}
    for noise in NOISES:
        for label, mitigation in [("mitigated", MITIGATED), ("unmitigated", {})]:
            trials = evaluate("heat-small", DESIGNS, noise, trained | mitigation)
            print_row(f"{noise}, {label}", trials)


def copies():
    print_heading("heat-free-tier on aer-fez-typical")
    for setting in (1, "auto"):
        with tempfile.TemporaryDirectory() as out:
            options = {"device": "aer-fez-typical", "overrides": {"profile.copies": setting}}
            run = bvqpco.run("heat-free-tier", out=out, **options)
        print_row(f"{run.copies} copies, {run.usage.qpu_seconds:.0f} QPU seconds", run.trials)


def block():
    """The readout alone, against the exact value on the same state."""
    print("The energy readout of 8^3 cells with 4 brick layers; RMS errors in percent")
    print(
        "| Noise | Samples | Copies | Devices | Rows | Raw | Error | `sem` | `systematic` | Ratio |"
    )
    vqls = {"ansatz": "brick", "layers": 4, "restarts": 0, "iterations": 30}
    campaign, design = expectation.block(8) | {"vqls": vqls}, {"k": 1.0}

    @cache
    def exact(seed):
        return bvqpco.evaluate(campaign, design, device="lightning", seed=seed).evaluations[0].cost

    for shots, chains, count in [(3_000_000, 1, 12), (1_000_000, "auto", 8), (300_000, "auto", 8)]:
        for noise in NOISES:
            rows = []
            for seed in DEVICES[:count]:
                changes = {"profile.unreported.seed": seed, "profile.copies": chains}
                options = {
                    "seed": seed,
                    "overrides": MITIGATED | changes | {"readout.shots": shots},
                }
                result = bvqpco.evaluate(campaign, design, device=f"aer-fez-{noise}", **options)
                [trial], true = result.evaluations, exact(seed)
                errors = trial.raw_cost - true, trial.cost - true
                rows.append(100 / true * np.array([*errors, trial.readout_sem, trial.systematic]))
            columns = np.transpose(rows)
            figures = [*map(rms, columns), rms(columns[1] / np.hypot(*columns[2:]))]
            cells = [noise, f"{shots:.0e}", result.copies, count, result.usage.circuits]
            print("|", " | ".join(map(str, cells + [f"{f:.2f}" for f in figures])), "|", flush=True)


if __name__ == "__main__":
    run_parts(accuracy, few_shots, elsewhere, training, copies, block)
