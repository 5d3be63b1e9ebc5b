"""The schemas, judged by the jsonschema library and held to what loading accepts."""

import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

import bvqpco_hw as api
from bvqpco_hw.backends.registry import load_profile
from bvqpco_hw.campaign.overrides import apply_overrides
from bvqpco_hw.cli.main import app

ROOT = Path(__file__).parents[2]
SHIPPED = sorted([*ROOT.glob("examples/*.toml"), *ROOT.glob("devices/*.toml")])


@cache
def validator(kind):
    printed = json.loads(CliRunner().invoke(app, ["schema", kind]).stdout)
    Draft202012Validator.check_schema(printed)
    return Draft202012Validator(printed)


def read(name, changes=None):
    """A shipped file as an editor hands it to a schema, with dates as text."""
    tables = apply_overrides(tomllib.loads((ROOT / name).read_text("utf-8")), changes or {})
    return json.loads(json.dumps(tables, default=str))


def is_valid(name, changes=None):
    original = read(name)
    kind = "profile" if "provider" in original else "campaign" if "design" in original else "study"
    return validator(kind).is_valid(read(name, changes))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_file_is_valid_until_a_key_is_misspelt(path):
    assert is_valid(path)
    assert not is_valid(path, {"sede": 1})


@pytest.mark.parametrize(
    ("example", "key", "good", "bad"),
    [
        ("heat-small", "vqls", {"shots": 1e5}, {"shot": 1e5}),
        ("heat-small", "vqls.shots", 1, 0),
        ("heat-small", "vqls.restarts", 100, 101),
        ("heat-small", "vqls.threshold", 0.5, 1),
        ("heat-small", "vqls.ansatz", "circuit9", "bricks"),
        ("heat-small", "vqls.start", [0.1, 0.2], "zero"),
        ("heat-small", "search.confidence", 0.5, 0.4),
        ("heat-small", "search.start_from", "runs/earlier", 3),
        ("heat-small", "mitigation.stages", "readout", ["read"]),
        ("heat-small", "budget.max_usd", 0, -1),
        ("heat-small", "profile", {"sampled": True}, {"sample": True}),
        ("heat-small", "problem.nodes", 2, 1),
        ("heat-small", "problem.flux", [1, 2, 3], True),
        ("heat-small", "problem.initial", {"back": 40}, {"bak": 40}),
        ("heat-small", "design.l", {"low": 2, "high": 4, "log": True}, {"lo": 2, "high": 4}),
        ("heat-small", "design.l", [2, 4], [2, 3, 4]),
        ("heat-small", "design.constraints", "l + alpha < 9", [3]),
        ("cooled-plate", "problem.axes.x.low", {"flux": "0"}, {"flow": "0"}),
        ("cooled-plate", "design.coat", {"choices": ["a", "b"]}, {"choice": ["a", "b"]}),
        ("conduction-2d", "problem.constants.unused", 1, "one"),
    ],
)
def test_the_campaign_schema_agrees_with_loading(example, key, good, bad):
    name = f"examples/{example}.toml"
    assert is_valid(name, {key: good})
    api.load_campaign(example, overrides={key: good})
    assert not is_valid(name, {key: bad})
    with pytest.raises(api.InputError):
        api.load_campaign(example, overrides={key: bad})


@pytest.mark.parametrize(
    ("device", "key", "good", "bad"),
    [
        ("aer-fez", "unreported", {"zz_hz": 10}, {"zz": 10}),
        ("aer-fez", "copies", "auto", 0),
        ("ibm", "billing", {"usd_per_second": 1}, {"usd_per_second": -1}),
        ("ibm", "mode", "batch", "batches"),
        ("braket-garnet", "max_tasks", 3, 0.5),
    ],
)
def test_the_profile_schema_agrees_with_loading(device, key, good, bad):
    name = f"devices/{device}.toml"
    assert is_valid(name, {key: good})
    load_profile(device, overrides={key: good})
    assert not is_valid(name, {key: bad})
    with pytest.raises(api.InputError):
        load_profile(device, overrides={key: bad})


def test_a_key_of_another_provider_or_kind_or_a_sweeps_misspelt_one_is_refused():
    assert not is_valid("devices/ibm.toml", {"noise_scale": 2})
    assert not is_valid("examples/heat.toml", {"problem.decay": 2})
    assert not is_valid("examples/noise-robustness.toml", {"sweeps.chips.repeats": 2})


def test_an_unknown_kind_of_file_is_bad_input():
    result = CliRunner().invoke(app, ["schema", "studdy"])
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Did you mean 'study'?" in result.stderr
