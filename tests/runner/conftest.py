import pytest

from tests.support import fake_queue


@pytest.fixture
def service(monkeypatch, tmp_path):
    return fake_queue.install(monkeypatch, tmp_path)
