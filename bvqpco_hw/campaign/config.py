"""From a campaign file and its overrides to a campaign that stands alone."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, SerializeAsAny, field_validator, model_validator

from bvqpco_hw._schema import Section, Whole, validate
from bvqpco_hw.backends.calibration import Snapshot, read_snapshot
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.backends.registry import load_profile, parse_profile
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.campaign.earlier_defaults import upgrade
from bvqpco_hw.campaign.examples import locate
from bvqpco_hw.campaign.objectives import check_objectives, with_cost
from bvqpco_hw.campaign.overrides import apply_overrides, flatten
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.text import read_toml
from bvqpco_hw.mitigation.settings import MitigationSettings
from bvqpco_hw.problems.kinds.load import resolve_problem
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.search.settings import SearchSettings
from bvqpco_hw.vqls.defaults import with_defaults
from bvqpco_hw.vqls.own_ansatz import trace_ansatz
from bvqpco_hw.vqls.settings import ReadoutSettings, VqlsSettings

Source = str | Path | Mapping[str, Any]
Overrides = Mapping[str, Any]


class _Settings(Section):
    seed: Annotated[Whole, Field(ge=0)] = 0
    """Fixes every random choice, and a simulator's draws."""
    vqls: VqlsSettings = VqlsSettings()
    """How each design's linear system is solved."""
    readout: ReadoutSettings = ReadoutSettings()
    """How the design cost is measured on the trained state."""
    mitigation: MitigationSettings = MitigationSettings()
    """Readout correction, twirling and zero-noise extrapolation."""
    search: SearchSettings = SearchSettings()
    """The number of trials, the model and the stopping rules."""
    budget: Budget = Budget()
    """Hard limits on what the run may take. A resume may change them."""

    @model_validator(mode="after")
    def _check_energy_readout(self) -> "_Settings":
        if self.vqls.cost == "energy" and self.readout.method in ("hadamard", "swap"):
            raise ValueError(
                f'the energy cost has a readout of its own, which "{self.readout.method}" cannot '
                'measure. Remove readout.method, or set vqls.cost = "global".'
            )
        return self


class CampaignFile(_Settings):
    """A campaign file: a design problem, the device that solves it, and how the search goes."""

    device: str = "lightning"
    """A name from `bvqpco devices`, a profile file relative to this one, a Braket device's ARN, or
    a local PennyLane device such as "default.qubit". `--device` replaces it."""
    profile: dict[str, Any] = Field(default_factory=dict)
    """Replacements for keys of the device's profile. They are dropped when `--device` names another
    device, except that `copies = "auto"` carries over to a chip whose profile sets none."""
    problem: Any = None
    """The equations, the outputs and the cost. Its `kind` decides its other keys. File names are
    relative to the campaign file, and the files' contents are stored with the run."""
    design: dict[str, Any] | None = None
    """The design variables, 1 to 50, each under its own name, and their `constraints`."""

    @field_validator("problem")
    @classmethod
    def _take_a_table_or_an_object(cls, problem: Any) -> Any:
        if problem is None or isinstance(problem, dict | DesignProblem):
            return problem
        raise ValueError(f"must be a table or a DesignProblem, but is {repr(problem)[:60]}.")


class Campaign(_Settings):
    """A validated campaign that holds the contents of its files, so it can run anywhere.

    `model_dump(mode="json")` gives plain data, and `Campaign.model_validate` reads it back.
    """

    name: str
    """The campaign file's name, without its suffix."""
    profile: SerializeAsAny[Profile]
    """The device's profile, with the campaign's replacements."""
    problem: dict[str, Any] | None = None
    """The problem, its design space and its files' contents; None in `solve`, which has none."""
    calibration: Snapshot | None = None
    """The snapshot that `mitigation.calibration` names."""

    @property
    def biased(self) -> bool:
        """Whether standard errors leave out a device's bias. Refinement's residual includes it."""
        return self.profile.noisy and not self.vqls.refinements

    @property
    def measures_bias(self) -> bool:
        """Whether reference circuits measure the bias of the readout."""
        return self.mitigation.measures_decay and self.mitigation.applies_to("readout")

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, data: Any) -> Any:
        return upgrade(data) if isinstance(data, Mapping) else data

    @field_validator("profile", mode="before")
    @classmethod
    def _parse_profile(cls, data: Any) -> Any:
        return data if isinstance(data, Profile) else parse_profile(data, "The stored device")


