"""The bias that mitigation leaves in a rehearsal of a Braket QPU.

Run as `python -m benchmarks.braket_rehearsal DEVICE DOCUMENT`, with a document that
`bvqpco check --device DEVICE --save DOCUMENT` has saved.
"""

import sys

import numpy as np

import bvqpco_hw as bvqpco

DESIGNS = [{"l": 2.0, "alpha": 0.3}, {"l": 2.9, "alpha": 0.279}, {"l": 4.0, "alpha": 0.2}]
CASES = {
    "readout, zne": {"mitigation.methods": ["readout", "zne"]},
    "readout, zne, twirl": {"mitigation.methods": ["readout", "zne", "twirl"]},
}
SHOTS, STARTS = 10**8, 12


def main(device, document):
    print(f"heat on {device}, trained on the simulator, {SHOTS:,} shots, {STARTS} cold starts each")
    print("| Methods | Design | Mean raw error | Mean error | RMS error | `sem` | `systematic` |")
    print("|---|---|---|---|---|---|---|")
    for label, settings in CASES.items():
        overrides = settings | {"profile.capabilities": document, "readout.shots": SHOTS}
        for design in DESIGNS:
            trials = bvqpco.evaluate(
                "heat", design, repeat=STARTS, device=device, overrides=overrides
            ).evaluations
            errors = np.array([trial.cost - trial.classical_cost for trial in trials])
            raw, sem, systematic = np.mean(
                [(t.raw_cost - t.classical_cost, t.sem, t.systematic or np.nan) for t in trials], 0
            )
            print(
                f"| {label} | {tuple(design.values())} | {raw:+.3f} | {errors.mean():+.4f} "
                f"± {errors.std(ddof=1) / STARTS**0.5:.4f} "
                f"| {np.sqrt(np.mean(errors**2)):.4f} | {sem:.4f} | {systematic:.4f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
