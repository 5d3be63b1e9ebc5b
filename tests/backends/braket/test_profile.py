import json
import subprocess
import sys

import pytest

from bvqpco_hw.backends.registry import load_profile, open_backend, parse_profile
from bvqpco_hw.errors import InputError
from tests.support import braket_devices
from tests.support.braket_circuits import scrambled_request


def offline_price(backend, request):
    jobs = [[request.select(p.rows, p.shots) for p in job] for job in backend.pack([request])]
    return len(jobs), sum(backend.price(job).usd for job in jobs)


@pytest.mark.parametrize(
    ("device", "tasks", "usd"),
    [
        ("garnet", 1, 0.30 + 60_000 * 0.00145),
        ("cepheus", 1, 0.30 + 60_000 * 0.000425),
        ("emerald", 1, 0.30 + 60_000 * 0.0016),
        ("forte", 1, 0.30 + 60_000 * 0.08),
        ("forte-1", 1, 0.30 + 60_000 * 0.08),
        ("ibex", 6, 6 * 0.30 + 60_000 * 0.0235),
        ("sv1", 6, 6 * 0.075 / 20),
        ("dm1", 6, 6 * 0.075 / 20),
    ],
)
def test_shipped_profiles_are_priced_offline(device, tasks, usd):
    profile = load_profile(f"braket-{device}")
    backend = open_backend(profile, width=4, offline=True)
    request = scrambled_request(0, rows=6, shots=10_000)
    assert offline_price(backend, request) == (tasks, pytest.approx(usd))
    assert profile.paid
    assert profile.simulated == (device in ("sv1", "dm1"))


@pytest.mark.parametrize("device", ["garnet", "emerald", "cepheus", "forte"])
def test_dated_figures_agree_with_the_published_documents(rehearse, device):
    dated, stated = load_profile(f"braket-{device}"), rehearse(device).figures
    keys = {"usd_per_shot", "min_shots", "max_shots", "qubit_count", "fully_connected"}
    keys |= {"max_set_circuits", "max_set_shots"}
    # These documents are older than Forte's program sets, and than Emerald's limit on shots.
    keys -= {"forte": {"max_set_circuits", "max_set_shots"}, "emerald": {"max_shots"}}.get(
        device, set()
    )
    assert dated.model_dump(include=keys) == stated.model_dump(include=keys)
    assert set(dated.native_gates) <= set(stated.native_gates)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arn": "Garnet"}, "arn: must look like"),
        ({"s3_uri": "amazon-braket-lab"}, "s3_uri: must look like"),
        ({"region": "Stockholm"}, "region: must look like"),
        ({"reservation_arn": "tomorrow"}, "reservation_arn: must look like"),
        ({"usd_per_shot": -1}, "usd_per_shot"),
        ({"usd_per_shot": None}, "'usd_per_shot' is missing"),
        ({"min_shots": 30_000}, "min_shots exceeds"),
        ({"capabilities": 3}, "name of a JSON file"),
        ({"capabilities": "absent.json"}, "Cannot read .absent.json"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_profile("braket-garnet", overrides=keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a Braket capability document"),
        ('{"service": 1, "action": 2, "paradigm": 3}', "emulator cannot load"),
        (json.dumps(braket_devices.document("simulator")), "emulator cannot load"),
        (json.dumps(braket_devices.document("iqm") | {"action": {}}), "OpenQASM.*bvqpco check"),
    ],
    ids=["broken", "list", "hollow", "simulator", "from the AWS command"],
)
def test_bad_documents_are_refused(tmp_path, text, message):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=message):
        overrides = {"capabilities": str(tmp_path / "bad.json")}
        open_backend(load_profile("braket-garnet", overrides=overrides), width=2)


def test_too_many_qubits_are_refused(rehearse):
    with pytest.raises(InputError, match="need 21 qubits"):
        open_backend(load_profile("braket-garnet"), width=21, offline=True)
    with pytest.raises(InputError, match="at most 11 noisy qubits"):
        rehearse("ionq", width=12)


def test_a_rehearsal_stands_alone_once_its_file_is_read(tmp_path):
    answer = {"deviceCapabilities": json.dumps(braket_devices.document("ionq"))}
    (tmp_path / "saved.json").write_text(json.dumps(answer), encoding="utf-8-sig")
    (tmp_path / "mine.toml").write_text('provider = "braket"\ncapabilities = "saved.json"\n')
    stored = load_profile("mine.toml", folder=tmp_path).model_dump_json()
    (tmp_path / "saved.json").unlink()
    backend = open_backend(parse_profile(json.loads(stored), "The ledger"), width=3)
    assert (backend.name, backend.min_shots) == ("mine-rehearsal", 100)


def test_profiles_load_without_the_sdk_and_circuits_run_without_qiskit():
    script = """
import sys
sys.modules.update(braket=None, qiskit=None, qiskit_aer=None)
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.errors import InputError
profile = load_profile("braket-local")
try:
    open_backend(profile, width=2)
except InputError as error:
    print(error)
del sys.modules["braket"]
from tests.support.braket_circuits import basis_request
print(open_backend(profile, width=2).probabilities([basis_request("10")])[0].tolist())
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "needs the 'braket' extra" in output
    assert "[[0.0, 0.0, 1.0, 0.0]]" in output
