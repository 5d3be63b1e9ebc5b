import gc
import os
import random
import re
import shutil
import signal
from pathlib import Path

import pytest

from tests.support import isolation, leftovers

_LONGEST = (
    "report/",
    "test_manual",
    "studies/test_(processes|cluster|scoring)",
    "backends/test_queued_campaigns",
    "test_tutorial",
    "search/test_optimizer",
    "backends/braket/test_queue",
    "backends/test_queued_copies",
    "cli/test_processes",
)
"""These run first, so that parallel workers end together. The files that one pattern matches share
costly fixtures, and so a worker."""

isolation.install()
# A shell's background job ignores SIGINT, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Every commit to a ledger waits for the disk, which adds minutes. Memory serves if there is room.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 4 * 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")

# The libraries bring a million objects, which each full collection of garbage would search again.
gc.set_threshold(20_000, 20, 20)


def pytest_collection_finish():
    gc.freeze()


def pytest_addoption(parser):
    parser.addoption("--order", help="'reversed' for the files, or a seed that shuffles the tests.")


def _group(path):
    """Name the tests that go to one worker: a file, or one of `_LONGEST`."""
    name = path.relative_to(Path(__file__).parent).as_posix()
    return next((group for group in _LONGEST if re.match(group, name)), name)


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        item.add_marker(pytest.mark.xdist_group(re.sub(r"\W", "_", _group(item.path))))
    yield
    order = config.getoption("--order")
    if order == "reversed":
        items.sort(key=lambda item: item.path, reverse=True)
    elif order:
        # A file's tests stay together, so that its costly fixtures are built once.
        rng = random.Random(order)
        places = {path: rng.random() for path in sorted({item.path for item in items})}
        items.sort(key=lambda item: (places[item.path], rng.random()))
    else:
        places = {group: place for place, group in enumerate(_LONGEST)}
        items.sort(key=lambda item: places.get(_group(item.path), len(places)))


@pytest.fixture(autouse=True)
def _no_state_is_left():
    with leftovers.state_restored():
        yield


@pytest.fixture(autouse=True, scope="module")
def _no_process_is_left():
    with leftovers.processes_ended() as survivors:
        yield
    assert not survivors, "These outlived the tests that started them."
