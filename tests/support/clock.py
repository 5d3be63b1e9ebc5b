"""A clock that only sleeping moves, so that a queue of hours takes no time."""

import sys
import time


class Clock:
    """Stands in for the `time` module."""

    def __init__(self):
        self.now = self.began = float(int(time.time()))

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.now += seconds

    @property
    def elapsed(self):
        return self.now - self.began

    def attach(self, monkeypatch):
        """Give it to every module of the package that is loaded and keeps time."""
        for name, module in list(sys.modules.items()):
            if name.startswith("bvqpco_hw.") and vars(module).get("time") is time:
                monkeypatch.setattr(module, "time", self)
        return self
