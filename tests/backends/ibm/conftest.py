import pkgutil

import pytest

from tests.support.clock import Clock
from tests.support.ibm_stand_in import IbmStandIn


@pytest.fixture
def service(monkeypatch, tmp_path):
    store = "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE"
    monkeypatch.setattr(store, str(tmp_path / "accounts.json"))
    with IbmStandIn() as stand_in:
        yield stand_in.attach(monkeypatch)


@pytest.fixture
def clock(service, monkeypatch):
    """Put the service and the package on a simulated clock, behind a queue of ten minutes."""
    for module in ("runner.start", "backends.ibm.cloud"):
        pkgutil.resolve_name(f"bvqpco_hw.{module}")
    monkeypatch.delenv("BVQPCO_POLL_SECONDS", raising=False)
    service.time, service.queue_seconds = Clock().attach(monkeypatch), 600
    return service.time
