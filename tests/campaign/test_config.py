import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import bvqpco_hw as api
from bvqpco_hw.campaign.examples import locate
from bvqpco_hw.campaign.overrides import parse_value

HEAT = locate("heat-small").read_text()


@pytest.fixture(autouse=True)
def _work_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e7", 1e7),
        ("1_000", 1000),
        ("true", True),
        ("device", "device"),
        ("none", None),
        ('"none"', "none"),
        ('["readout", "zne"]', ["readout", "zne"]),
        ("readout,zne", ["readout", "zne"]),
        ("[readout]", ["readout"]),
        ("2, 3.5", [2, 3.5]),
        ("{ front = 1, back = 2 }", {"front": 1, "back": 2}),
        ("max(a, b) <= 3", "max(a, b) <= 3"),
    ],
)
def test_values_are_read_as_people_type_them(text, value):
    assert parse_value(text) == value


def test_overrides_reach_every_table_and_leave_neighbouring_keys_alone():
    Path("mine.toml").write_text('provider = "ibm"\n[billing]\nusd_per_second = 9.0\n')
    overrides = {
        "readout.shots": 1e7,
        "mitigation.methods": "zne",
        "problem.initial.back": 40,
        "device.billing.seconds_per_job": 5,
        "profile.description": "changed",
    }
    campaign = api.load_campaign("heat", device="mine.toml", seed=3, overrides=overrides)
    assert (campaign.seed, campaign.readout.shots) == (3, 10**7)
    assert campaign.mitigation.methods == ("zne",)
    assert campaign.problem["problem"]["initial"] == {"front": 105, "back": 40}
    billing = campaign.profile.billing
    assert (billing.usd_per_second, billing.seconds_per_job) == (9, 5)
    assert campaign.profile.description == "changed"


def test_a_profile_table_goes_with_its_device():
    tables = tomllib.loads(HEAT) | {"device": "aer-fez", "profile": {"noise_scale": 2}}
    assert api.load_campaign(tables, device="aer-fez").profile.noise_scale == 2
    assert api.load_campaign(tables, device="lightning").profile.exact


def test_a_campaign_stands_alone_once_loaded(tmp_path):
    Path("study").mkdir()
    Path("study/sampled.toml").write_text('provider = "pennylane"\nsampled = true\n')
    Path("study/mine.toml").write_text(HEAT.replace('"lightning"', '"sampled.toml"', 1))
    Path("flux.csv").write_text("10\n20\n30\n")
    loaded = api.load_campaign("study/mine.toml", overrides={"problem.flux": "flux.csv"})
    text = json.dumps(loaded.model_dump(mode="json"))
    for path in [*tmp_path.rglob("*.toml"), tmp_path / "flux.csv"]:
        path.unlink()
    design = {"l": 3, "alpha": 0.25}
    shipped = api.evaluate(api.Campaign.model_validate(json.loads(text)), design)
    listed = {"problem.flux": [10, 20, 30]}
    direct = api.evaluate("heat-small", design, device="lightning-shots", overrides=listed)
    assert shipped.evaluations == direct.evaluations


def test_init_copies_side_files_and_overwrites_nothing():
    campaign, *side_files = api.init("advection-inverse", "work/inverse.toml")
    assert side_files and all(path.is_file() for path in side_files)
    assert api.load_campaign(campaign).name == "inverse"
    campaign.write_text("edited")
    with pytest.raises(api.InputError, match="already exists"):
        api.init("advection-inverse", campaign)
    side_files[0].write_text("edited")
    with pytest.raises(api.InputError, match="already exists"):
        api.init("advection-inverse", "work")
    assert campaign.read_text() == side_files[0].read_text() == "edited"


def test_numpy_values_read_like_a_files():
    plain = {"problem.flux": [1.0, 2.0, 3.0], "design.l": [2, 3], "problem.nodes": 3}
    arrays = {key: np.array(value)[()] for key, value in plain.items()}
    loaded = api.load_campaign("heat", overrides=arrays)
    assert loaded == api.load_campaign("heat", overrides=plain)
    design = {"l": 2.5, "alpha": 0.25}
    assert len(api.evaluate("heat-small", design, repeat=np.int64(2)).evaluations) == 2
