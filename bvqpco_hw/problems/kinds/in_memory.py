"""A problem given as an object. A run keeps a record of how it behaves, and never its code."""

import json
import math
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import classical_cost, solve_classically
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe
from bvqpco_hw.problems.model import DesignFailed, DesignProblem

KIND = "memory"

_SAMPLED_DESIGNS = 7
_MOST_CHECKED_TRIALS = 32
# What passed through a solve differs more between machines than what was only assembled.
_ASSEMBLED, _SOLVED = 1e-10, 1e-6
_PRIME = 104_729
_UNDO = "Give the problem that the run began with, or start a new run in another folder."

Traits = dict[str, list[float]]
"""By name, a number that sums something up, and by how much rounding may change it."""

_GIVEN: weakref.WeakValueDictionary[str, DesignProblem] = weakref.WeakValueDictionary()
"""The problems that are still alive in this process, so that plots of their runs can use them."""


class Held(dict[str, Any]):
    """A problem's stored data, which is all that is ever written, together with its object."""

    def __init__(self, source: Mapping[str, Any], problem: DesignProblem) -> None:
        super().__init__(source)
        self.problem = _GIVEN[_key(source)] = problem


def is_in_memory(source: Mapping[str, Any] | None) -> bool:
    """Tell whether a problem's stored data stands for an object."""
    return bool(source and source["problem"].get("kind") == KIND)


def held_object(source: Mapping[str, Any] | None) -> DesignProblem | None:
    """Give the object that came with a problem's data, if one did."""
    return source.problem if isinstance(source, Held) else None


def find_object(source: Mapping[str, Any], *, to_run: bool = False) -> DesignProblem:
    """Give a problem's object. To read a run, one that this process was given earlier will do."""
    if problem := held_object(source) or (None if to_run else _GIVEN.get(_key(source))):
        return problem
    raise InputError(
        "This needs the run's problem, which was a Python object and is not stored. "
        "Give it again in Python: bvqpco_hw.resume(folder, problem=...)."
    )


def take_fingerprint(problem: DesignProblem, space: DesignSpace) -> list[dict[str, Any]]:
    """Record what a problem gives at some designs."""
    designs = [space.centre(), *space.sample(_SAMPLED_DESIGNS, 0)]
    return [{"design": design, "traits": _measure(problem, design)} for design in designs]


def same_fingerprint(first: list[dict[str, Any]], second: list[dict[str, Any]]) -> bool:
    """Tell whether two fingerprints differ by rounding at most."""
    return len(first) == len(second) and not any(
        _differing(one["traits"], other["traits"]) for one, other in zip(first, second, strict=True)
    )


def check_object(
    source: Mapping[str, Any] | None,
    problem: Any,
    costs: Iterable[tuple[Design, float | None]] = (),
) -> Held:
    """Join stored data to an object that behaves as recorded, and gives these classical costs."""
    if source is None or not is_in_memory(source):
        raise InputError("This run does not take a problem: it has stored its own. Leave it out.")
    if not isinstance(problem, DesignProblem):
        raise InputError(f"problem must be a DesignProblem, but is a {type(problem).__name__}.")
    if list(problem.output_names) != source["outputs"]:
        raise _changed(f"its outputs were {', '.join(source['outputs'])}")
    for record in source["fingerprint"]:
        if name := _differing(record["traits"], _measure(problem, record["design"])):
            raise _changed(f"{name} differs at {describe(record['design'])}")
    for design, before in list(costs)[-_MOST_CHECKED_TRIALS:]:
        now = _attempt(classical_cost, problem, design)
        if before is not None and not math.isclose(now, before, rel_tol=_SOLVED, abs_tol=1e-12):
            raise _changed(f"its cost at {describe(design)} was {before:.8g} and is {now:.8g}")
    return Held(source, problem)


def _changed(how: str) -> InputError:
    return InputError(f"The problem has changed since it was first given: {how}. {_UNDO}")


def _key(source: Mapping[str, Any]) -> str:
    return json.dumps(source["fingerprint"], sort_keys=True)


def _attempt(function: Any, *arguments: Any) -> float:
    try:
        return float(function(*arguments))
    except DesignFailed:
        return math.nan


def _differing(before: Traits, now: Traits) -> str | None:
    if bool(before) != bool(now):
        return "whether it can be evaluated"
    for name in before | now:
        if name not in before or name not in now:
            return name
        if not abs(now[name][0] - before[name][0]) <= before[name][1]:
            return name
    return None


def _measure(problem: DesignProblem, design: Design) -> Traits:
    try:
        system = problem.system(design)
    except DesignFailed:
        return {}
    solution, entries = solve_classically(system), system.matrix.tocoo()
    places = entries.row.astype(np.int64) * solution.size + entries.col
    traits = {
        "its matrix": _sketch(entries.data, places),
        "its right-hand side": _sketch(system.rhs),
        "its reference": _sketch(system.reference),
        "its grid": _sketch(system.unknowns),
        "its solution": _sketch(solution, tolerance=_SOLVED),
    }
    if system.anchor:
        traits["its anchor"] = _sketch(np.append(system.anchor.vector, system.anchor.value))
    for name, weights in zip(problem.output_names, system.outputs, strict=True):
        traits[f"its output '{name}'"] = _sketch(weights)
    # The search also scores outputs that noise has moved from the true ones.
    outputs = system.outputs @ solution
    shifts = {"its cost": 0.0, "its objective": 0.1 * np.cos(np.arange(outputs.size))}
    for name, shift in shifts.items():
        cost = _attempt(problem.cost, outputs * (1 + shift), design)
        traits[name] = [cost, _SOLVED * abs(cost) + 1e-12]
    return {name: trait for name, trait in traits.items() if np.isfinite(trait).all()}


def _sketch(
    values: np.ndarray, places: np.ndarray | None = None, tolerance: float = _ASSEMBLED
) -> list[float]:
    """Sum values under weights that differ from place to place, the same on every machine."""
    places = np.arange(values.size) if places is None else places
    weights = 1 + (places.astype(np.int64) ** 2 % _PRIME * 7919 % _PRIME) / _PRIME
    return [float(weights @ values), tolerance * float(abs(values).sum())]
