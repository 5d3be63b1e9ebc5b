import csv
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bvqpco_hw as api
from bvqpco_hw.report.qasm import to_qasm
from tests.support.random_circuits import ideal_probabilities, random_request
from tests.support.reported_runs import MATH, invoke, simulate
from tests.support.small_runs import DESIGN, contents


def read(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """One design trained on the exact device, whose probabilities check the exported circuits."""
    folder = tmp_path_factory.mktemp("trained")
    overrides = {"vqls.train_on": "device", "vqls.iterations": 3}
    api.evaluate("heat-small", DESIGN, overrides=overrides, out=folder)
    return folder


def test_trials_keep_every_digit_and_say_where_they_ran(mitigated):
    before = contents(mitigated)
    rows, trials = read(invoke("export", mitigated).stdout), api.status(mitigated).trials
    for row, trial in zip(rows, trials, strict=True):
        assert {name: float(row[name]) for name in trial.design} == trial.design
        for name in ("index", "cost", "sem", "raw_cost", "classical_cost", "shots"):
            assert float(row[name]) == getattr(trial, name)
        assert (row["trained_on"], row["measured_on"]) == ("simulator", "aer-depolarizing")
    assert contents(mitigated) == before


def test_the_file_the_json_and_the_frame_hold_the_same(mitigated, tmp_path):
    path = tmp_path / "new" / "trials.csv"
    for _ in range(2):
        written = json.loads(invoke("export", mitigated, "--out", path, "--json").stdout)
    assert written == {"what": "trials", "path": str(path), "rows": 6}
    assert path.read_text() == invoke("export", mitigated).stdout
    frame = api.dataframe(mitigated)
    pd.testing.assert_frame_equal(pd.read_csv(path).fillna({"warnings": ""}), frame)
    printed = json.loads(invoke("export", mitigated, "--json").stdout)
    assert printed["trials"] == frame.replace({np.nan: None}).to_dict("records")


def test_names_stay_text_and_negative_numbers_stay_numbers(awkward):
    rows, trials = read(invoke("export", awkward).stdout), api.status(awkward).trials
    for row, trial in zip(rows, trials, strict=True):
        choice = trial.design["=cmd|x"]
        assert row["'=cmd|x"] == (choice if choice[0] == "<" else f"'{choice}")
        assert float(row["x"]) == trial.design["x"] < 0
        assert float(row[MATH]) == trial.design[MATH]
        assert int(row["design.cost"]) == trial.design["cost"]
        assert row["cost"] == ("" if trial.state == "failed" else repr(trial.cost))
    assert list(api.dataframe(awkward)["=cmd|x"]) == [t.design["=cmd|x"] for t in trials]


def test_counts_add_up_to_the_shots(mitigated):
    counts, status = api.dataframe(mitigated, what="counts"), api.status(mitigated)
    assert counts["count"].sum() == status.usage.shots
    assert list(counts.groupby("trial")["count"].sum()) == [t.shots for t in status.trials]
    assert set(counts[counts["trial"].isna()]["purpose"]) == {"calibration"}
    assert [int(bits, 2) for bits in counts["bits"]] == list(counts["outcome"])


def test_exported_circuits_give_the_exported_probabilities(trained, tmp_path):
    written = api.export(trained, tmp_path, what="circuits")
    index = pd.read_csv(tmp_path / "circuits.csv").fillna({"inputs": "[]"})
    assert written.rows == len(index) == api.status(trained).usage.circuits
    assert {"training", "readout"} <= set(index["purpose"])
    outcomes = api.dataframe(trained, what="counts").groupby(["job", "circuit"])
    for circuit in index.groupby("file").tail(1).itertuples():
        expected = simulate((tmp_path / circuit.file).read_text(), json.loads(circuit.inputs))
        stored, found = outcomes.get_group((circuit.job, circuit.circuit)), np.zeros(len(expected))
        found[stored["outcome"]] = stored["probability"]
        assert found == pytest.approx(expected, abs=1e-9)


def test_every_gate_and_any_order_of_measurement_is_written():
    request = random_request(4, rows=1, measured=(2, 0, 3))
    [angles], [expected] = request.parameter_rows().tolist(), ideal_probabilities(request)
    assert simulate(to_qasm(request.template, angles)) == pytest.approx(expected)
    assert simulate(to_qasm(request.template), angles) == pytest.approx(expected)


def test_a_study_exports_its_cells_and_their_summary(study):
    status = api.study_status(study)
    cells, groups = read(invoke("export", study).stdout), api.dataframe(study, what="groups")
    assert [float(row["bias"]) for row in cells] == [cell.bias for cell in status.cells]
    assert [int(row["readout.shots"]) for row in cells] == [
        cell.axes["readout.shots"] for cell in status.cells
    ]
    assert (cells[-1]["sweep"], cells[-1]["regret"], cells[-1]["l"]) == ("'=error", "", "2.9")
    assert list(groups["bias_low"]) == [group.bias.low for group in status.groups]


@pytest.mark.parametrize("name", ["mine.csv", "link.csv", "folder", "ledger.sqlite", "stop"])
def test_an_export_overwrites_nothing_but_an_export(trained, tmp_path, name):
    (tmp_path / "mine.csv").write_text("index,mine\n")
    (tmp_path / "link.csv").symlink_to(trained / "ledger.sqlite")
    (tmp_path / "folder").mkdir()
    out, before = (tmp_path if (tmp_path / name).exists() else trained) / name, contents(trained)
    assert "--out" in invoke("export", trained, "--out", out, status=2).stderr
    assert (tmp_path / "mine.csv").read_text() == "index,mine\n"
    assert contents(trained) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--what", "count"], "Did you mean 'counts'"),
        (["--what", "cells"], "A run has no 'cells'"),
        (["--what", "circuits"], "--out"),
        (["--what", "counts", "--json"], "--out"),
    ],
)
def test_a_bad_request_is_refused(trained, words, message):
    assert message in invoke("export", trained, *words, status=2).stderr


def test_circuits_need_no_vendor_library(mitigated, tmp_path):
    script = (
        "import sys, bvqpco_hw;"
        "sys.modules.update(dict.fromkeys(['qiskit', 'braket', 'mitiq', 'pennylane', 'ax']));"
        "bvqpco_hw.export(*sys.argv[1:], what='circuits')"
    )
    subprocess.run([sys.executable, "-c", script, mitigated, tmp_path], check=True)
    assert {path.name.partition("-")[0] for path in tmp_path.glob("*.qasm")} == {
        "calibration",
        "readout",
    }


def test_a_reader_may_close_the_pipe(trained):
    command = [sys.executable, "-m", "bvqpco_hw", "export", trained, "--what", "counts"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
