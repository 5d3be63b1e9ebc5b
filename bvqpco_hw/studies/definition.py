"""The study file: a base campaign, and the sweeps that vary it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from bvqpco_hw._schema import Section, Whole, validate
from bvqpco_hw.api.evaluate import MOST_REPEATS
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.campaign.config import Campaign, Overrides, Source, read_source
from bvqpco_hw.campaign.examples import locate
from bvqpco_hw.campaign.overrides import apply_overrides, flatten
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.studies.shipping import NEEDS_FILES

_MOST_CELLS = 20_000
_Seed = Annotated[Whole, Field(ge=0)]
_SeedCount = Annotated[Whole, Field(ge=1, le=_MOST_CELLS)]


class Grid(Section):
    """One grid of settings. Its keys replace those of the file's top level, or add to its `set` and
    `axes`."""

    seeds: list[_Seed] = Field([0, 1, 2, 3, 4], min_length=1)
    """A count, which means 0, 1, 2 and so on, or a list. The campaign's own seed is not used."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes to the campaign, as `--set` makes them. They are checked when the study is loaded."""
    axes: dict[str, Any] = Field(default_factory=dict)
    """A list of values for any campaign key, or for `profile.KEY`. Every combination is a setting,
    and runs with every seed."""
    at: list[dict[str, Any]] = Field(default_factory=list)
    """A design, or a list of designs, to evaluate in place of a search. A list adds the axis `at`.
    Without any, a cell is a whole campaign."""
    repeat: Annotated[Whole, Field(ge=1, le=MOST_REPEATS)] = 10
    """The independent evaluations of each design in `at`."""

    @field_validator("seeds", mode="before", json_schema_input_type=_SeedCount | list[_Seed])
    @classmethod
    def _count_seeds(cls, seeds: Any) -> Any:
        if isinstance(seeds, list | tuple | range):
            _refuse_repeats(list(seeds), "a seed")
            return seeds
        if type(seeds) is not int or not 1 <= seeds <= _MOST_CELLS:
            raise ValueError(f"must be a count from 1 to {_MOST_CELLS:,}, or a list of seeds.")
        return range(seeds)

    @field_validator("at", mode="before", json_schema_input_type=dict | list[dict])
    @classmethod
    def _list_designs(cls, designs: Any) -> Any:
        if isinstance(designs, list):
            _refuse_repeats(designs, "a design")
        return [designs] if isinstance(designs, Mapping) else designs

    @field_validator("set", "axes")
    @classmethod
    def _use_dotted_keys(cls, table: dict[str, Any]) -> dict[str, Any]:
        if "seed" in table:
            raise ValueError("each cell has its own seed. Give them as seeds = [...].")
        return flatten(table)

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: dict[str, Any]) -> dict[str, Any]:
        for key, values in axes.items():
            if not (isinstance(values, list) and values):
                raise ValueError(f"'{key}' needs a list of one or more values.")
            _refuse_repeats(values, f"a value of '{key}'")
        return axes

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(map(len, self.axes.values())) * max(len(self.at), 1) * len(self.seeds)


class StudyFile(Grid):
    """A study file: a base campaign, and the settings and seeds to run it with."""

    campaign: str
    """The base: a campaign file, relative to this one, or a shipped example."""
    budget: Budget = Budget()
    """Hard limits for the whole study."""
    sweeps: dict[str, Grid] = Field(default_factory=dict)
    """Several named grids, which share what the top level gives. Without any, the top level is the
    one grid."""


@dataclass(frozen=True)
class Study:
    """A study file, with what its top level and the command line give folded into each grid."""

    name: str
    home: Path
    """The folder that its file names are relative to."""
    campaign: Path
    budget: Budget
    grids: dict[str, Grid]
    definition: dict[str, Any]
    """What was asked for."""


def _refuse_repeats(values: list[Any], what: str) -> None:
    if len(set(map(repr, values))) < len(values):
        raise ValueError(f"{what} is listed twice. Remove one.")


def load_study(source: Source, *, seed: int | None, overrides: Overrides) -> Study:
    """Read a study from a file, a shipped example's name, or a dict of the file's tables.

    An override of a key that the study file does not have goes to the campaign of every cell.
    """
    if isinstance(source, Campaign):
        raise InputError(f"A study names its campaign's file, not a loaded campaign. {NEEDS_FILES}")
    tables, name, home, where = read_source(source, "study")
    given = flatten({**tables, **overrides}).values()
    if any(isinstance(value, DesignProblem | Campaign) for value in given):
        raise InputError(NEEDS_FILES)
    if "problem" in tables and "campaign" not in tables:
        raise InputError(
            f"{where} is a campaign, not a study. Use 'bvqpco run', or name it as the campaign "
            "of a study file; 'bvqpco init noise-robustness' writes one."
        )
    if "seed" in overrides or (seed or 0) < 0:
        raise InputError("Choose a study's seeds with --set seeds=N, or with --seed N from 0 up.")
    own = {k: v for k, v in overrides.items() if k.partition(".")[0] in StudyFile.model_fields}
    pinned = {key: value for key, value in overrides.items() if key not in own}
    file = validate(StudyFile, apply_overrides(tables, own), where)
    grids = {
        title: _inherit(sweep, file, own, pinned, seed or 0)
        for title, sweep in (file.sweeps or {"main": Grid()}).items()
    }
    if (size := sum(grid.size for grid in grids.values())) > _MOST_CELLS:
        raise InputError(
            f"{where} has {size:,} cells, and the limit is {_MOST_CELLS:,}. Use fewer values or "
            "seeds, or several small sweeps in place of one full product."
        )
    repeats = any("repeat" in part.model_fields_set for part in (file, *file.sweeps.values()))
    if repeats and not any(grid.at for grid in grids.values()):
        raise InputError(f"{where}: 'repeat' needs fixed designs. Add 'at', or remove it.")
    base = home / file.campaign
    definition = {**tables, "overrides": dict(overrides), "seed": seed}
    campaign = base if base.is_file() else locate(file.campaign)
    return Study(name, home, campaign, file.budget, grids, definition)


def _inherit(sweep: Grid, file: Grid, own: Overrides, pinned: Overrides, shift: int) -> Grid:
    """Let a sweep's keys replace the top level's, and the command line's replace both."""

    def choose(key: str) -> Any:
        return getattr(sweep if key in sweep.model_fields_set and key not in own else file, key)

    axes = {key: values for key, values in file.axes.items() if key not in sweep.set} | sweep.axes
    return Grid.model_construct(
        seeds=[seed + shift for seed in choose("seeds")],
        set={**file.set, **sweep.set, **pinned},
        axes={key: [pinned[key]] if key in pinned else values for key, values in axes.items()},
        at=choose("at"),
        repeat=choose("repeat"),
    )