def load_campaign(
    source: Source | Campaign,
    *,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
) -> Campaign:
    """Read a campaign from a file, a shipped example's name, or a dict of the file's tables.

    Args:
        source: The campaign. A `Campaign` is final, and takes none of the other arguments.
        device: Replaces the campaign's device: a profile's name or file, a Braket ARN, or a local
            PennyLane device.
        seed: Replaces the campaign's seed.
        overrides: Dotted keys, such as "readout.shots" or "profile.noise_scale", and their values,
            as `--set` gives them. NumPy arrays serve as lists, and None drops a key.
    """
    if isinstance(source, Campaign):
        if device or overrides or seed is not None:
            raise InputError("A loaded campaign is final. Give the changes to load_campaign.")
        return source
    tables, name, folder, where = read_source(source, "campaign")
    if "campaign" in tables and "problem" not in tables:
        raise InputError(f"{where} is a study, not a campaign. Use 'bvqpco study'.")
    file = _validate(tables, where, device, seed, overrides)
    campaign = _resolve(file, name, folder)
    table = with_cost(file.problem, file.search.objectives)
    problem = resolve_problem({"problem": table, "design": file.design}, folder)
    check_objectives(problem, file.search.objectives)
    vqls = with_defaults(campaign.vqls, campaign.readout, problem, exact=campaign.profile.exact)
    vqls = trace_ansatz(vqls, campaign.readout, problem, folder)
    return campaign.model_copy(update={"problem": problem, "vqls": vqls})


def read_source(source: Source, kind: str) -> tuple[Mapping[str, Any], str, Path, str]:
    """Give a campaign's or study's tables, its name, its folder, and what messages call it."""
    if isinstance(source, Mapping):
        return source, kind, Path(), f"The {kind}"
    path = locate(source)
    return read_toml(path), path.stem, path.parent, str(source)


def load_settings(
    name: str,
    tables: Mapping[str, Any],
    *,
    device: str | Path | None,
    seed: int | None,
    overrides: Overrides | None,
) -> Campaign:
    """Build a campaign that has a device and settings, but no problem."""
    file = _validate(tables, "--set", device, seed, overrides)
    if file.problem is not None or file.design is not None:
        raise InputError("There is no campaign here, so [problem] and [design] cannot be set.")
    return _resolve(file, name, Path())


def _validate(
    tables: Mapping[str, Any],
    where: str,
    device: str | Path | None,
    seed: int | None,
    overrides: Overrides | None,
) -> CampaignFile:
    given = {"device": device, "seed": seed}
    changes = {**(overrides or {}), **{k: v for k, v in given.items() if v is not None}}
    copies = None
    if changes.get("device") and changes["device"] != tables.get("device", changes["device"]):
        # The file's [profile] describes the device that is being replaced, but for its copies:
        # a campaign that counts on them would cost many times as much without.
        if isinstance(tables.get("profile"), Mapping):
            copies = tables["profile"].get("copies")
        tables = {key: table for key, table in tables.items() if key != "profile"}
    changes = {
        f"profile{key.removeprefix('device')}" if key.startswith("device.") else key: value
        for key, value in anchor_files(changes, Path()).items()
    }
    if copies == "auto" and isinstance(changes["device"], str):
        replacement = load_profile(changes["device"])
        if replacement.has_chip and "copies" not in replacement.model_fields_set:
            changes.setdefault("profile.copies", copies)
    return validate(CampaignFile, apply_overrides(tables, changes), where)


def anchor_files(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Make the values that name a file in `folder`, or "file.py:name", independent of it."""

    def anchor(value: Any) -> Any:
        if not isinstance(value, str | Path):
            return value
        file = folder / str(value).partition(":")[0]
        named = file.suffix and len(str(value)) < 256 and file.is_file()
        return str((folder / value).absolute()) if named else str(value)

    return {
        key: _anchor_runs(value, folder) if key == "search.start_from" else anchor(value)
        for key, value in values.items()
    }


def _anchor_runs(folders: Any, home: Path) -> Any:
    """Make the names of run folders absolute, whether or not they still exist."""
    if isinstance(folders, list | tuple):
        return [_anchor_runs(folder, home) for folder in folders]
    named = isinstance(folders, str | Path) and str(folders)
    return os.path.normpath(home.absolute() / os.path.expanduser(named)) if named else folders  # noqa: PTH111


def _resolve(file: CampaignFile, name: str, folder: Path) -> Campaign:
    file.mitigation.check_installed()
    if runs := tuple(_anchor_runs(file.search.start_from, folder)):
        search = file.search.model_copy(update={"start_from": runs})
        file = file.model_copy(update={"search": search})
    snapshot = file.mitigation.calibration
    return Campaign(
        name=name,
        profile=_load_device(file, folder),
        calibration=read_snapshot(folder / snapshot) if snapshot else None,
        **{key: getattr(file, key) for key in _Settings.model_fields},
    )


def _load_device(file: CampaignFile, folder: Path) -> Profile:
    # A key of a nested table replaces that key alone, not the whole table.
    nested = {key for key, value in file.profile.items() if isinstance(value, Mapping)}
    base = load_profile(file.device, folder=folder).model_dump(include=nested) if nested else {}
    base = {key: table for key, table in base.items() if table is not None}
    changes = apply_overrides(base, anchor_files(flatten(file.profile), folder))
    return load_profile(file.device, folder=folder, overrides=changes)
