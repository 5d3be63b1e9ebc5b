"""How a run waits, and how it stops before its end."""

import math
import os
import time
from pathlib import Path

from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Reason
from bvqpco_hw.ledger.run_folder import STOP_REQUEST

_POLL_VARIABLE = "BVQPCO_POLL_SECONDS"
_FIRST_DELAY_SECONDS = 2
_GROWTH = 1.5
_MOST_GROWTH_STEPS = 12
_DETACHED_PATIENCE_SECONDS = 15.0


class Halt(Exception):
    """The run stops where it is, and can be resumed."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class NeedsConsent(Halt):
    """The run pauses, and buys nothing more until someone has accepted its price again."""

    def __init__(self, message: str) -> None:
        super().__init__("paused", message)


def _first_delay() -> float:
    text = os.environ.get(_POLL_VARIABLE) or str(_FIRST_DELAY_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{_POLL_VARIABLE} is '{text}'. Set it to a number of seconds.")
    return seconds


class Pacer:
    """Sleeps between calls to a service: briefly if detached, and never through a `cancel`."""

    def __init__(self, folder: Path | None, *, detach: bool = False) -> None:
        self.detach = detach
        self._folder = folder
        self._first_delay = _first_delay()
        self._patience = _DETACHED_PATIENCE_SECONDS if detach else math.inf

    def check(self) -> None:
        """Stop if another process has asked to take the folder over."""
        if self._folder and (self._folder / STOP_REQUEST).exists():
            raise Halt("cancelled", "Cancelled from another process.")

    def sleep(self, seconds: float) -> bool:
        """Sleep, or return False at once if a detached run should not wait so long."""
        if seconds > self._patience:
            return False
        self._patience -= max(seconds, 0)
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.check()
            time.sleep(min(left, 0.5))
        return True

    def back_off(self, times: int, longest: float = math.inf) -> bool:
        """Sleep the longer, the more `times` in a row a call has brought nothing.

        `longest` is a limit in seconds, which BVQPCO_POLL_SECONDS scales like the rest.
        """
        growth = min(_GROWTH ** min(times, _MOST_GROWTH_STEPS), longest / _FIRST_DELAY_SECONDS)
        return self.sleep(self._first_delay * growth)
