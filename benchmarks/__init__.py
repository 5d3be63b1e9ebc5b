"""Speed and long statistical runs. Start one with `python -m benchmarks.NAME`."""

from tests.support import isolation

isolation.install()
