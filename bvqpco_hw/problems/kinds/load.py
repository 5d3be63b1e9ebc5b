"""From a campaign's [problem] and [design] tables to data that stands alone, and back."""

import copy
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bvqpco_hw._schema import suggest, validate
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.matrices import without_log
from bvqpco_hw.problems.classical import classical_cost, classical_outputs, probe_designs
from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe, read_space
from bvqpco_hw.problems.kinds import in_memory
from bvqpco_hw.problems.kinds.from_files import LinearSettings, OdeSettings
from bvqpco_hw.problems.kinds.from_python import PythonSettings
from bvqpco_hw.problems.kinds.heat import HeatSettings
from bvqpco_hw.problems.kinds.inputs import Inputs
from bvqpco_hw.problems.kinds.pde import PdeSettings
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.ode import OdeProblem
from bvqpco_hw.problems.pde.problem import PdeProblem
from bvqpco_hw.problems.stability import check_stable

CAMPAIGN_KEYS = ("problem", "design")

ProblemSource = dict[str, Any]
"""JSON data: the two tables with their defaults filled in, and the contents of their files."""

_Settings = HeatSettings | LinearSettings | OdeSettings | PdeSettings | PythonSettings
KINDS: dict[str, type[_Settings]] = {
    "heat": HeatSettings,
    "linear": LinearSettings,
    "ode": OdeSettings,
    "pde": PdeSettings,
    "python": PythonSettings,
}
_PROBES = 16
_UNDO = "Undo the change, or start a new run in another folder."


def resolve_problem(campaign: Mapping[str, Any], folder: Path) -> ProblemSource:
    """Validate a campaign's problem and read its files, whose names are relative to `folder`."""
    given = campaign.get("problem")
    for key in CAMPAIGN_KEYS[isinstance(given, DesignProblem) :]:
        if not isinstance(campaign.get(key), Mapping):
            raise InputError(f"The campaign has no [{key}] table. `bvqpco init heat` writes one.")
    source: ProblemSource = {"format": 1, "design": copy.deepcopy(dict(campaign["design"]))}
    if isinstance(given, DesignProblem):
        space = read_space(campaign["design"])
        _check_problem(given, space)
        source |= {"problem": {"kind": in_memory.KIND}, "inputs": {}}
        source |= {"outputs": list(given.output_names)}
        source |= {"fingerprint": in_memory.take_fingerprint(given, space)}
        return in_memory.Held(source, given)
    settings = _read_settings(campaign["problem"])
    space = read_space(campaign["design"])
    inputs = Inputs(folder.resolve())
    problem = settings.build(space, inputs)
    design, cost = _check_problem(problem, space)
    source |= {"problem": settings.model_dump(mode="json"), "inputs": inputs.stored}
    if isinstance(settings, PythonSettings):
        source |= {"folder": str(inputs.folder), "fingerprint": {"design": design, "cost": cost}}
        if cost is None:
            source["fingerprint"]["traits"] = in_memory.measure(problem, design)
    return source | inputs.log.entry()


def build_problem(source: ProblemSource) -> tuple[DesignProblem, DesignSpace]:
    """Rebuild a problem and its designs from stored data."""
    space = read_space(source["design"])
    if in_memory.is_in_memory(source):
        return in_memory.find_object(source), space
    return _read_settings(source["problem"]).build(space, _stored_inputs(source)), space


def same_problem(first: ProblemSource | None, second: ProblemSource | None) -> bool:
    """Tell whether two problems have the same numbers, however their files were laid out."""
    if first is None or second is None:
        return first is second
    first, second = (json.loads(json.dumps(without_log(source))) for source in (first, second))
    if in_memory.is_in_memory(first) and in_memory.is_in_memory(second):
        alike = in_memory.same_fingerprint(first.pop("fingerprint"), second.pop("fingerprint"))
        return alike and first == second
    return first == second


def check_unchanged(source: ProblemSource) -> None:
    """Refuse a Python problem whose file was edited, or whose imports or data now change a cost."""
    if in_memory.is_in_memory(source):
        in_memory.check_object(source, in_memory.find_object(source, to_run=True))
        return
    settings = _read_settings(source["problem"])
    if isinstance(settings, PythonSettings) and (
        edited := settings.edited_file(_stored_inputs(source))
    ):
        raise InputError(f"The problem in {edited} has changed since this run began. {_UNDO}")
    check_same_cost(source)


def check_same_cost(source: ProblemSource) -> None:
    """Refuse a Python problem that, rebuilt from stored data, no longer gives its first cost."""
    if in_memory.is_in_memory(source):
        in_memory.check_object(source, in_memory.find_object(source))
        return
    settings = _read_settings(source["problem"])
    if not isinstance(settings, PythonSettings):
        return
    design, before = source["fingerprint"]["design"], source["fingerprint"]["cost"]
    changed = (
        f"Something that '{settings.object}' imports or reads has changed since this run began"
    )
    if traits := source["fingerprint"].get("traits"):
        if name := in_memory.differing(traits, in_memory.measure(build_problem(source)[0], design)):
            raise InputError(f"{changed}: {name} differs at {describe(design)}. {_UNDO}")
        return
    try:
        now = classical_cost(build_problem(source)[0], design) or 0.0
    except DesignFailed as failure:
        raise InputError(
            f"The problem has changed since this run began. {failure} {_UNDO}"
        ) from None
    if not math.isclose(now, before, rel_tol=1e-6, abs_tol=1e-12):
        raise InputError(
            f"{changed}: its cost at {describe(design)} was {before:.8g} and is {now:.8g}. {_UNDO}"
        )


def _stored_inputs(source: ProblemSource) -> Inputs:
    return Inputs(Path(source.get("folder", "")), source["inputs"])


def _read_settings(table: Mapping[str, Any]) -> _Settings:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        cause = "'kind' is missing." if kind is None else f"the kind '{kind}' is unknown."
        raise InputError(f"[problem]: {cause} {suggest(str(kind), KINDS)}")
    if "constraints" in table:
        raise InputError("[problem]: 'constraints' belongs under [design]. Move it there.")
    return validate(KINDS[kind], table, "[problem]")


def _check_problem(problem: DesignProblem, space: DesignSpace) -> tuple[Design, float | None]:
    """Refuse what cannot run, and give one design, with its cost if the problem is small."""
    Limits(space, problem.output_names)  # Refuses a constraint with an unknown name.
    probed = _probe(problem, space)
    if isinstance(problem, OdeProblem | PdeProblem):
        check_stable(problem, space)
    return probed


def _probe(problem: DesignProblem, space: DesignSpace) -> tuple[Design, float | None]:
    """Evaluate one design, so that a problem which works nowhere is refused before any trial."""
    failures = []
    for design in probe_designs(space, _PROBES):
        try:
            system = problem.system(design)
            outputs = classical_outputs(system) if system.small else None
            return design, None if outputs is None else problem.cost(outputs, design)
        except DesignFailed as failure:
            failures.append(failure)
    raise InputError(f"{failures[0]} (It failed at all {_PROBES} designs tried.)")
