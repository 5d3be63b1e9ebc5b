"""Twirling, copies, the systematic error and refinement, in exports and reports."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bvqpco_hw as api
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.report.plots import plot_residuals
from tests.support.reported_runs import Page, bars, line, simulate


@pytest.fixture(scope="module")
def twirled(tmp_path_factory):
    """Two copies on a device that is noisy enough to mitigate, and hardly more."""
    overrides = {
        "search.initial": 2,
        "search.iterations": 0,
        "readout.shots": 2_000_000,
        "mitigation.methods": ["readout", "twirl", "zne"],
        "profile.copies": 2,
        "profile.noise_scale": 0.1,
    }
    folder = tmp_path_factory.mktemp("twirled")
    return api.run("heat-small", device="aer-fez", overrides=overrides, out=folder)


def test_each_chain_has_its_own_counts(twirled):
    counts = api.dataframe(twirled.folder, what="counts")
    assert list(counts.groupby("chain")["count"].sum()) == [twirled.usage.shots] * 2
    assert counts["count"].sum() == twirled.usage.samples
    assert set(counts["bits"]) == {f"{outcome:03b}" for outcome in range(8)}


def test_twirled_circuits_give_the_counts_that_every_chain_gave(twirled, tmp_path):
    api.export(twirled.folder, tmp_path, what="circuits")
    index = pd.read_csv(tmp_path / "circuits.csv").fillna({"inputs": "[]"})
    assert index["shots"].sum() == twirled.usage.shots
    assert index["file"].nunique() < len(index) / 4
    outcomes = api.dataframe(twirled.folder, what="counts").groupby(["job", "circuit", "chain"])
    sampled = index.groupby(["purpose", "scale"]).tail(2)
    assert {"readout", "reference"} <= set(sampled["purpose"]) and sampled["scale"].max() > 1
    for circuit in sampled.itertuples():
        expected = simulate((tmp_path / circuit.file).read_text(), json.loads(circuit.inputs))
        for chain in (0, 1):
            stored, found = outcomes.get_group((circuit.job, circuit.circuit, chain)), np.zeros(8)
            found[stored["outcome"]] = stored["count"] / circuit.shots
            assert found == pytest.approx(expected, abs=0.06 + 2 / np.sqrt(circuit.shots))


def test_the_systematic_error_is_exported_for_the_trials_and_the_recommendation(twirled):
    biases, best = [trial.systematic for trial in twirled.trials], twirled.best
    assert list(api.dataframe(twirled.folder)["systematic"]) == biases
    assert 0 < min(biases) <= best.systematic <= max(biases)
    [row] = api.dataframe(twirled.folder, what="best").to_dict("records")
    assert (row["l"], row["sem"], row["systematic"]) == (
        best.design["l"],
        best.sem,
        best.systematic,
    )
    assert (row["source"], row["copies"]) == ("model", 2)


def test_bars_and_the_page_give_the_total_error(twirled, tmp_path):
    ax = api.plot_trials(twirled.folder, Figure().add_subplot())
    totals = [np.hypot(trial.sem, trial.systematic) for trial in twirled.trials]
    assert bars(ax, "measured")[1] == pytest.approx(1.96 * np.array(totals))
    text, best = Page(api.write_report(twirled.folder, out=tmp_path).html).text, twirled.best
    for phrase in (
        f"{best.systematic:.2g}, which trials share; {np.hypot(best.sem, best.systematic):.2g} in",
        "ran as 2 copies",
        f"{twirled.usage.samples:,}",
        "The drawing is from before twirling",
    ):
        assert phrase in text


def test_refinement_is_drawn_beside_steepest_descent(tmp_path):
    matrix, rhs = (
        np.array([[4.0, 1, 0, 0], [0, 3, 1, 0], [0, 0, 2, 1], [0, 0, 0, 2]]),
        [1, -2, 3, 1],
    )
    overrides = {"vqls.refinements": 2}
    solved = api.solve(matrix, rhs, device="lightning-shots", overrides=overrides, out=tmp_path)
    ax = plot_residuals(tmp_path, Figure().add_subplot())
    own, descent = line(ax, "trial 0")[:, 1], line(ax, "classical steepest descent")[:, 1]
    with open_run(tmp_path) as run:
        assert list(descent) == run.result(0).descent_residuals
    assert own[-1] == pytest.approx(np.linalg.norm(rhs - matrix @ solved.solution) / 15**0.5)
    assert own[-1] < descent[-1] / 100
    drawn = api.plot_solution(tmp_path, Figure().add_subplot()).lines[3].get_ydata()
    assert drawn == pytest.approx(solved.solution)
    page = Page(api.write_report(tmp_path).html)
    assert "Residual by correction" in {image["alt"] for image in page.images}
    for phrase in (
        "Iterative refinement was used",
        f"{solved.residual:.2g}",
        "3 of 3 correction(s)",
    ):
        assert phrase in page.text


def test_a_run_without_refinement_has_no_residuals(mitigated):
    with pytest.raises(api.InputError, match="was not refined"):
        plot_residuals(mitigated, Figure().add_subplot())
