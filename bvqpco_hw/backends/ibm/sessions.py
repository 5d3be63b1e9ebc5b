"""Batches and Sessions: which one a job joins, and what a Session has been billed.

Either keeps its place at the head of the queue while its jobs follow within a minute. Its time to
live runs from its first job's start, and when that is over, the jobs that it still holds fail.
"""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from qiskit_ibm_runtime import Batch, IBMBackend, Session

from bvqpco_hw.backends.ibm.connection import Account
from bvqpco_hw.backends.ibm.failures import calling_ibm, unless_answered
from bvqpco_hw.backends.ibm.profile import IbmProfile
from bvqpco_hw.errors import BvqpcoError

_GUARD_SECONDS = 5.0
"""What an upload may take, and two clocks differ by."""
_INTERACTIVE_SECONDS = 60.0
"""How long IBM documents that it waits for the next job, where its answer does not say."""


class Sessions:
    """The Batch or Session that this process has open, if any. IBM calls both sessions."""

    def __init__(self, account: Account, profile: IbmProfile) -> None:
        self._account, self._profile = account, profile
        self.current: Session | None = None
        self.backlog: dict[str, float] = {}
        """The seconds to allow for each of its jobs that has yet to be seen to end."""

    def keep_if_room(self, seconds: float) -> bool:
        """Keep the open one if a job this long would run in it without queueing afresh."""
        if self.current and not self._has_room(self._read(self.current.session_id), seconds):
            self.close()
        return self.current is not None

    def open(self, device: IBMBackend, most_seconds: float | None) -> Session | None:
        """Give the open one, or a new one. A new Session lives no longer than `most_seconds`."""
        if not self.current and self._profile.mode == "batch":
            self.current = Batch(device)
        elif not self.current and self._profile.mode == "session":
            life = min(self._profile.session_seconds, most_seconds or math.inf)
            self.current = Session(device, max_time=max(math.floor(life), 1))
        return self.current

    def close(self) -> None:
        """Take no more jobs into the open one. Those that it has still run."""
        session, self.current, self.backlog = self.current, None, {}
        if session:
            # One that cannot be closed goes inactive by itself, and its bill then says so.
            with suppress(BvqpcoError), calling_ibm("close the session"):
                session.close()

    def usage(self, session_id: str) -> tuple[float, bool] | None:
        """The seconds that a Session has held the QPU, and whether that is final, if IBM says."""
        details = self._read(session_id)
        ours = self.current is not None and self.current.session_id == session_id
        final = details.get("state") == "closed" or (
            details.get("state") == "inactive" and not ours
        )
        if (seconds := details.get("elapsed_time")) is not None:
            return float(seconds), final
        return (0.0, True) if final and not details.get("started_at") else None

    def ran_out(self, session_id: str) -> bool:
        """Say whether one was closed by its time to live, and not by a person."""
        details = self._read(session_id)
        started, closed = _time(details, "started_at"), _time(details, "closed_at")
        life = details.get("max_ttl") or math.inf
        return bool(started and closed and closed - started >= life - 1)

    def _has_room(self, details: Mapping[str, Any], seconds: float) -> bool:
        if not details.get("accepting_jobs") or details.get("state") in ("inactive", "closed"):
            return False
        now = time.time()
        idle = 0.0 if self.backlog else now - (_time(details, "last_job_completed") or now)
        if idle + _GUARD_SECONDS > (details.get("interactive_ttl") or _INTERACTIVE_SECONDS):
            return False
        age = now - (_time(details, "started_at") or now)
        needed = sum(self.backlog.values()) + seconds + _GUARD_SECONDS
        return age + needed <= (details.get("max_ttl") or math.inf)

    def _read(self, session_id: str) -> Mapping[str, Any]:
        for instance in self._account.instances():
            with instance.asked_to("report on a Batch or Session"), unless_answered(403, 404):
                return instance.client.session_details(session_id) or {}
        return {}


def _time(details: Mapping[str, Any], event: str) -> float | None:
    return datetime.fromisoformat(stamp).timestamp() if (stamp := details.get(event)) else None
