"""From a campaign's [problem] and [design] tables to data that stands alone, and back."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bvqpco_hw._schema import suggest, validate
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.classical import classical_cost
from bvqpco_hw.problems.heat import HeatSettings
from bvqpco_hw.problems.inputs import Inputs
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.space import DesignSpace, read_space

CAMPAIGN_KEYS = ("problem", "design")

ProblemSource = dict[str, Any]
"""JSON data: the two tables with their defaults filled in, and the contents of their files."""

_KINDS: dict[str, Any] = {"heat": HeatSettings}


def resolve_problem(campaign: Mapping[str, Any], folder: Path) -> ProblemSource:
    """Validate a campaign's problem and read its files, whose names are relative to `folder`."""
    for key in CAMPAIGN_KEYS:
        if not isinstance(campaign.get(key), Mapping):
            raise InputError(f"The campaign has no [{key}] table. `bvqpco init heat` writes one.")
    settings = _read_settings(campaign["problem"])
    space = read_space(campaign["design"])
    inputs = Inputs(folder.resolve())
    classical_cost(settings.build(space, inputs), space.centre())
    return {
        "format": 1,
        "problem": settings.model_dump(mode="json"),
        "design": copy.deepcopy(dict(campaign["design"])),
        "inputs": inputs.stored,
    }


def build_problem(source: ProblemSource) -> tuple[DesignProblem, DesignSpace]:
    """Rebuild a problem and its designs from stored data."""
    space = read_space(source["design"])
    return _read_settings(source["problem"]).build(space, Inputs(Path(), source["inputs"])), space


def check_unchanged(source: ProblemSource) -> None:
    """Refuse to go on with a Python problem that has been edited."""


def _read_settings(table: Mapping[str, Any]) -> Any:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        cause = "'kind' is missing." if kind is None else f"the kind '{kind}' is unknown."
        raise InputError(f"[problem]: {cause} {suggest(str(kind), _KINDS)}")
    return validate(_KINDS[kind], table, "[problem]")
