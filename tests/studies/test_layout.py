"""The study file, and what names a cell."""

import shutil
import tomllib

import pytest

import bvqpco_hw as api
from bvqpco_hw.studies.definition import load_study
from bvqpco_hw.studies.layout import lay_out
from tests.support.studies import TINY, write_springs


def load(source, seed=None, overrides=None):
    return load_study(source, seed=seed, overrides=overrides or {})


def keys(source, **options):
    return set(lay_out(load(source, **options), {}).entries)


def tiny(**changes):
    return tomllib.loads(TINY) | changes


def test_sweeps_inherit_from_the_top_level():
    sweeps = {
        "a": {"axes": {"vqls.layers": [1, 2]}},
        "b": {"seeds": [7], "at": [], "set": {"readout.shots": 5}},
    }
    a, b = load(tiny(sweeps=sweeps)).grids.values()
    assert a.axes == {"readout.shots": [2000, 20000], "vqls.layers": [1, 2]}
    assert (a.seeds, a.repeat, a.size) == ([0, 1], 3, 8)
    assert (b.axes, b.at, b.seeds) == ({}, [], [7])
    assert b.set == {"device": "lightning-shots", "readout.shots": 5}


def test_the_command_line_outranks_the_file():
    overrides = {"seeds": 3, "readout.shots": 99, "budget.max_usd": 5, "axes.vqls.layers": [1, 2]}
    study = load(tiny(sweeps={"a": {"seeds": 9}}), seed=10, overrides=overrides)
    assert study.grids["a"].seeds == [10, 11, 12]
    assert study.grids["a"].axes == {"readout.shots": [99], "vqls.layers": [1, 2]}
    assert study.budget.max_usd == 5
    assert "budget.max_usd" not in study.grids["a"].set


def test_a_key_outranks_an_axis_of_whole_tables():
    study = load(tiny(axes={"readout": [{"method": "grouped"}]}), overrides={"readout.shots": 999})
    (setting,) = lay_out(study, {}).settings.values()
    assert setting["campaign"]["readout"] == {"method": "grouped", "shots": 999}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axis": {}}, "Did you mean 'axes'"),
        ({"seeds": 0}, "count from 1"),
        ({"seeds": True}, "count from 1"),
        ({"seeds": [1, 1]}, "listed twice"),
        ({"axes": {"readout.shots": 5}}, "needs a list"),
        ({"axes": {"readout.shots": [5, 5]}}, "listed twice"),
        ({"axes": {"seed": [1, 2]}}, "seeds = "),
        ({"axes": {"readout.shot": [5]}}, "Did you mean 'shots'"),
        ({"axes": {"readout.shots": [2000, -1]}}, "Sweep 'main' at readout.shots=-1"),
        ({"axes": {"readout.shots": [2000, 1]}}, "Sweep 'main' at readout.shots=1: "),
        ({"axes": {"device": ["lightning", "aer-fezz"]}}, "aer-fez'"),
        ({"axes": {key: list(range(99)) for key in "abcde"}}, "the limit is 20,000"),
        ({"at": {"l": 99, "alpha": 0.25}}, "99"),
        ({"at": []}, "'repeat' needs fixed designs"),
        ({"campaign": "heet"}, "Did you mean 'heat'"),
        ({"campaign": "noise-robustness"}, "is a study, not a campaign"),
    ],
)
def test_bad_studies_are_refused_before_anything_is_written(changes, message, tmp_path):
    with pytest.raises(api.InputError, match=message):
        api.study(tiny(**changes), out=tmp_path / "out")
    assert not any(tmp_path.iterdir())


def test_each_command_names_the_other_for_the_wrong_kind_of_file(tmp_path):
    (file,) = api.init("noise-robustness", tmp_path)
    with pytest.raises(api.InputError, match="Use 'bvqpco study'"):
        api.run(file, out=tmp_path / "out")
    with pytest.raises(api.InputError, match="Use 'bvqpco run'"):
        api.study("heat", out=tmp_path / "out")


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(api.InputError, match="already holds other files"):
        api.study(tiny(), out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_the_shipped_study_resolves():
    study = load("noise-robustness")
    for grid in study.grids.values():
        last = {key: values[-1] for key, values in grid.axes.items()}
        campaign = api.load_campaign(study.campaign, overrides=grid.set | last)
        assert campaign.profile.noisy and not campaign.profile.paid


def test_cells_are_named_by_what_they_run():
    base = keys(tiny())
    assert len(base) == 4
    assert keys(tiny(axes={}, set={"device": "lightning-shots", "readout.shots": 2000})) < base
    assert keys(tiny(sweeps={"a": {}, "b": {}})) == base
    assert not base & keys(tiny(repeat=4))
    assert not base & keys(tiny(), overrides={"problem.dt": 0.2})


def test_a_moved_problem_keeps_its_cells_and_an_edited_module_does_not(tmp_path):
    base = keys(write_springs(tmp_path / "here", "seeds = 1"))
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert keys(tmp_path / "there" / "study.toml") == base
    (tmp_path / "there" / "stiffness.py").write_text("WEIGHT = 1 / 3\nOTHER = 2\n")
    assert keys(tmp_path / "there" / "study.toml") != base
