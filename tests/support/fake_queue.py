"""A paid, queued device in memory, whose faults a test scripts."""

from collections import defaultdict, deque
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np

from bvqpco_hw.backends import registry
from bvqpco_hw.backends.account import Payer
from bvqpco_hw.backends.contract import Job, JobResult, JobStatus, Piece, TransientError
from bvqpco_hw.backends.lightning.backend import LightningBackend
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.statevector import simulate

USD_PER_JOB = 1.0
USD_PER_SHOT = 1e-4


class Killed(BaseException):
    """Stands for the end of the process: nothing in the product catches it."""


def charge(shots, circuits):
    return Usage(shots, circuits, 1, shots * 1e-3, USD_PER_JOB + USD_PER_SHOT * shots)


@dataclass
class Entry:
    job: Job
    fate: str
    polls_left: int
    state: str = "queued"
    counts: list = field(default_factory=list)
    bill: Usage = field(default_factory=Usage)


class Service:
    """The far side of the queue.

    faults: for each call, what the next ones raise; "accepted" raises after a submit has arrived.
    fates: how the next jobs end: "done", "failed", "cancelled", "partial", or "invalid", which
        would fail again.
    copies: how many jobs each of the next submits creates.
    hidden: how many of the next searches find nothing.
    lagging: whether bills are still unknown.
    markup: what the live device charges over its profile's price.
    surcharge: how many times its price in dollars a job is then billed.
    seconds: the payer's quota.
    """

    def __init__(self):
        self.entries = {}
        self.faults = defaultdict(deque)
        self.fates, self.copies = deque(), deque()
        self.queue_polls, self.hidden, self.held = 1, 0, False
        self.opened, self.closed = [], 0
        self.lagging, self.markup, self.seconds = False, 1, None
        self.surcharge = 1

    @property
    def bill(self):
        return sum((entry.bill for entry in self.entries.values()), Usage())

    def trip(self, call):
        if self.faults[call] and (fault := self.faults[call].popleft()):
            raise fault

    def execute(self, entry):
        rng = np.random.default_rng(entry.job.seed)
        requests = entry.job.requests
        entry.counts = [
            rng.multinomial(request.shots, table / table.sum(axis=1, keepdims=True))
            for request, table in zip(requests, simulate(requests), strict=True)
        ]
        kept = {"done": len(requests), "partial": 1}.get(entry.fate, 0)
        for table in entry.counts[kept:]:
            table[:] = 0
        entry.state = "failed" if entry.fate in ("partial", "invalid") else entry.fate
        if kept:
            ran = entry.counts[:kept]
            entry.bill = charge(sum(int(table.sum()) for table in ran), sum(map(len, ran)))
            entry.bill = replace(entry.bill, usd=self.surcharge * entry.bill.usd)


class QueueProfile(Profile):
    service: ClassVar[Service]

    provider: Literal["queue"]
    requests_per_job: int = 1000
    interval: float = 0.0
    qpu: bool = False

    @property
    def paid(self):
        return True

    @property
    def noisy(self):
        return self.qpu

    @property
    def simulated(self):
        return not self.qpu


def open_backend(profile, opening):
    if not opening.offline:
        profile.service.trip("open")
        profile.service.opened.append(opening.state or None)
    return QueueBackend(profile, opening.width, None if opening.offline else profile.service)


class QueueBackend(LightningBackend):
    def __init__(self, profile, width, service):
        super().__init__(profile, width)
        self.service = service
        self.submit_interval = profile.interval

    def state(self):
        return {"submitted": len(self.service.entries)}

    def pack(self, requests):
        """Give each row's shots in two pieces, as devices with one shot count per job do."""
        pieces = [
            Piece(i, np.tile(np.arange(len(r.shots)), 2), np.r_[r.shots // 2, (r.shots + 1) // 2])
            for i, r in enumerate(requests)
        ]
        size = self.profile.requests_per_job
        return [pieces[start : start + size] for start in range(0, len(pieces), size)]

    def price(self, requests):
        shots, rows = sum(int(r.shots.sum()) for r in requests), sum(len(r.shots) for r in requests)
        price = charge(shots, rows)
        return replace(price, usd=price.usd * (self.service.markup if self.service else 1))

    def cap(self, job):
        twice = self.price(job.requests) + self.price(job.requests)
        return replace(twice, qpu_seconds=min(twice.qpu_seconds, job.max_qpu_seconds or np.inf))

    def payer(self):
        if self.service and self.service.seconds is not None:
            return Payer("lab", "open", self.service.seconds - self.service.bill.qpu_seconds)
        return None

    def settle(self, job_id, job):
        return None if self.service.lagging else self.service.entries[job_id].bill

    def submit(self, job):
        service = self.service
        service.trip("submit")
        for _ in range(service.copies.popleft() if service.copies else 1):
            job_id = f"job-{len(service.entries)}"
            fate = service.fates.popleft() if service.fates else "done"
            service.entries[job_id] = Entry(job, fate, service.queue_polls)
        service.trip("accepted")
        return job_id

    def find(self, job):
        self.service.trip("find")
        if self.service.hidden:
            self.service.hidden -= 1
            return []
        return [name for name, entry in self.service.entries.items() if entry.job.key == job.key]

    def status(self, job_id, notes=None):
        self.service.trip("status")
        entry = self.service.entries[job_id]
        if entry.state == "queued" and not self.service.held:
            entry.polls_left -= 1
            if entry.polls_left < 0:
                self.service.execute(entry)
        detail = "position 7" if entry.state == "queued" else ""
        return JobStatus(entry.state, detail, retry=entry.fate != "invalid")

    def fetch(self, job_id, job):
        self.service.trip("fetch")
        entry = self.service.entries[job_id]
        if self.service.lagging:
            return JobResult(entry.counts, replace(entry.bill, qpu_seconds=0, usd=0), settled=False)
        return JobResult(entry.counts, entry.bill)

    def cancel(self, job_id):
        self.service.trip("cancel")
        entry = self.service.entries[job_id]
        if entry.state == "queued":
            entry.fate = "cancelled"
            self.service.execute(entry)

    def close(self):
        if self.service:
            self.service.closed += 1


def timeout():
    return TransientError("The service did not answer.")


def install(monkeypatch, folder):
    """Make `folder` the working directory, with the device in queue.toml, and give its service."""
    monkeypatch.setitem(
        registry._PROVIDERS, "queue", (f"{__name__}:QueueProfile", f"{__name__}:open_backend")
    )
    monkeypatch.setattr(QueueProfile, "service", Service(), raising=False)
    monkeypatch.setenv("BVQPCO_POLL_SECONDS", "0")
    monkeypatch.chdir(folder)
    (folder / "queue.toml").write_text('provider = "queue"\n')
    return QueueProfile.service
