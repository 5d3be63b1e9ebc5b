"""Batches and Sessions as IBM documents them, in run-jobs-batch, run-jobs-session and its FAQ.

The first job waits in the queue, and its start begins the time to live. A job that comes within the
interactive time of the last one's end runs next; a later one queues afresh. When the time to live
is over, the running job ends and the queued ones fail. A Session is billed while it is active.
"""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime

INTERACTIVE_SECONDS = 60
DEFAULT_SECONDS = {"Open": 600, "Pay-as-you-go": 8 * 3600}


def stamp(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()


@dataclass
class Session:
    id: str
    mode: str
    """"batch", or "dedicated" for a Session."""
    max_ttl: int
    crn: str
    closed: float = math.inf
    """When the user closed it."""
    spells: list = field(default_factory=list)
    """For each time that it is active, its jobs' starts and ends."""

    @property
    def deadline(self):
        return self.spells[0][0][0] + self.max_ttl if self.spells else math.inf

    def accepts(self, now):
        return now < min(self.closed, self.deadline)

    def schedule(self, now, queue_seconds, seconds):
        """Give a new job's start, or None if the time to live ends before that."""
        active = self.spells and now <= self.spells[-1][-1][1] + INTERACTIVE_SECONDS
        start = max(now, self.spells[-1][-1][1]) if active else now + queue_seconds
        if start > self.deadline:
            return None
        if not active:
            self.spells.append([])
        self.spells[-1].append((start, start + seconds))
        return start

    def held(self, now):
        """The seconds for which it has been active."""
        return sum(max(min(now, self._release(s)) - s[0][0], 0) for s in self.spells)

    def details(self, now):
        jobs = [job for spell in self.spells for job in spell]
        started = bool(jobs) and jobs[0][0] <= now
        ends = [end for _, end in jobs if end <= now]
        state = "inactive" if started else "open"
        if any(spell[0][0] <= now < self._release(spell) for spell in self.spells):
            state = "active"
        elif not self.accepts(now) and len(ends) == len(jobs):
            state = "closed"
        worked = sum(end - start for start, end in jobs if end <= now)
        used = self.held(now) if self.mode == "dedicated" else worked
        closed = max([min(self.closed, self.deadline), *ends])
        return {
            **{"id": self.id, "mode": self.mode, "state": state, "max_ttl": self.max_ttl},
            "interactive_ttl": INTERACTIVE_SECONDS,
            "accepting_jobs": self.accepts(now),
            "started_at": stamp(jobs[0][0]) if started else None,
            "last_job_completed": stamp(ends[-1]) if ends else None,
            "closed_at": stamp(closed) if state == "closed" else None,
            "elapsed_time": used if started else None,
        }

    def _release(self, spell):
        end = spell[-1][1]
        return max(end, min(end + INTERACTIVE_SECONDS, self.closed, self.deadline))
