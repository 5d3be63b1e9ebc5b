"""`search.objectives` beside the problem whose outputs they name."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import classical_outputs, probe_designs
from bvqpco_hw.problems.design.expressions import list_names
from bvqpco_hw.problems.design.quantities import COST, Objectives
from bvqpco_hw.problems.kinds.load import ProblemSource, build_problem
from bvqpco_hw.problems.model import DesignFailed


def with_cost(table: Any, objectives: Mapping[str, str]) -> Any:
    """Let the first objective be the cost of a [problem] that lists outputs, but has no cost."""
    if not (isinstance(table, dict) and "outputs" in table and "objective" not in table):
        return table
    texts = list(objectives.values())
    if not texts or any(COST in list_names(text, ()) - set(table["outputs"]) for text in texts):
        return table
    return table | {"objective": texts[0]}


def check_objectives(source: ProblemSource, table: Mapping[str, str]) -> None:
    """Refuse objectives with an unknown name, or that no trial could tell anything about."""
    if not table:
        return
    problem, space = build_problem(source)
    objectives = Objectives(table, space, problem.output_names)
    if not (objectives.measured.any() or space.limits):
        raise InputError(
            "[search] objectives: none names an output or the cost, so there is nothing to "
            f"measure. The outputs are {', '.join(problem.output_names)}."
        )
    undefined = np.ones(len(objectives), bool)
    for design in probe_designs(space):
        with suppress(DesignFailed):
            system = problem.system(design)
            if not system.small or (outputs := classical_outputs(system)) is None:
                return
            named, cost = outputs[objectives.columns], problem.cost(outputs, design)
            undefined &= np.isnan(objectives.evaluate(named, design, cost))
            if not undefined.any():
                return
    name = objectives.names[undefined.argmax()]
    raise InputError(
        f"[search] objectives.{name}: '{table[name]}' is undefined at every design tried. "
        "Check it for a division by zero, or a root or logarithm of a negative number."
    )
