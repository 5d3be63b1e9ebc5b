"""PDE problems from a few keys."""

from pathlib import Path

import numpy as np

from bvqpco_hw.problems.classical import classical_values
from bvqpco_hw.problems.kinds.load import build_problem, resolve_problem

DESIGN = {"k": 1.5}


def campaign(axes, **keys):
    table = {"kind": "pde", "axes": axes, "outputs": {"mean": {"weight": 1}}, "objective": "mean"}
    return {"problem": table | keys, "design": {"k": [1.0, 2.0]}}


def build(axes, **keys):
    return build_problem(resolve_problem(campaign(axes, **keys), Path()))


def box(cells, names="xyz"):
    return {name: {"cells": cells} for name in names}


def solve(problem):
    """The coordinates by name, and u on them."""
    system, coordinates = problem.system(DESIGN), problem.coordinates(DESIGN)
    values = classical_values(system, np.arange(system.count)).reshape(*problem.axes.values())
    return dict(zip(coordinates, np.ix_(*coordinates.values()), strict=True)), values
