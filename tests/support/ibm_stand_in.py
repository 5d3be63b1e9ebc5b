"""IBM Cloud's sign-in and Qiskit Runtime's REST API, as far as the real client needs them."""

import json
import math
import re
import time
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import parse_qs

import jwt
import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from bvqpco_hw.backends.contract import Usage
from tests.support import ibm_redirect
from tests.support.ibm_account import (
    PAST_THE_LIMIT,
    RAN_TOO_LONG,
    SESSION_ENDED,
    SUNSETS,
    SYSTEM_ERROR,
    Instance,
    job_usage,
)
from tests.support.ibm_device import Device
from tests.support.ibm_sessions import DEFAULT_SECONDS, Session
from tests.support.stand_in import Reply, StandIn

API_KEY = "stand-in-api-key-0123456789-abcdefghijklmnop"
INSTANCE = Instance("research").crn
STATES = {"queued": "Queued", "done": "Completed", "failed": "Failed", "cancelled": "Cancelled"}
STEPS = {
    "POST /api/v1/jobs": "submit",
    "GET /api/v1/jobs": "find",
    "GET /api/v1/jobs/[^/]+": "poll",
    "GET /api/v1/jobs/[^/]+/results": "fetch",
    "GET /api/v1/jobs/[^/]+/metrics": "metrics",
    "POST /api/v1/jobs/[^/]+/cancel": "cancel",
    "GET /api/v1/sessions/[^/]+": "session",
    "GET /api/v1/backends/[^/]+/[^/]+": "describe",
}


def error(status, message):
    return Reply(status, {"errors": [{"code": status, "message": message}]})


def read_pubs(payload):
    """List each PUB's circuit, parameter rows and shots."""
    pubs = []
    for circuit, values, shots in payload["params"]["pubs"]:
        rows = np.asarray(values, float).reshape(len(values), circuit.num_parameters)
        if twirling := payload["params"]["options"].get("twirling"):
            each = twirling.get("shots_per_randomization", max(64, math.ceil(shots / 32)))
            shots = each * math.ceil(shots / each)
        pubs.append((circuit, rows, shots))
    return pubs


