"""A study on one worker, on two, and on Ray: the same numbers, and how much faster.

python -m benchmarks.study_workers [STUDY] [--set seeds=2] [--no-ray]

Times are wall times, start-up included, so the machine must be otherwise idle.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bvqpco_hw as api
from tests.support.ray_cluster import two_nodes
from tests.support.studies import numbers

TARGET = 1.6


def time_study(words, folder):
    """Run the command in a new process, so that each run pays for its imports."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "bvqpco_hw", "study", *words, "--out", folder]
    ended = subprocess.run(command, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(ended.stderr)
    return time.perf_counter() - start, api.study_status(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="noise-robustness")
    parser.add_argument("--set", action="append", default=[], help="such as seeds=2, to shorten it")
    parser.add_argument("--no-ray", action="store_true")
    arguments = parser.parse_args()
    words = [arguments.study, *(f"--set={setting}" for setting in arguments.set)]

    with tempfile.TemporaryDirectory() as folder:
        alone, reference = time_study([*words, "--workers=1"], Path(folder, "one"))
        print(f"{len({cell.key for cell in reference.cells})} cells")
        print(f"1 worker: {alone:.0f} s", flush=True)

        def compare(title, option):
            seconds, result = time_study([*words, option], Path(folder, title))
            same = numbers(result) == numbers(reference)
            verdict = "identical numbers" if same else "DIFFERENT numbers"
            print(f"{title}: {seconds:.0f} s, {alone / seconds:.2f} times as fast, {verdict}")
            return same, alone / seconds

        same, speed_up = compare("2 workers", "--workers=2")
        if not arguments.no_ray:
            with two_nodes(cpus=2) as cluster:
                same &= compare("Ray with 2 CPUs", f"--cluster={cluster.address}")[0]
    print(f"Two workers {'meet' if speed_up >= TARGET else 'MISS'} the target of {TARGET}.")
    sys.exit(0 if same and speed_up >= TARGET else 1)


if __name__ == "__main__":
    main()
