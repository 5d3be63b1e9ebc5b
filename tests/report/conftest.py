import pytest

import bvqpco_hw as api
from tests.support.reported_runs import AWKWARD, MARKUP, STUDY, run_design


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """Every kind of variable, names that could be mistaken for code, and failed trials."""
    return run_design(tmp_path_factory.mktemp("awkward") / "run", AWKWARD, trials=14)


@pytest.fixture(scope="session")
def awkward_report(awkward):
    return api.write_report(awkward, out=awkward.parent / "page.html")


@pytest.fixture(scope="session")
def mitigated(tmp_path_factory):
    """Two variables on a noisy device, with a calibration of the run's own."""
    folder = tmp_path_factory.mktemp("mitigated") / "run"
    overrides = {
        "search.initial": 6,
        "search.iterations": 0,
        "mitigation.methods": ["readout"],
        "mitigation.calibrate_in_job": False,
        "mitigation.shipped_calibration": False,
    }
    api.run("heat-small", device="aer-depolarizing", overrides=overrides, out=folder)
    return folder


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    home = tmp_path_factory.mktemp("study")
    (home / "study.toml").write_text(STUDY.replace("NAME", MARKUP))
    api.study(home / "study.toml", out=home / "study", workers=1)
    return home / "study"


@pytest.fixture(scope="session")
def study_report(study):
    return api.write_report(study, out=study.parent / "page.html")
