"""Studies small enough to run many times."""

from dataclasses import replace

TINY = """
campaign = "heat-small"
seeds = 2
at = { l = 2.9, alpha = 0.279 }
repeat = 3
set.device = "lightning-shots"
axes.readout.shots = [2000, 20000]
"""

# A fate strikes in workers only, and leaves a file with the worker's id in the folder `signals`.
PROBLEM = """
import os
import sys
import time
from pathlib import Path

from bvqpco_hw import DesignProblem
from stiffness import WEIGHT

WORKERS = ("studies.worker", "default_worker.py")

def build(fate="", signals=""):
    def objective(outputs, design):
        if fate and any(word.endswith(WORKERS) for word in sys.orig_argv):
            print("a line that must not reach the pipe")
            if fate == "die":
                Path(signals, f"died-{os.getpid()}").touch()
                os._exit(9)
            if fate == "raise":
                raise ValueError("the coupon cracked")
            while Path(signals, "hold").exists():
                Path(signals, f"held-{os.getpid()}").touch()
                time.sleep(0.02)
        return outputs["sag"] + WEIGHT * design["k"]

    matrix = [(lambda design: design["k"], [[2.0, -1.0], [-1.0, 1.0]])]
    return DesignProblem(matrix=matrix, rhs=[1, 1], outputs={"sag": [0, 1]}, objective=objective)
"""
CAMPAIGN = """
device = "lightning-shots"
problem = { kind = "python", object = "springs.py:build" }
design = { k = [1.0, 9.0] }
search = { initial = 1, iterations = 0, repeats = 2 }
"""


def write_springs(folder, study):
    """Write a study of a problem whose cost is 3 / k + k / 3, and give its file."""
    folder.mkdir(exist_ok=True)
    (folder / "springs.py").write_text(PROBLEM)
    (folder / "stiffness.py").write_text("WEIGHT = 1 / 3\n")
    (folder / "springs.toml").write_text(CAMPAIGN)
    (folder / "study.toml").write_text(f'campaign = "springs.toml"\n{study}')
    return folder / "study.toml"


def numbers(status):
    """Give all of a study that must not depend on where it ran."""
    return [replace(cell, worker="") for cell in status.cells], status.groups, status.usage
