import gc
import random
import signal

import pytest

from tests.support import isolation, leftovers

isolation.install()
# A shell's background job ignores SIGINT, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


# The libraries bring a million objects, which each full collection of garbage would search again.
gc.set_threshold(20_000, 20, 20)


def pytest_collection_finish():
    gc.freeze()


def pytest_addoption(parser):
    parser.addoption("--order", help="'reversed' for the files, or a seed that shuffles the tests.")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    order = config.getoption("--order")
    if order == "reversed":
        items.sort(key=lambda item: item.path, reverse=True)
    elif order:
        # A file's tests stay together, so that its costly fixtures are built once.
        rng = random.Random(order)
        places = {path: rng.random() for path in sorted({item.path for item in items})}
        items.sort(key=lambda item: (places[item.path], rng.random()))


@pytest.fixture(autouse=True)
def _no_state_is_left():
    with leftovers.state_restored():
        yield


@pytest.fixture(autouse=True, scope="module")
def _no_process_is_left():
    with leftovers.processes_ended() as survivors:
        yield
    assert not survivors, "These outlived the tests that started them."
