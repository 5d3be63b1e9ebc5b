import json
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from bvqpco_hw.backends.calibration import (
    build_snapshot,
    read_snapshot,
    shipped_snapshot,
    write_snapshot,
)
from bvqpco_hw.errors import InputError
from tests.support.aer import calibrate, open_device

QPU = SimpleNamespace(
    name="qpu",
    chains=((7, 2),),
    profile=SimpleNamespace(exact=False, simulated=False),
    gate_errors=dict,
)
COUNTS = [np.array([[900, 70, 20, 10]]), np.array([[5, 95, 40, 860]])]


@pytest.fixture
def snapshot():
    return build_snapshot(QPU, COUNTS)


def test_counts_are_kept_by_physical_qubit(snapshot):
    assert snapshot.confusion() == {7: ((970, 30), (100, 900)), 2: ((920, 80), (45, 955))}
    assert snapshot.shots == 2000


def test_a_calibration_finds_the_devices_rates():
    backend = open_device(3, readout_error=0.04, one_qubit_error=0)
    snapshot = calibrate(backend, shots=1_000_001)
    assert snapshot.shots == 1_000_001
    np.testing.assert_allclose([entry.errors for entry in snapshot.readout], 0.04, atol=0.001)
    assert [coupler.gate_error for coupler in snapshot.gate_errors.couplers] == [0.003, 0.003]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_back_however_it_was_saved(snapshot, tmp_path, encoding):
    path = tmp_path / "new" / "snapshot.json"
    write_snapshot(snapshot, path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_snapshot(path) == snapshot


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2, "novel": 1}, "has format 2"),
        ({"created": "yesterday"}, "created"),
        ({"readout": []}, "readout"),
        ({"readout": [{"qubit": 1, "prepared_0": [0, 0], "prepared_1": [1, 9]}]}, "no counts"),
        ({"readout": [{"qubit": 1, "prepared_0": [9, -1], "prepared_1": [1, 9]}]}, "prepared_0"),
        ({"readout": [{"qubit": 1, "prepared_0": [9, 1], "prepared_1": [1, 9]}] * 2}, "twice"),
    ],
)
def test_a_damaged_file_names_the_cause(snapshot, tmp_path, change, cause):
    path = tmp_path / "snapshot.json"
    path.write_text(json.dumps(snapshot.model_dump(mode="json") | change))
    with pytest.raises(InputError, match=cause):
        read_snapshot(path)


@pytest.mark.parametrize("text", ["", '{"device": ', "[1, 2]"])
def test_other_files_are_refused(tmp_path, text):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(InputError, match=r"other\.json"):
        read_snapshot(tmp_path / "other.json")


def test_another_device_or_other_qubits_are_refused(snapshot):
    snapshot.check(SimpleNamespace(name="qpu", chains=((2,),)), "The file")
    with pytest.raises(InputError, match="device 'qpu', not 'other'"):
        snapshot.check(SimpleNamespace(name="other", chains=((7, 2),)), "The file")
    with pytest.raises(InputError, match=r"qubits \[7, 2\], but \[2, 3\]"):
        snapshot.check(SimpleNamespace(name="qpu", chains=((2, 3),)), "The file")
    with pytest.raises(InputError, match="a simulation of 'qpu'"):
        snapshot.model_copy(update={"simulated": True}).check(QPU, "The file")


def test_a_qpus_snapshot_ages(snapshot):
    assert not snapshot.is_stale(QPU, now=snapshot.created + timedelta(hours=23))
    assert snapshot.is_stale(QPU, now=snapshot.created + timedelta(hours=25))
    assert snapshot.is_stale(QPU, 1, now=snapshot.created + timedelta(hours=2))


def test_a_simulators_snapshot_goes_stale_with_its_noise():
    backend = open_device(2)
    snapshot = calibrate(backend)
    later = snapshot.created + timedelta(days=1000)
    assert not snapshot.is_stale(backend, now=later)
    assert snapshot.is_stale(backend, 24, now=later)
    assert snapshot.is_stale(open_device(2, readout_error=0.02))


@pytest.mark.parametrize("device", ["aer-depolarizing", "aer-fez", "aer-marrakesh", "aer-torino"])
@pytest.mark.parametrize("width", [3, 5])
def test_shipped_snapshots_describe_the_shipped_devices(device, width):
    backend = open_device(width, device)
    measured = {entry.qubit: entry.errors for entry in shipped_snapshot(backend).readout}
    for figures in backend.gate_errors()["qubits"]:
        # Preparing a 1 adds the error of one gate.
        assert measured[figures["qubit"]] == pytest.approx(figures["readout_errors"], abs=1e-3)


@pytest.mark.parametrize("change", [{"noise_scale": 2}, {"readout_error": 0.02}, {"name": "mine"}])
def test_shipped_snapshots_are_not_used_for_other_noise(change):
    assert shipped_snapshot(open_device(3, **change)) is None
