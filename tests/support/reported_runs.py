"""Small runs and a study for reports to handle, and ways to read the results."""

from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.cli.main import app

MARKUP = "<script>alert(1)</script>"
MATH = r"$\frac{a$ & 'b\""
CHOICES = ["=1+1", "@SUM(A1)", "-minus", '+"plus", too', MARKUP]
AWKWARD = {
    MATH: {"low": 0.01, "high": 10.0, "log": True},
    "=cmd|x": {"choices": CHOICES},
    "cost": {"low": -3, "high": 2, "integer": True},
    "x": [-2.0, -1.0],
    "constraints": ["x + cost <= 0.2"],
}
PROBLEM = """
import math
import numpy as np
from bvqpco_hw import DesignProblem

def level(design):
    return sum(len(v) / 9 if isinstance(v, str) else math.tanh(v) for v in design.values())

def objective(outputs, design):
    if design.get("cost") == -3:
        raise ValueError("<b>too cold</b>")
    return outputs["u"] + level(design) ** 2 / 9 - 5

problem = DesignProblem(
    matrix=lambda design: np.array([[3 + math.sin(level(design)), 1], [0, 1]]),
    rhs=[4, -1],
    outputs={"u": [1, 0]},
    objective=objective,
    grid={"$x_$": 2},
)
"""
STUDY = """
campaign = "heat-small"
seeds = 3
set = { device = "lightning-shots" }

[sweeps."NAME"]
set = { search.initial = 1, search.iterations = 0 }
axes = { "readout.shots" = [100000, 1000] }

[sweeps."=error"]
at = { l = 2.9, alpha = 0.279 }
repeat = 3
axes = { "readout.shots" = [10000, 100000, 1000000], "vqls.form" = ["shifted", "paper"] }
"""


def run_design(folder, design, *, trials=8, device="lightning-shots", **tables):
    """Run Sobol trials over some design variables."""
    source = folder.with_suffix(".py")
    source.write_text(PROBLEM)
    campaign = {
        "problem": {"kind": "python", "object": f"{source}:problem"},
        "design": design,
        "search": {"initial": trials, "iterations": 0},
        "readout": {"shots": 4000},
        **tables,
    }
    api.run(campaign, device=device, out=folder)
    return folder


def invoke(*words, status=0):
    """Run the command in this process, and give its result."""
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def line(ax, label):
    [found] = [line for line in ax.lines if line.get_label() == label]
    return found.get_xydata()


def bars(ax, label):
    """Each error bar's centre and half-length."""
    [found] = [container for container in ax.containers if container.get_label() == label]
    ends = np.array(found.lines[2][0].get_segments())[:, :, 1]
    return ends.mean(axis=1), np.ptp(ends, axis=1) / 2


# OpenQASM's standard gates, in terms of Braket's own.
STANDARD_GATES = "gate cx a, b { cnot a, b; }"


def simulate(text, inputs=()):
    """The chance of each value of the register c, from Braket's reader and simulator."""
    from braket.devices import LocalSimulator
    from braket.ir.openqasm import Program
    from openqasm3 import parse

    measures = [s for s in parse(text).statements if hasattr(s, "measure")]
    wires = {s.target.indices[0][0].value: s.measure.qubit.indices[0][0].value for s in measures}
    targets = ", ".join(f"q[{wires[bit]}]" for bit in sorted(wires, reverse=True))
    lines = [line for line in text.splitlines() if "measure" not in line]
    source = "\n".join([*lines, f"#pragma braket result probability {targets}"])
    program = Program(
        source=source.replace('include "stdgates.inc";', STANDARD_GATES),
        inputs={f"p{slot}": value for slot, value in enumerate(inputs)},
    )
    return LocalSimulator().run(program, shots=0).result().values[0]


class Page(HTMLParser):
    """A report's tags, text, images and listings."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.images, self.pieces = [], [], []
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(text for _, text in self.pieces)
        titled = [(tag, text) for tag, text in self.pieces if text.strip()]
        self.listings = {a[1]: b[1] for a, b in pairwise(titled) if b[0] == "pre"}

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        if tag == "img":
            self.images.append(dict(attributes))

    def handle_data(self, data):
        self.pieces.append((self.tags[-1] if self.tags else "", data))
