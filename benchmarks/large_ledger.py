"""Time and memory of status, report and export on a ledger of 30 trials and on one of 300.

Run as `python -m benchmarks.large_ledger`; it fails if a figure grows more than tenfold. Both
ledgers are real heat campaigns on lightning-shots, of Sobol trials alone. Importing libraries can
hide how the work itself grows, so each command is also repeated inside its warm process.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from contextlib import redirect_stdout
from pathlib import Path

USUAL, GROWTH = 30, 10
COMMANDS = ("status", "report", "export", "export --what counts", "export --what circuits")
FIGURES = ("CPU seconds", "Peak resident MB", "Warm CPU seconds", "Warm peak of Python's heap, MB")


def run_campaign(trials, folder):
    settings = ["--set", f"search.initial={trials}", "--set", "search.iterations=0"]
    words = ["run", "heat", "--device", "lightning-shots", *settings, "--out", folder]
    subprocess.run([sys.executable, "-m", "bvqpco_hw", *words], check=True, capture_output=True)


def measure_here(words):
    from bvqpco_hw.cli.main import app

    def run():
        start = time.process_time()
        with Path(os.devnull).open("w") as sink, redirect_stdout(sink):
            if app(words, standalone_mode=False):
                sys.exit(f"{words} failed")
        return time.process_time() - start

    run()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    cold = time.process_time(), peak / (1e6 if sys.platform == "darwin" else 1e3)
    warm = run()
    tracemalloc.start()
    run()
    return [*cold, warm, tracemalloc.get_traced_memory()[1] / 1e6]


def measure(command, folder):
    out = ["--out", f"{folder}-circuits"] if "circuits" in command else []
    child = [sys.executable, "-m", "benchmarks.large_ledger", *command.split(), folder, *out]
    return json.loads(subprocess.run(child, check=True, stdout=subprocess.PIPE).stdout)


def main():
    with tempfile.TemporaryDirectory() as home:
        folders = {trials: f"{home}/{trials}" for trials in (USUAL, USUAL * GROWTH)}
        for trials, folder in folders.items():
            run_campaign(trials, folder)
        print(f"Each figure for {USUAL} trials, then for {USUAL * GROWTH}.")
        print("| Command |", " | ".join(FIGURES), "|\n|---|---|---|---|---|")
        worst = 0
        for command in COMMANDS:
            pairs = list(zip(*(measure(command, f) for f in folders.values()), strict=True))
            cells = (f"{small:.3g}, {large:.3g} ({large / small:.1f}x)" for small, large in pairs)
            print(f"| `{command}` |", " | ".join(cells), "|", flush=True)
            worst = max(worst, *(large / small for small, large in pairs))
    if worst > GROWTH:
        sys.exit(f"A figure grew {worst:.1f} times.")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure_here(sys.argv[1:])))
    else:
        main()
