"""Whether a stored problem has the same equations and outputs as another, whatever its cost."""

from collections.abc import Sequence
from typing import Any

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.space import Design, describe, read_space
from bvqpco_hw.problems.kinds import in_memory
from bvqpco_hw.problems.kinds.load import ProblemSource, build_problem, check_same_cost
from bvqpco_hw.problems.model import DesignProblem

_EQUATIONS = ("its grid", "its matrix", "its right-hand side")
_OF_THE_COST = ("objective", "weights")
_MOST_KEYS = 4
_LONGEST_VALUE = 40


def name_outputs(source: ProblemSource) -> tuple[str, ...]:
    """Name a stored problem's outputs, without building it if they were stored too."""
    return tuple(source.get("outputs") or build_problem(source)[0].output_names)


def find_difference(
    before: ProblemSource, now: ProblemSource, problem: DesignProblem, designs: Sequence[Design]
) -> str | None:
    """Say why outputs that were measured for one problem are not another's, if they are not.

    The systems themselves are compared, so it does not matter how either is written.

    Args:
        before: The problem that was measured.
        now: The other.
        problem: `now`, built.
        designs: Where it was measured. A problem that was an object is compared where its run
            recorded it instead.
    """
    old, new = ([v.name for v in read_space(s["design"]).variables] for s in (before, now))
    if set(old) != set(new):
        return f"its design variables are {', '.join(old)}, and here {', '.join(new)}"
    if in_memory.is_in_memory(before):
        names = before["outputs"]
        records = [(record["design"], record["traits"]) for record in before["fingerprint"]]
    else:
        try:
            check_same_cost(before)
        except InputError:
            return "what its problem imports or reads has changed, so the two cannot be compared"
        earlier = build_problem(before)[0]
        names = earlier.output_names
        records = [(design, in_memory.measure(earlier, design)) for design in designs]
    if missing := [name for name in problem.output_names if name not in names]:
        return f"it did not measure the output '{missing[0]}', but only {', '.join(names)}"
    compared = [*_EQUATIONS, *(f"its output '{name}'" for name in problem.output_names)]
    changes, comparable = _list_changes(before, now), False
    for design, traits in records:
        present = in_memory.measure(problem, design)
        if not (traits and present):
            continue
        comparable = True
        then, today = ({n: own[n] for n in compared if n in own} for own in (traits, present))
        if name := in_memory.differing(then, today):
            return f"{name} differs at {describe(design)}{changes}"
    return None if comparable else f"this problem fails at all of its designs{changes}"


def _list_changes(before: ProblemSource, now: ProblemSource) -> str:
    """Name the keys and the files that differ, among which is the cause."""
    old, new = before["problem"], now["problem"]
    keys = [key for key in new if key in old and old[key] != new[key] and key not in _OF_THE_COST]
    changes = [_describe_change(key, old[key], new[key]) for key in keys]
    changes += [
        f"{'the code' if key == 'code' else key.split(':')[1]} has other contents"
        for key, contents in now["inputs"].items()
        if before["inputs"].get(key, contents) != contents
    ]
    return f" ({'; '.join(changes[:_MOST_KEYS])})" if changes else ""


def _describe_change(key: str, old: Any, new: Any) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        inner = next(name for name in old | new if old.get(name, ...) != new.get(name, ...))
        return _describe_change(f"{key}.{inner}", old.get(inner), new.get(inner))
    if max(len(repr(old)), len(repr(new))) > _LONGEST_VALUE:
        return f"problem.{key} differs"
    return f"problem.{key} is {old!r} there and {new!r} here"
