import pytest

from tests.support.ibm_stand_in import IbmStandIn


@pytest.fixture
def service(monkeypatch, tmp_path):
    store = "qiskit_ibm_runtime.accounts.management._DEFAULT_ACCOUNT_CONFIG_JSON_FILE"
    monkeypatch.setattr(store, str(tmp_path / "accounts.json"))
    with IbmStandIn() as stand_in:
        yield stand_in.attach(monkeypatch)
