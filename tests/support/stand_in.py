"""What the stand-ins for the vendors' services share: a server, a queue, a bill and faults."""

import json
import threading
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from bvqpco_hw.backends.contract import Usage


class Call(NamedTuple):
    method: str
    path: str
    query: dict
    headers: Any
    body: bytes


class Reply(NamedTuple):
    status: int
    body: Any = b""
    """Bytes, text, or data to send as JSON."""
    headers: dict | None = None


@dataclass
class QueuedJob:
    id: str
    key: str
    payload: Any
    fate: str
    polls_left: int
    state: str = "queued"
    result: Any = None
    bill: Usage = Usage()  # noqa: RUF009 (frozen)


class StandIn(ABC):
    """A vendor's service on loopback, answering one call at a time inside a `with` block.

    Tests steer it through these attributes:

    queue_polls: how many polls find a new job still queued.
    held: while true, no job leaves the queue.
    fates: how the next jobs end, "failed" or "cancelled"; the rest end "done".
    outage: "expired", "quota" or "offline", until it is set back to None.
    """

    secrets: tuple[str, ...]
    """Every credential that the client is given."""
    profile: str
    """The text of a device profile that runs on this service."""

    def __init__(self):
        self.jobs = {}
        self.queue_polls = 0
        self.held = False
        self.fates = deque()
        self.outage = None
        self._faults = defaultdict(deque)
        self._lock = threading.RLock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    @abstractmethod
    def environment(self):
        """The variables that point the vendor's client here, with its credentials."""

    @staticmethod  # noqa: B027
    def redirect():
        """Patch the hosts that `environment` alone does not move, in the calling process."""

    @abstractmethod
    def step_of(self, call):
        """Name a call "submit", "find", "poll" or "fetch"; anything else is None."""

    @abstractmethod
    def answer(self, call):
        """Reply as the service would, using `enqueue`, `poll` and `cancel`, and `outage`."""

    @abstractmethod
    def execute(self, job):
        """Run a job whose fate is "done": set its result and its bill."""

    def attach(self, monkeypatch):
        """Point this process and its children here. Call it before any client is built."""
        for name, value in self.environment.items():
            monkeypatch.setenv(name, value)
        self.redirect()
        return self

    def refuse(self, status):
        """Word a 429 or a 504 as the service does."""
        return Reply(status, {"message": f"Status {status}"})

    @property
    def billed(self):
        return sum((job.bill for job in self.jobs.values()), Usage())

    def inject(self, step, fault, *, accepted=True, times=1):
        """Spoil the next calls of a step, after acting on them unless `accepted` is false.

        A fault is an HTTP status, "drop" to hang up, or a function to call before hanging up.
        """
        self._faults[step].extend([(fault, accepted)] * times)

    @property
    def faults_left(self):
        return sum(len(faults) for faults in self._faults.values())

    def enqueue(self, job_id, key, payload):
        fate = self.fates.popleft() if self.fates else "done"
        self.jobs[job_id] = QueuedJob(job_id, key, payload, fate, self.queue_polls)
        return self.jobs[job_id]

    def poll(self, job):
        job.polls_left -= 1
        if job.polls_left < 0 and not self.held:
            self._end(job)

    def cancel(self, job):
        if job.state == "queued":
            job.state = "cancelled"

    def drain(self):
        """Run every queued job, as time would, so that forgotten ones reach the bill."""
        with self._lock:
            for job in self.jobs.values():
                self._end(job)

    def _end(self, job):
        if job.state == "queued":
            job.state = job.fate
            if job.fate == "done":
                self.execute(job)

    def respond(self, call):
        """The reply to send, or None to hang up."""
        with self._lock:
            faults = self._faults[self.step_of(call)]
            if not faults:
                return self.answer(call)
            fault, accepted = faults.popleft()
            if accepted:
                self.answer(call)
            if callable(fault):
                fault()
            return self.refuse(fault) if isinstance(fault, int) else None


class _Handler(BaseHTTPRequestHandler):
    def serve(self):
        address = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        query = parse_qs(address.query)
        reply = self.server.stand_in.respond(
            Call(self.command, unquote(address.path), query, self.headers, body)
        )
        if reply is not None:
            with suppress(ConnectionError):
                self.send(reply)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = do_HEAD = serve

    def send(self, reply):
        body = reply.body if isinstance(reply.body, bytes | str) else json.dumps(reply.body)
        body = body.encode() if isinstance(body, str) else body
        headers = {"Content-Type": "application/json", "Content-Length": str(len(body))}
        self.send_response(reply.status)
        for name, value in (headers | (reply.headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
