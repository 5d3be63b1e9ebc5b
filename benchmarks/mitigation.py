"""What mitigation wins back on the noisy simulators.

Run as `python -m benchmarks.mitigation [accuracy] [spread] [campaign] [training]`; all by default.
"""

import numpy as np

import bvqpco_hw as bvqpco
from benchmarks.common import print_regrets, run_parts

MITIGATED = {"mitigation.methods": ["readout", "zne"]}
DESIGNS = [{"l": 2.0, "alpha": 0.3}, {"l": 2.9, "alpha": 0.279}, {"l": 4.0, "alpha": 0.2}]


def evaluate(device, design, repeat, overrides):
    """Each evaluation's error, raw error and standard error."""
    trials = bvqpco.evaluate(
        "heat", design, repeat=repeat, device=device, overrides=MITIGATED | overrides
    ).evaluations
    return np.transpose(
        [(t.cost - t.classical_cost, t.raw_cost - t.classical_cost, t.sem) for t in trials]
    )


def accuracy():
    print("heat, trained on the simulator, 1e7 readout shots, 10 cold starts each")
    print("| Device | Design | Two-qubit gates | Fit | Mean raw error | Mean error | Worst | SE |")
    print("|---|---|---|---|---|---|---|---|")
    cases = [
        (device, design, "damped") for device in ("aer-fez", "aer-torino") for design in DESIGNS
    ]
    cases += [("aer-fez", DESIGNS[0], fit) for fit in ("linear", "richardson")]
    for device, design, fit in cases:
        overrides = {"readout.shots": 10**7, "mitigation.extrapolation": fit}
        errors, raw, sems = evaluate(device, design, 10, overrides)
        gates = bvqpco.plan("heat", device=device).two_qubit_gates
        print(
            f"| {device} | {tuple(design.values())} | {gates} | {fit} | {raw.mean():+.3f} "
            f"| {errors.mean():+.4f} | {abs(errors).max():.4f} | {sems.mean():.4f} |"
        )


def spread():
    print("heat at (2.9, 0.279) on aer-fez, mitigated, 100 cold starts each")
    print("| Readout shots | Calibration | Spread | RMS standard error | Ratio |")
    print("|---|---|---|---|---|")
    for shots, shipped in [(50_000, True), (10**7, False)]:
        overrides = {"readout.shots": shots, "mitigation.shipped_calibration": shipped}
        errors, _, sems = evaluate("aer-fez", DESIGNS[1], 100, overrides)
        observed, stated = errors.std(ddof=1), np.sqrt(np.mean(sems**2))
        print(
            f"| {shots:,} | {'shipped' if shipped else 'measured each time'} | {observed:.4f} "
            f"| {stated:.4f} | {stated / observed:.2f} |"
        )


def compare_regrets(example, overrides):
    for label, mitigation in [("raw", {}), ("mitigated", MITIGATED)]:
        print_regrets(label, example, "aer-fez", overrides | mitigation)


def campaign():
    print("heat on aer-fez, trained on the simulator, 50,000 readout shots per trial")
    compare_regrets("heat", {})


def training():
    print("heat-small, trained and measured on aer-fez, 1e6 training shots per trial")
    compare_regrets("heat-small", {"vqls.train_on": "device"})


if __name__ == "__main__":
    run_parts(accuracy, spread, campaign, training)
