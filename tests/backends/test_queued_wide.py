"""A readout of 21 qubits through each vendor's client, the ledger and the export."""

import csv

import numpy as np
import pytest

import bvqpco_hw as api
from tests.support.braket_stand_in import BraketStandIn
from tests.support.ibm_stand_in import IbmStandIn

pytest.importorskip("mitiq")

CELLS, SAMPLES = 128, 24_000
# Every bit has its own bias, so swapped bits, axes or chains would change the outputs.
SOURCE = {
    name: np.exp(slope * np.arange(CELLS) / CELLS)
    for name, slope in zip("xyz", (-9, 14, 3), strict=True)
}
PROBLEM = api.KroneckerProblem(
    axes=dict.fromkeys("xyz", CELLS),
    matrix=[(lambda design: design["k"], {}), (1.0, {"x": np.diag(np.linspace(0, 1, CELLS))})],
    rhs=[(1.0, {name: own / np.linalg.norm(own) for name, own in SOURCE.items()})],
    outputs={"hot": [(1.0, {name: own / np.linalg.norm(own) for name, own in SOURCE.items()})]},
    objective=lambda outputs, design: outputs["hot"],
)


@pytest.mark.parametrize("vendor", ["ibm", "braket"])
def test_two_chains_of_21_qubits_are_read_corrected_stored_and_exported(
    vendor, monkeypatch, tmp_path
):
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.01")
    braket = vendor == "braket"
    with BraketStandIn("iqm", lattice=(9, 9)) if braket else IbmStandIn() as service:
        if not braket:
            service.enlarge(qubits=48)
        (tmp_path / "device.toml").write_text(service.profile)
        service.attach(monkeypatch)
        campaign = {
            "problem": PROBLEM,
            "design": {"k": [0.1, 0.2]},
            "profile": {"copies": 2},
            "vqls": {"ansatz": "brick", "layers": 1},
            "readout": {"shots": SAMPLES},
            "mitigation": {"methods": ["readout"]},
            "search": {"initial": 1, "iterations": 0},
        }
        status = api.run(campaign, device=tmp_path / "device.toml", out=tmp_path / "run", yes=True)
    [trial] = status.trials
    exact = np.average(1 / (trial.design["k"] + np.linspace(0, 1, CELLS)), weights=SOURCE["x"] ** 2)
    assert trial.cost == pytest.approx(exact, rel=0.03)

    api.export(tmp_path / "run", tmp_path / "counts.csv", what="counts")
    with (tmp_path / "counts.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (
        sum(int(row["count"]) for row in rows) == status.usage.samples == 2 * service.billed.shots
    )
    assert {(len(row["bits"]), row["chain"]) for row in rows} == {(21, "0"), (21, "1")}
    assert (tmp_path / "run" / "ledger.sqlite").stat().st_size < 1_000_000
