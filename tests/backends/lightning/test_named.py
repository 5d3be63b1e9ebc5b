"""PennyLane's own devices and its plugins', by name or by profile."""

import socket
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pennylane as qml
import pytest

import bvqpco_hw
from bvqpco_hw.backends.lightning import named, profile
from bvqpco_hw.backends.registry import load_profile, open_backend
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template
from bvqpco_hw.errors import InputError
from tests.support.ibm_jobs import (
    flipped,
    make_job,
    open_device,
    run_job,
    turned,
    turned_probabilities,
)

ANGLES = [[0.4, 2.5], [2.0, 0.9], [2.0, 0.9], [2.0, 0.9]]
PLUGINS = ["qiskit.aer", "braket.local.qubit", "default.mixed"]


@pytest.mark.parametrize("name", [*PLUGINS, "default.qubit", "lightning.qubit"])
def test_a_device_gives_counts_in_the_contracts_order_and_repeats_them(name):
    backend, shots = open_device(name), np.array([3000, 2000, 2000, 2001])
    job, generator = make_job(turned(ANGLES, shots), flipped(10)), np.random.get_state()[1].copy()
    turns, flips = run_job(backend, job).counts
    assert turns.sum(axis=1).tolist() == shots.tolist() and flips[0, 0b100] == 10
    np.testing.assert_allclose(turns / shots[:, None], turned_probabilities(ANGLES), atol=0.05)
    assert np.abs(turns[1] - turns[2]).sum() > 2 < np.abs(turns[1] - turns[3]).sum()
    np.testing.assert_array_equal(run_job(backend, job).counts[0], turns)
    assert not np.array_equal(run_job(backend, make_job(*job.requests, seed=1)).counts[0], turns)
    np.testing.assert_array_equal(np.random.get_state()[1], generator)


@pytest.mark.parametrize("name", PLUGINS)
def test_heat_small_on_the_real_device_agrees_with_the_classical_cost(name, monkeypatch):
    ran, execute = set(), qml.execute

    def spy(tapes, device, **options):
        ran.add(type(getattr(device, "target_device", device)))
        return execute(tapes, device, **options)

    monkeypatch.setattr(qml, "execute", spy)
    result = bvqpco_hw.evaluate(
        "heat-small", at={"l": 2.0, "alpha": 0.3}, device=name, overrides={"readout.shots": 20_000}
    )
    (trial,) = result.evaluations
    assert qml.plugin_devices[name].load() in ran and result.measured_on == name
    assert abs(trial.cost - trial.classical_cost) < 4 * trial.sem < 0.2


@pytest.mark.parametrize("chip", ["fez", "brisbane"])
def test_qiskit_aer_takes_on_a_fake_backends_noise_which_folding_multiplies(chip):
    pytest.importorskip("mitiq")
    from bvqpco_hw.mitigation.folding import fold_order

    gates = (Gate("RY", (0,), 0, 1.0), *[Gate("CNOT", (0, 2)), Gate("RZ", (2,), 0, 1.0)] * 5)
    template, shots = Template(3, gates, (2, 0, 1)), 20_000
    requests = [
        Request(template, np.array([[2.6]]), np.array([shots]), "readout", fold=fold)
        for fold in (1, 5)
    ]
    plugin, own = (
        open_backend(load_profile(name, overrides=keys), width=3, fold=fold_order)
        for name, keys in [
            ("qiskit.aer", {"options": {"fake_backend": chip}}),
            ("aer-fez", {"fake_backend": chip}),
        ]
    )
    assert plugin.profile.noisy and plugin.compiled(template) == own.compiled(template)
    counts, expected = run_job(plugin, make_job(*requests)).counts, own.probabilities(requests)
    np.testing.assert_allclose(np.array(counts) / shots, expected, atol=0.012)
    assert expected[1][0, 0b110] < expected[0][0, 0b110] - 0.04


def test_a_profile_passes_options_to_the_device(tmp_path):
    path = tmp_path / "dense.toml"
    text = 'provider = "pennylane"\ndevice = "braket.local.qubit"\n[options]\nbackend = "{}"'
    path.write_text(text.format("braket_dm"))
    backend = open_device(str(path))
    assert backend.name == "dense" and run_job(backend, make_job()).counts[0][0, 0b100] == 100
    path.write_text(text.format("braket_md"))
    with pytest.raises(InputError, match="Check its options"):
        open_device(str(path))


def test_a_device_can_return_exact_probabilities():
    (table,) = run_job(
        open_device("default.mixed", sampled=False), make_job(turned(ANGLES, 1))
    ).counts
    np.testing.assert_allclose(table, turned_probabilities(ANGLES), atol=1e-12)


def test_many_shots_are_drawn_in_parts(monkeypatch):
    monkeypatch.setattr(named, "_SHOTS_AT_ONCE", 1000)
    (counts,) = run_job(open_device("default.qubit"), make_job(turned(ANGLES, 3500))).counts
    assert counts.sum(axis=1).tolist() == [3500] * 4


@pytest.mark.parametrize("name", ["qiskit.remote", "braket.aws.qubit", "ionq.simulator"])
def test_a_remote_device_is_refused_by_its_name(name):
    for device, keys in [(name, {}), ("lightning", {"device": name})]:
        with pytest.raises(InputError, match=r"remote service.*'ibm'.*braket-"):
            load_profile(device, overrides=keys)


class Caller:
    """A plugin's device whose name does not give it away."""

    def __init__(self, wires, port):
        try:
            socket.create_connection(("127.0.0.1", port)).close()
        except Exception:
            socket.create_connection(("127.0.0.1", port)).close()


def test_an_unknown_remote_device_is_refused_before_it_connects(monkeypatch):
    entry = EntryPoint("acme.box", f"{__name__}:Caller", "pennylane.plugins")
    monkeypatch.setitem(qml.plugin_devices, entry.name, entry)
    for module in (named, profile):
        monkeypatch.setattr(module, "entry_points", lambda **_: EntryPoints([entry]))
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        with pytest.raises(InputError, match="remote service"):
            open_device("acme.box", options={"port": server.getsockname()[1]})
        with pytest.raises(BlockingIOError):
            server.accept()
        socket.create_connection(server.getsockname()).close()


def test_a_missing_plugin_names_its_extra(monkeypatch):
    monkeypatch.setattr(profile, "entry_points", lambda **_: EntryPoints([]))
    with pytest.raises(InputError, match=r"\.\[pennylane-qiskit\]"):
        open_device("qiskit.aer")


@pytest.mark.filterwarnings("ignore:The analytic calculation", "ignore:Operator RY")
@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("default.mixd", {}, "Did you mean 'default.mixed'"),
        ("qiskit.air", {}, "Did you mean 'qiskit.aer'"),
        ("default.qutrit", {}, "circuits of qubits"),
        ("default.gaussian", {}, "circuits of qubits"),
        ("null.qubit", {}, "does not simulate"),
        ("default.qubit", {"options": {"colour": 1}}, "colour.*Check its options"),
        ("default.qubit", {"options": {"shots": 1}}, "set by the campaign"),
        ("default.qubit", {"fake_backend": "fez"}, 'needs device = "qiskit.aer"'),
        ("qiskit.aer", {"fake_backend": "fes"}, "Did you mean 'fez'"),
        ("qiskit.aer", {"sampled": False}, "Set sampled = true"),
        ("lightning", {"options": {"mcmc": True}}, "Set 'device'"),
    ],
)
def test_what_cannot_work_is_refused_on_opening_with_its_cause(name, keys, words):
    with pytest.raises(InputError, match=words):
        open_device(name, **keys)
