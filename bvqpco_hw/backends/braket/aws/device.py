"""What Braket says of a device now: its status, its execution windows and its document."""

import json
import math
import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from datetime import time as clock_time
from typing import Any

from bvqpco_hw.backends.braket.capabilities import UNREADABLE, check_readable
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.contract import DeviceUnavailable

_WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAYS = {"Everyday": range(7), "Weekdays": range(5), "Weekend": range(5, 7)} | {
    name: range(day, day + 1) for day, name in enumerate(_WEEK)
}
_REFUSALS = {
    "OFFLINE": "is offline. Resume when the Braket console shows it online, or start a campaign "
    "on another device.",
    "RETIRED": "is retired, and takes no more tasks. Its results so far are kept. Start a campaign "
    "on another device.",
}


class Description:
    """One answer to GetDevice. Without one, all that is known is that it must be asked for."""

    def __init__(self, name: str, answer: Mapping[str, Any] | None = None) -> None:
        self._name, self._answer = name, answer or {}
        self._read = time.monotonic() if answer else -math.inf
        self.document = _parse(self._answer.get("deviceCapabilities"))

    @property
    def age(self) -> float:
        """Seconds since it was read."""
        return time.monotonic() - self._read

    @property
    def dated(self) -> float | None:
        """When the document's figures were published, in Unix time."""
        try:
            moment = datetime.fromisoformat(self.document["service"]["updatedAt"])
        except (KeyError, TypeError, ValueError):
            return None
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()

    def if_readable(self, profile: BraketProfile) -> "Description":
        """Drop the document if any figure that may be needed is malformed."""
        try:
            check_readable(profile, self.document)
            self.windows()
        except UNREADABLE:
            self.document = {}
        return self

    def check_open(self) -> None:
        """Refuse a device that takes no tasks. A paused one queues them."""
        if refusal := _REFUSALS.get(self._answer.get("deviceStatus", "")):
            raise DeviceUnavailable(f"{self._name} {refusal}")
        if not self.document:
            raise DeviceUnavailable(
                f"Braket gives no usable capability document for {self._name}. Check that the ARN "
                "is a gate-based device's, upgrade the Braket SDK, and try again."
            )

    @property
    def queue_size(self) -> str | None:
        """The tasks in the device's queue, in Braket's words, such as "12" or ">4000"."""
        queues = self._answer.get("deviceQueueInfo") or []
        return next((q["queueSize"] for q in queues if q.get("queuePriority") == "Normal"), None)

    def summary(self) -> str:
        """The status and the queue, in a sentence or two."""
        words = f"{self._name} is {self._answer.get('deviceStatus', 'unknown').lower()}"
        words += f", with {self.queue_size} tasks in its queue." if self.queue_size else "."
        return f"{words} Tasks will wait: {delay}." if (delay := self.delay()) else words

    def delay(self, now: datetime | None = None) -> str:
        """Why no task runs just now, and until when; nothing if tasks do run."""
        status = self._answer.get("deviceStatus", "ONLINE")
        why = self._answer.get("deviceStatusReason") or {}
        opening = self._next_opening(now or datetime.now(UTC))
        if status == "ONLINE" and not opening:
            return ""
        words = "closed" if status == "ONLINE" else status.lower()
        if reason := why.get("reason"):
            words += f" ({reason.lower().replace('_', ' ')})"
        end = why.get("estimatedEndAt") or (opening if status not in _REFUSALS else None)
        until = f" until {end.astimezone(UTC):%A %H:%M} UTC" if end else ""
        return f"the device is {words}{until}"

    def windows(self) -> str:
        """The hours in which tasks run."""
        spans: dict[str, list[str]] = {}
        for day, start, end in self._windows():
            spans.setdefault(day, []).append(f"{start:%H:%M}-{end:%H:%M}")
        listed = "; ".join(f"{day} {', '.join(hours)}" for day, hours in spans.items())
        return f"{listed} UTC." if listed else "None are stated."

    def _windows(self) -> list[tuple[str, clock_time, clock_time]]:
        return [
            (
                window["executionDay"],
                clock_time.fromisoformat(window["windowStartHour"]),
                clock_time.fromisoformat(window["windowEndHour"]),
            )
            for window in self.document.get("service", {}).get("executionWindows") or []
        ]

    def _next_opening(self, now: datetime) -> datetime | None:
        """When the next window opens; None inside one. A window may run past midnight."""
        starts = []
        for date in (now.date() + timedelta(days) for days in range(-1, 8)):
            for day, first, last in self._windows():
                if date.weekday() in _DAYS.get(day, ()):
                    start = datetime.combine(date, first, UTC)
                    end = datetime.combine(date + timedelta(last < first), last, UTC)
                    if start <= now < end + timedelta(seconds=1):
                        return None
                    starts.append(start)
        return min((start for start in starts if start > now), default=None)


def _parse(text: str | None) -> dict[str, Any]:
    """Read a document, without its pulse-level control; a retired device may have none left."""
    try:
        document = json.loads(text or "")
        usable = "braket.ir.openqasm.program" in document["action"]
    except (ValueError, KeyError, TypeError):
        return {}
    return {key: value for key, value in document.items() if usable and key != "pulse"}
