"""The regret of `heat`, trained on the simulator and measured under typical unreported noise.

Run as `python -m benchmarks.noisy_regret [raw] [mitigated]`.
"""

from benchmarks.common import print_regrets, run_parts


def raw():
    print_regrets("raw", "heat", "aer-fez-typical")


def mitigated():
    methods = {"mitigation.methods": ["readout", "zne", "twirl"]}
    print_regrets("mitigated", "heat", "aer-fez-typical", methods)


if __name__ == "__main__":
    run_parts(raw, mitigated)
