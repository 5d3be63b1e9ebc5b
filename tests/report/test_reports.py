import base64
import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest

import bvqpco_hw as api
from tests.support import fake_queue
from tests.support.reported_runs import CHOICES, MARKUP, MATH, Page, invoke, run_design
from tests.support.small_runs import DESIGN, contents, run_queued

PAPER = {"landscape", "landscape-sem", "best-cost", "convergence", "solution"}


def names(figures):
    return {Path(figure).stem for figure in figures}


def svg_text(figure):
    return {node.text for node in ElementTree.parse(figure).iterfind(".//{*}text")}


@pytest.fixture
def service(monkeypatch, tmp_path):
    return fake_queue.install(monkeypatch, tmp_path)


@pytest.fixture
def empty(service):
    """A paid run whose first job is still in the queue."""
    service.held = True
    return Path(run_queued(detach=True).folder)


def test_a_noisy_campaign_is_reported_in_full_and_can_be_repeated(mitigated, tmp_path, monkeypatch):
    before = contents(mitigated)
    written = json.loads(invoke("report", mitigated, "--out", tmp_path / "out", "--json").stdout)
    page, status = Page(written["html"]), api.status(mitigated)
    assert contents(mitigated) == before
    assert names(written["figures"]) >= PAPER | {"errors", "error-sources", "spending", "circuit"}
    for phrase in (
        "Trained exactly on a simulator; measured on aer-depolarizing (a noisy simulator)",
        "standard errors do not cover its bias",
        "noiseless simulation of the trained angles",
        "Raw against mitigated",
        f"l={status.best.design['l']:.5g}",
        f"{status.usage.shots:,}",
    ):
        assert phrase in page.text
    embedded = [base64.b64decode(image["src"].partition(",")[2]) for image in page.images]
    assert embedded == [Path(figure).read_bytes() for figure in written["figures"][::2]]
    assert all(Path(png).read_bytes().startswith(b"\x89PNG") for png in written["figures"][1::2])

    monkeypatch.chdir(tmp_path)
    for file in ("campaign.toml", "device.toml"):
        Path(file).write_text(page.listings[file])
    assert "bvqpco run campaign.toml" in page.text
    assert api.run("campaign.toml").trials == status.trials


def test_names_stay_text(awkward_report):
    page = Page(awkward_report.html)
    assert "script" not in page.tags
    for text in (MATH, *CHOICES, "<b>too cold</b>"):
        assert text in page.text
    drawn = set().union(*map(svg_text, awkward_report.figures[::2]))
    assert drawn >= {MATH, "$x_$", "=cmd|x", *CHOICES[:-1], "infeasible", "no usable cost"}


def test_each_of_many_variables_gets_a_cut(awkward_report):
    assert names(awkward_report.figures) >= PAPER | {"cut-1", "cut-2", "cut-3", "cut-4"}


def test_a_single_choice_is_reported_after_its_problem_is_edited(tmp_path):
    folder = run_design(tmp_path / "run", {"material": CHOICES}, trials=5, device="lightning")
    folder.with_suffix(".py").write_text("raise SystemExit")
    assert names(api.write_report(folder).figures) >= PAPER


def test_trials_that_did_not_converge_are_flagged(tmp_path):
    overrides = {"vqls.layers": 1, "search.initial": 1, "search.iterations": 0}
    api.run("heat-small", overrides=overrides, out=tmp_path)
    written = api.write_report(tmp_path)
    assert "1 of 1 trials did not converge" in Page(written.html).text
    assert "needs usable costs at two designs" in Page(written.html).text
    assert "not converged" in svg_text(tmp_path / "report-figures" / "trials.svg")


def test_unresolved_trials_give_no_cost_figures(tmp_path):
    overrides = {"profile.two_qubit_error": 0.45, "readout.shots": 200}
    api.evaluate("heat-small", DESIGN, device="aer-depolarizing", overrides=overrides, out=tmp_path)
    written = api.write_report(tmp_path)
    assert "could not be told from noise" in Page(written.html).text
    assert names(written.figures) == {"convergence", "solution", "spending", "circuit"}


def test_a_report_follows_a_run_from_empty_to_stopped(empty, service):
    written = api.write_report(empty)
    assert written.html == str(empty / "report.html")
    for phrase in ("waiting, 0 of 3 trials", "In flight", "No trial has given a usable cost"):
        assert phrase in Page(written.html).text
    api.cancel(empty)
    assert "Cancelled." in Page(api.write_report(empty).html).text


def test_a_running_campaign_shows_its_best_trial_and_its_bill(service):
    texts = []

    def look(progress):
        if progress.activity == "concluding":
            texts.append(Page(api.write_report("run").html).text)

    assert run_queued(progress=look).state == "finished"
    for phrase in ("running, 3 of 3", "Best design so far", f"${service.bill.usd:.2f}"):
        assert phrase in texts[0]


def test_a_solve_is_reported_with_a_command_that_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("MATRIX.csv").write_text("2,1\n0,1\n")
    Path("RHS.csv").write_text("1\n-1\n")
    solved = api.solve("MATRIX.csv", "RHS.csv", device="lightning-shots", seed=7, out="run")
    page = Page(api.write_report("run").html)
    assert "measured" in svg_text("run/report-figures/solution.svg")
    Path("device.toml").write_text(page.listings["device.toml"])
    [command] = [text for _, text in page.pieces if text.startswith("bvqpco solve")]
    words = shlex.split(command.replace("MATRIX RHS", "MATRIX.csv RHS.csv"))[1:]
    assert json.loads(invoke(*words, "--json").stdout)["solution"] == solved.solution


def test_a_calibration_is_reported(service):
    calibration = api.calibrate("heat-small", device="queue.toml", shots=4000, yes=True)
    page = Page(api.write_report(calibration.folder).html)
    assert "The newest took 4,000 shots" in page.text
    assert f"Made by bvqpco-hw {api.__version__}" in " ".join(page.text.split())
    assert api.dataframe(calibration.folder).empty


def test_a_study_shows_error_and_regret_against_each_axis(study, study_report):
    page = Page(study_report.html)
    assert {image["alt"] for image in page.images} >= {
        "Regret against readout.shots",
        "RMS error against readout.shots",
        "RMS error against vqls.form",
    }
    assert MARKUP in page.text
    assert "script" not in page.tags
    assert "measured on lightning-shots (a simulator)" in page.text
    assert f"Made by bvqpco-hw {api.__version__}" in " ".join(page.text.split())
    for group in api.study_status(study).groups:
        assert f"{group.rms_error.value:.2g}\n({group.rms_error.low:.2g} to " in page.text


@pytest.mark.parametrize(
    "out", ["mine.html", "run/ledger.sqlite", "run/ledger.sqlite-journal", "page.pdf", "figures"]
)
def test_a_report_overwrites_nothing_but_a_report(empty, out):
    mine = [Path("mine.html"), Path("figures/report-figures/circuit.png")]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    before = contents(empty)
    assert "--out" in invoke("report", empty, "--out", out, status=2).stderr
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert contents(empty) == before
    assert not Path("figures/report.html").exists()


@pytest.mark.parametrize("command", ["report", "export"])
def test_a_folder_without_a_run_is_refused(command, tmp_path):
    assert "is not a run folder" in invoke(command, tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_reading_leaves_a_study_as_it_was(study):
    before = (study / "study.sqlite").read_bytes()
    invoke("export", study, "--out", study / "cells.csv")
    assert "belongs to a run" in invoke("export", study, "--out", study / "lock", status=2).stderr
    assert (study / "study.sqlite").read_bytes() == before
