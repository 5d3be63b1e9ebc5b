import json
from contextlib import ExitStack

import pytest

from bvqpco_hw.backends.registry import load_profile
from tests.support import braket_devices
from tests.support.braket_circuits import fold_each

pytest.importorskip("braket.pennylane_plugin")


@pytest.fixture
def rehearse(tmp_path):
    """Open a rehearsal of an invented device or of a published one."""

    def open_backend(device, width=4, fold=fold_each):
        path = tmp_path / "device.json"
        if device in braket_devices.ARNS:
            path.write_text(json.dumps(braket_devices.document(device)))
        else:
            path = braket_devices.published_document(device)
        profile = load_profile("braket-local", overrides={"capabilities": str(path)})
        return open_backend(profile, width=width, fold=fold)

    return open_backend


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Start a stand-in, point the SDK at it, and write its profile to device.toml."""
    from tests.support.braket_stand_in import BraketStandIn

    with ExitStack() as stack:

        def start(kind="iqm"):
            service = stack.enter_context(BraketStandIn(kind)).attach(monkeypatch)
            (tmp_path / "device.toml").write_text(service.profile)
            return service

        yield start