class IbmStandIn(StandIn):
    """One account with two QPUs and, at first, one pay-as-you-go instance."""

    profile = 'provider = "ibm"\njobs_per_minute = 60_000\n'
    redirect = staticmethod(ibm_redirect.redirect)

    def __init__(self):
        super().__init__()
        self.devices = {d.name: d for d in (Device("ibm_busy", 40), Device("ibm_quiet", 3))}
        self.instance = Instance("research")
        self.instances = [self.instance]
        self.sessions = {}
        self.today = "2027-01-01"
        self.sunsets = dict(SUNSETS)
        self.version_refusal = "This IBM-API-Version is no longer supported."
        self.versions_seen = set()
        self.usage_pending = False
        self.in_seconds = True
        """Whether usage still comes in seconds, beside resource units."""
        self.failure = SYSTEM_ERROR
        """What jobs whose fate is "failed" fail of."""
        self.jobs_per_minute = 60_000
        self.slowdown = 1.0
        """Real time on the QPU, as a multiple of the published estimate."""
        self.overhead, self.rows_per_sub_job = 2.0, math.inf
        """The seconds that each sub-job is billed, and the size at which a job is split."""
        self.time, self.queue_seconds = time, None
        """With a simulated clock and a queue's duration, jobs end by time and not by polls."""
        self.waits = 0
        """How many jobs have waited in that queue."""
        self.lost_shots = 0
        self.clock = self._started = datetime.now(UTC)
        """Setting it back makes all that has happened so much older."""
        self._deleted = set()
        self._ends, self._due = {}, {}
        self._calibrations = defaultdict(list)
        self._accepted = []
        self._rng = np.random.default_rng(0)
        now = int(time.time())
        self._token = jwt.encode({"iat": now, "exp": now + 3600}, "stand-in-signing-key" * 2)
        self.secrets = (API_KEY, self._token, INSTANCE)

    @property
    def environment(self):
        return {
            ibm_redirect.VARIABLE: self.url,
            "QISKIT_IBM_TOKEN": API_KEY,
            "QISKIT_IBM_INSTANCE": INSTANCE,
            # Otherwise the client inspects the call stack on each request, which is slow.
            "USAGE_DATA_OPT_OUT": "True",
            "PYTHONPATH": str(Path(__file__).parent / "ibm_site"),
        }

    @property
    def billed(self):
        """A Session is billed for the time that it was active, in place of its jobs."""
        seconds = sum(self._consumed(instance.crn) for instance in self.instances)
        if not any(session.mode == "dedicated" for session in self.sessions.values()):
            return super().billed
        return replace(super().billed, qpu_seconds=seconds, usd=1.6 * seconds)

    def poll(self, job):
        if job.id not in self._due:
            super().poll(job)

    def _now(self):
        return datetime.fromtimestamp(self.time.time(), UTC)

    def _catch_up(self):
        for job_id, (start, end) in self._due.items():
            if self.jobs[job_id].state == "queued" and end <= self.time.time():
                if start is None:
                    self._stop(self.jobs[job_id], "failed", SESSION_ENDED)
                else:
                    self._end(self.jobs[job_id])

    def _schedule(self, job):
        now, session = self.time.time(), self.sessions.get(job.payload.get("session_id"))
        seconds = min(self._seconds(job), job.payload.get("cost", math.inf))
        start = now + (self.queue_seconds or 0)
        if session:
            start = session.schedule(now, self.queue_seconds or 0, seconds)
        if self.queue_seconds is not None:
            self.waits += start is None or start == now + self.queue_seconds
            self._due[job.id] = start, session.deadline if start is None else start + seconds

    def _seconds(self, job):
        """IBM's formula, from estimate-job-run-time."""
        device, pubs = self.devices[job.payload["backend"]], read_pubs(job.payload)
        executions = sum(len(rows) * (shots - self.lost_shots) for _, rows, shots in pubs)
        sub_jobs = max(math.ceil(sum(len(rows) for _, rows, _ in pubs) / self.rows_per_sub_job), 1)
        return self.slowdown * (sub_jobs * self.overhead + executions * (device.rep_delay + 100e-6))

    def enlarge(self, qubits):
        for device in self.devices.values():
            device.qubits = qubits
        return self

    def delete(self, job_id):
        """Delete an ended job, as the dashboard can. It stays on the bill."""
        assert self.jobs[job_id].state != "queued"
        self._deleted.add(job_id)

    def step_of(self, call):
        line = f"{call.method} {call.path}"
        return next((step for route, step in STEPS.items() if re.fullmatch(route, line)), None)

    def answer(self, call):
        # Refusals quote the credential, as a careless gateway might, to test the redaction.
        if call.path == "/identity/token":
            key = parse_qs(call.body.decode())["apikey"][0]
            if key != API_KEY or self.outage == "expired":
                return Reply(400, {"errorMessage": f"API key {key} could not be found."})
            return Reply(200, {"access_token": self._token, "refresh_token": "unused"})
        if call.headers["Authorization"] != f"Bearer {self._token}" or self.outage == "expired":
            return error(401, f"{call.headers['Authorization']} has expired.")
        if call.path.startswith("/api/v1/") and call.path != "/api/v1/versions":
            version = call.headers["IBM-API-Version"]
            self.versions_seen.add(version)
            if (self.sunsets.get(version, "0") or "9") <= self.today:
                return error(400, self.version_refusal)
        self._catch_up()
        routes = {
            "POST /v3/resources/search": self._search,
            "GET /catalog/(.+)": self._plan,
            "GET /versions": self._versions,
            "GET /instances/usage": self._usage,
            "GET /backends": self._backends,
            "GET /backends/(.+)/(configuration|properties|status)": self._describe,
            "POST /jobs": self._submit,
            "GET /jobs": self._find,
            "(?:GET|POST) /jobs/([^/]+)/?(results|metrics|cancel|)": self._job,
            "POST /sessions": self._open_session,
            "(?:GET|PATCH) /sessions/([^/]+)": self._session,
        }
        for route, handle in routes.items():
            if match := re.fullmatch(route, f"{call.method} {call.path.removeprefix('/api/v1')}"):
                reply = handle(call, *match.groups())
                return reply if isinstance(reply, Reply) else Reply(200, reply)
        return error(404, "No such route.")

    def _search(self, call):
        return {"items": [instance.listing() for instance in self.instances]}

    def _plan(self, call, plan):
        pricing = {"type": "free" if plan == "Open" else "paygo"}
        return {"overview_ui": {"en": {"display_name": plan}}, "metadata": {"pricing": pricing}}

    def _versions(self, call):
        return {
            "versions": [
                {"version": version, "status": "live"}
                | ({"status": "deprecated", "sunset_date": sunset} if sunset else {})
                for version, sunset in self.sunsets.items()
            ]
        }

    def _instance(self, crn):
        return next(instance for instance in self.instances if instance.crn == crn)

    def _consumed(self, crn):
        held = {s.id: s for s in self.sessions.values() if s.mode == "dedicated" and s.crn == crn}
        jobs = (job for job in self.jobs.values() if job.payload["crn"] == crn)
        alone = sum(j.bill.qpu_seconds for j in jobs if j.payload.get("session_id") not in held)
        return alone + sum(session.held(self.time.time()) for session in held.values())

    def _usage(self, call):
        crn = call.headers["Service-CRN"]
        usage = self._instance(crn).usage(self._consumed(crn), in_seconds=self.in_seconds)
        return usage | ({"usage_limit_reached": True} if self.outage == "quota" else {})

    def _backends(self, call):
        allowed = self._instance(call.headers["Service-CRN"]).backends or self.devices
        status = {"name": {"offline": "offline", "paused": "paused"}.get(self.outage, "online")}
        devices = [
            {"name": d.name, "status": status, "qubits": d.qubits, "queue_length": d.queue_length}
            for d in self.devices.values()
            if d.name in allowed
        ]
        return {"devices": devices}

    def _describe(self, call, name, document):
        if name not in self.devices:
            return error(404, "No such backend.")
        device = self.devices[name]
        if document == "status":
            status = "maintenance" if self.outage in ("offline", "paused") else "active"
            online = self.outage != "offline"
            return {"state": online, "status": status, "length_queue": device.queue_length}
        if document == "configuration":
            return device.configuration()
        history = self._calibrate(device)
        for before in map(datetime.fromisoformat, call.query.get("updated_before", [])):
            history = [entry for entry in history if self._shift(entry[0]) <= before]
        return history[-1][1] if history else error(404, "No properties are that old.")

    def _calibrate(self, device):
        """Date any change that a test has made to a device, and list all its calibrations."""
        history, properties = self._calibrations[device.name], device.properties()
        if not history or history[-1][1] != properties:
            history.append((self._now(), properties))
        return history

    def _shift(self, moment):
        return moment + (self.clock - self._started)

    def _submit(self, call):
        if self._usage(call).get("usage_limit_reached"):
            return error(409, "The instance has reached its usage limit.")
        if sum(self.time.time() - then < 60 for then in self._accepted) >= self.jobs_per_minute:
            return error(429, "Too many submissions.")
        if len(call.body) > 30e6:
            return error(413, "The upload is too large.")
        return self.receive(call.body, call.headers["Service-CRN"])

    def receive(self, body, crn):
        """Take a submission, now or as it was recorded."""
        payload = json.loads(body, cls=RuntimeDecoder)
        payload |= {"crn": crn, "created": self._now(), "body": body}
        if payload["backend"] not in self.devices:
            return error(404, "No such backend.")
        if cause := self._objection(payload):
            return error(400, cause)
        self._accepted.append(self.time.time())
        job = self.enqueue(f"job{len(self.jobs):04}", payload["tags"][0], payload)
        self._schedule(job)
        return {"id": job.id, "backend": payload["backend"]}

    def _objection(self, payload):
        pubs, session = read_pubs(payload), self.sessions.get(payload.get("session_id"))
        objections = {
            "The device is offline.": self.outage == "offline",
            "Too many executions.": sum(len(rows) * shots for _, rows, shots in pubs) > 10**7,
            "PUBs differ in shots.": len({shots for *_, shots in pubs}) > 1,
            "Too many tags.": len(payload["tags"]) > 5,
            "The session is closed.": session and not session.accepts(self.time.time()),
            "A circuit is not ISA.": not all(
                self.devices[payload["backend"]].accepts(circuit) for circuit, *_ in pubs
            ),
        }
        return next((cause for cause, holds in objections.items() if holds), None)

    def _visible(self, call):
        jobs = (job for job in self.jobs.values() if job.id not in self._deleted)
        return {job.id: job for job in jobs if job.payload["crn"] == call.headers["Service-CRN"]}

    def _find(self, call):
        tags, pending = set(call.query.get("tags", [])), call.query.get("pending")
        jobs = [
            self._record(job)
            for job in self._visible(call).values()
            if tags <= {*job.payload["tags"]} and (pending != ["false"] or job.state != "queued")
        ]
        page = (jobs if "sort" in call.query else jobs[::-1])[: int(call.query["limit"][0])]
        return {"jobs": page, "count": len(jobs)}

    def _record(self, job):
        state = {"status": STATES[job.state]}
        if failure := self._ends.get(job.id, (None, None))[1]:
            state |= {k: v for k, v in failure._asdict().items() if v and k.startswith("reason")}
        names = ("backend", "tags", "session_id", "cost")
        return {
            **{name: job.payload.get(name) for name in names},
            "id": job.id,
            "state": state,
            "program": {"id": job.payload["program_id"]},
            "created": self._shift(job.payload["created"]).isoformat(),
        }

    def _job(self, call, job_id, part):
        job = self._visible(call).get(job_id)
        if job is None:
            return error(404, "No such job.")
        if part == "results":
            if job.state in ("failed", "cancelled"):
                return error(400, "The job did not complete.")
            return Reply(200, job.result) if job.result else Reply(204)
        if part == "metrics":
            return self._metrics(job, call.headers["IBM-API-Version"])
        if part == "cancel":
            if job.state != "queued":
                return error(409, "The job has ended.")
            self.cancel(job)
            return Reply(204)
        self.poll(job)
        return self._record(job)

    def _metrics(self, job, version):
        times = {"created": job.payload["created"]}
        if job.id in self._ends:
            ended, failure = self._ends[job.id]
            times |= dict.fromkeys(["finished"] + ["running"] * (failure != SESSION_ENDED), ended)
        pending = self.usage_pending or job.state == "queued"
        usage = job_usage(
            job.bill.qpu_seconds, version, pending=pending, in_seconds=self.in_seconds
        )
        stamps = {name: self._shift(moment).isoformat() for name, moment in times.items()}
        return {"usage": usage, "timestamps": stamps}

    def _open_session(self, call):
        name, asked, crn = (
            f"session{len(self.sessions)}",
            json.loads(call.body),
            call.headers["Service-CRN"],
        )
        longest = DEFAULT_SECONDS.get(self._instance(crn).plan, 8 * 3600)
        life = min(asked.get("max_ttl", longest), longest)
        self.sessions[name] = Session(name, asked["mode"], life, crn)
        return self.sessions[name].details(self.time.time())

    def _session(self, call, name):
        session, now = self.sessions[name], self.time.time()
        if json.loads(call.body or "{}").get("accepting_jobs") is False:
            session.closed = min(session.closed, now)
        return session.details(now)

    def _end(self, job):
        if job.state == "queued" and job.fate == "failed":
            self._stop(job, "failed", self.failure)
        super()._end(job)

    def _stop(self, job, state, failure):
        job.state, job.bill = state, Usage(0, 0, 1, failure.seconds, 1.6 * failure.seconds)
        self._ends[job.id] = self._now(), failure

    def execute(self, job):
        device, pubs = self.devices[job.payload["backend"]], read_pubs(job.payload)
        self._calibrate(device)
        pubs = [(circuit, rows, shots - self.lost_shots) for circuit, rows, shots in pubs]
        executions = sum(len(rows) * shots for _, rows, shots in pubs)
        seconds = self._seconds(job)
        quota = self._instance(job.payload["crn"]).limit or math.inf
        limit, failure = min(
            (job.payload.get("cost", 3 * 3600), RAN_TOO_LONG),
            (max(quota - self._consumed(job.payload["crn"]), 0), PAST_THE_LIMIT),
            key=lambda pair: pair[0],
        )
        if seconds > limit:
            self._stop(job, "cancelled", failure._replace(seconds=limit))
            return
        results = [device.sample(*pub, self._rng) for pub in pubs]
        job.result = json.dumps(PrimitiveResult(results, {"version": 2}), cls=RuntimeEncoder)
        circuits = sum(len(rows) for _, rows, _ in pubs)
        samples = sum(len(rows) * shots * len(circuit.cregs) for circuit, rows, shots in pubs)
        job.bill = Usage(executions, circuits, 1, seconds, 1.6 * seconds, samples)
        self._ends[job.id] = self._now(), None
