"""From a study's grids to cells that stand alone, and are named by their contents."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.campaign.config import Campaign, anchor_files, load_campaign
from bvqpco_hw.campaign.earlier_defaults import FORMAT_1, as_format_1, as_format_2
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.space import describe
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.planning import describe_origin
from bvqpco_hw.runner.tasks.evaluate import Evaluate
from bvqpco_hw.runner.tasks.registry import build_work
from bvqpco_hw.studies.definition import Grid, Study
from bvqpco_hw.studies.records import describe_axes
from bvqpco_hw.studies.shipping import pack_modules, without_paths
from bvqpco_hw.studies.store import Entry


@dataclass
class Layout:
    """A study's cells."""

    table: dict[str, Any]
    """The store's "layout": the sweeps, and each group's cells."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    entries: dict[str, Entry] = field(default_factory=dict)


def lay_out(study: Study, known: Mapping[str, Entry], profiles: Sequence[Profile] = ()) -> Layout:
    """Resolve every cell, and refuse the study if any that is not `known` could not start.

    `profiles` are those of the known cells, whose devices may have published new figures since.
    """
    layout = Layout(
        {"name": study.name, "definition": study.definition, "sweeps": [], "groups": []}
    )
    # Every key is checked before the first device is opened, which takes seconds.
    rows = [row for name, grid in study.grids.items() for row in _expand(study, name, grid)]
    origins = {entry.setting: entry.origin for entry in known.values()}
    for name, axes, campaign, task in rows:
        modules = pack_modules(campaign.problem)
        digest = _identify(campaign, task, modules)
        # A cell is the same cell, although defaults have changed since a release began it, or its
        # device's figures have.
        for profile in [campaign.profile, *map(campaign.profile.dated_like, profiles)]:
            dated = campaign.model_copy(update={"profile": profile})
            forms = (False, as_format_2(dated)), (False, dated), (True, as_format_1(dated))
            for earlier, stored in forms:
                if (found := _identify(stored, task, modules, earlier=earlier)) in origins:
                    digest, campaign = found, stored
        if digest not in origins:
            with _naming(name, axes):
                origins[digest] = _try_device(campaign, task)
        data = campaign.model_dump(mode="json")
        layout.settings[digest] = {"campaign": data, "task": task, "modules": modules}
        keys = {f"{digest}-{seed}": seed for seed in study.grids[name].seeds}
        for key, seed in keys.items():
            layout.entries[key] = known.get(key) or Entry(key, digest, seed, origins[digest])
        layout.table["groups"].append({"sweep": name, "axes": axes, "cells": list(keys)})
    for name, grid in study.grids.items():
        designs = {"at": list(map(describe, grid.at))} if len(grid.at) > 1 else {}
        kind = "evaluation" if grid.at else "campaign"
        sweep = {"name": name, "kind": kind, "axes": grid.axes | designs, "seeds": grid.seeds}
        layout.table["sweeps"].append(sweep)
    return layout


def _expand(
    study: Study, name: str, grid: Grid
) -> Iterator[tuple[str, dict[str, Any], Campaign, dict[str, Any]]]:
    for values in itertools.product(*grid.axes.values()):
        axes = dict(zip(grid.axes, values, strict=True))
        # A whole table is replaced first, so that a change to one of its keys is not lost.
        ordered = sorted((grid.set | axes).items(), key=lambda change: change[0].count("."))
        with _naming(name, axes):
            changes = anchor_files(dict(ordered), study.home)
            campaign = load_campaign(study.campaign, seed=0, overrides=changes)
            designs = [Evaluate(campaign, {}).space.parse(design) for design in grid.at]
            search: dict[str, Any] = {"command": "run"}
            if campaign.search.start_from and not designs:
                # With the earlier trials in its task, a cell needs no folder on its machine.
                search = dict(build_work(campaign, search).task)
        if not designs:
            yield name, axes, campaign, search
        for written, design in zip(grid.at, designs, strict=True):
            place = {"at": describe(written)} if len(designs) > 1 else {}
            task = {"command": "evaluate", "design": design, "repeat": grid.repeat}
            yield name, axes | place, campaign, task


@contextmanager
def _naming(sweep: str, axes: Mapping[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        place = f" at {describe_axes(axes)}" if axes else ""
        raise InputError(f"Sweep '{sweep}'{place}: {error}") from None


def _identify(
    campaign: Campaign,
    task: Mapping[str, Any],
    modules: Mapping[str, str],
    *,
    earlier: bool = False,
) -> str:
    """Digest what decides a result. Defaults are left out, so a release can add keys."""
    labels: Any = {"name": True, "profile": {"description"}, "mitigation": {"calibration"}}
    labels["mitigation"] |= {"per_quantity"}  # Its absence means false, as in format 2.
    labels["search"] = {"start_from"}  # The task has those runs' trials.
    data = campaign.model_dump(mode="json", exclude_defaults=True, exclude=labels)
    for (table, key), value in FORMAT_1.items():
        settings = data.pop(table, {}) | {key: getattr(getattr(campaign, table), key)}
        if earlier and settings[key] == value:
            del settings[key]
        data |= {table: settings} if settings else {}
    if campaign.mitigation.separates_quantities:
        data["mitigation"]["per_quantity"] = True
    data["problem"] = without_paths(data["problem"])
    # The order of the design variables decides which Sobol coordinate each one gets.
    contents = [data, list(data["problem"]["design"]), task, modules]
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()[:16]


def _try_device(campaign: Campaign, task: Mapping[str, Any]) -> dict[str, Any]:
    with closing(Setup(build_work(campaign, task), offline=True)) as setup:
        setup.validate()
        return describe_origin(setup)
