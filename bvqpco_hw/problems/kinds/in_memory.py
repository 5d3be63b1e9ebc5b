"""A problem given as an object. A run keeps a record of how it behaves, and never its code."""

import json
import math
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import affordable_solves, classical_cost, solve_classically
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe, read_space
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import ProductSum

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
    return [{"design": design, "traits": measure(problem, design)} for design in designs]


def same_fingerprint(first: list[dict[str, Any]], second: list[dict[str, Any]]) -> bool:
    """Tell whether two fingerprints differ by rounding at most."""
    return len(first) == len(second) and not any(
        differing(one["traits"], other["traits"]) for one, other in zip(first, second, strict=True)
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
        if name := differing(record["traits"], measure(problem, record["design"])):
            raise _changed(f"{name} differs at {describe(record['design'])}")
    known = [(design, before) for design, before in costs if before is not None]
    most = affordable_solves(problem, read_space(source["design"])) if known else 0
    for design, before in known[::-1][: int(min(most, _MOST_CHECKED_TRIALS))][::-1]:
        now = _attempt(classical_cost, problem, design)
        if not math.isclose(now, before, rel_tol=_SOLVED, abs_tol=1e-12):
            raise _changed(f"its cost at {describe(design)} was {before:.8g} and is {now:.8g}")
    return Held(source, problem)


def _changed(how: str) -> InputError:
    return InputError(f"The problem has changed since it was first given: {how}. {_UNDO}")


def _key(source: Mapping[str, Any]) -> str:
    return json.dumps(source["fingerprint"], sort_keys=True)


def _attempt(function: Any, *arguments: Any) -> float:
    try:
        value = function(*arguments)
        return math.nan if value is None else float(value)
    except DesignFailed:
        return math.nan


def differing(before: Traits, now: Traits) -> str | None:
    """Name the first trait that differs by more than rounding, if one does."""
    if bool(before) != bool(now):
        return "whether it can be evaluated"
    for name in before | now:
        if name not in before or name not in now:
            return name
        if not abs(now[name][0] - before[name][0]) <= before[name][1]:
            return name
    return None


def measure(problem: DesignProblem, design: Design) -> Traits:
    """Sum up what a problem gives at a design; nothing, if it fails there."""
    try:
        system = problem.system(design)
    except DesignFailed:
        return {}
    traits, outputs = (_measure_whole if system.small else _measure_axes)(problem, system)
    # The search also scores outputs that noise has moved from the true ones.
    shifts = {"its cost": 0.0, "its objective": 0.1 * np.cos(np.arange(outputs.size))}
    for name, shift in shifts.items():
        cost = _attempt(problem.cost, outputs * (1 + shift), design)
        traits[name] = [cost, _SOLVED * abs(cost) + 1e-12]
    return {name: trait for name, trait in traits.items() if np.isfinite(trait).all()}


def _measure_whole(problem: DesignProblem, system: LinearSystem) -> tuple[Traits, np.ndarray]:
    """Give the traits of a small system, and its true outputs."""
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
    return traits, system.outputs @ solution


def _measure_axes(problem: DesignProblem, system: LinearSystem) -> tuple[Traits, np.ndarray]:
    """Give the traits of a large system without solving it, and outputs to try its objective on."""
    probe = ProductSum.from_terms([(1.0, [_weights(np.arange(n)) for n in system.shape])])
    other = ProductSum.from_terms([(1.0, [_weights(np.arange(n) + n) for n in system.shape])])
    vectors = {
        "its matrix": system.operator.apply(other),
        "its right-hand side": system.source,
        "its reference": system.start,
    }
    for row, name in enumerate(problem.output_names):
        vectors[f"its output '{name}'"] = system.functionals[row]
    traits = {
        name: [own.inner(probe).item(), _ASSEMBLED * (own.norms() * probe.norms()).item()]
        for name, own in vectors.items()
    }
    traits["its grid"] = _sketch(np.array([own.size for own in system.places]))
    return traits, _weights(np.arange(len(problem.output_names)))


def _weights(places: np.ndarray) -> np.ndarray:
    return 1 + (places.astype(np.int64) ** 2 % _PRIME * 7919 % _PRIME) / _PRIME


def _sketch(
    values: np.ndarray, places: np.ndarray | None = None, tolerance: float = _ASSEMBLED
) -> list[float]:
    """Sum values under weights that differ from place to place, the same on every machine."""
    places = np.arange(values.size) if places is None else places
    return [float(_weights(places) @ values), tolerance * float(abs(values).sum())]
