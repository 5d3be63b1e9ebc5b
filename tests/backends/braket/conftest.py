import json
from contextlib import ExitStack

import pytest

from bvqpco_hw.backends.registry import load_profile, open_backend
from tests.support import braket_devices
from tests.support.braket_circuits import fold_each

pytest.importorskip("braket.pennylane_plugin")


@pytest.fixture
def rehearse(tmp_path):
    """Open a rehearsal of an invented device, a published one, or a document."""

    def open_rehearsal(device, width=4, fold=fold_each, **keys):
        path = tmp_path / "device.json"
        if isinstance(device, dict):
            path.write_text(json.dumps(device))
        elif device in braket_devices.ARNS:
            path.write_text(json.dumps(braket_devices.document(device)))
        else:
            path = braket_devices.published_document(device)
        profile = load_profile("braket-local", overrides={"capabilities": str(path), **keys})
        return open_backend(profile, width=width, fold=fold)

    return open_rehearsal


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Start a stand-in, point the SDK at it, and write its profile to device.toml."""
    from tests.support.braket_stand_in import BraketStandIn

    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0.001")
    with ExitStack() as stack:

        def start(kind="iqm", lattice=None):
            service = stack.enter_context(BraketStandIn(kind, lattice)).attach(monkeypatch)
            (tmp_path / "device.toml").write_text(service.profile)
            return service

        yield start


@pytest.fixture
def connect(tmp_path):
    """Open the device that `serve` started."""

    def open_device(state=None, *, width=4, **overrides):
        profile = load_profile("device.toml", folder=tmp_path, overrides=overrides)
        return open_backend(profile, width=width, state=json.loads(json.dumps(state or {})))

    return open_device
