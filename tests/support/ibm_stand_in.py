"""IBM Cloud's sign-in and Qiskit Runtime's REST API, as far as the real client needs them."""

import json
import math
import re
import time
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import parse_qs

import jwt
import numpy as np
from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from bvqpco_hw.backends.contract import Usage
from tests.support import ibm_redirect
from tests.support.ibm_device import QUBITS, Device
from tests.support.stand_in import Reply, StandIn

API_KEY = "stand-in-api-key-0123456789-abcdefghijklmnop"
INSTANCE = "crn:v1:bluemix:public:quantum-computing:us-east:a/stand-in-account:stand-in::"
STATES = {"queued": "Queued", "done": "Completed", "failed": "Failed", "cancelled": "Cancelled"}
STEPS = {
    "POST /api/v1/jobs": "submit",
    "GET /api/v1/jobs": "find",
    "GET /api/v1/jobs/[^/]+": "poll",
    "GET /api/v1/jobs/[^/]+/results": "fetch",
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
    """One account with one pay-as-you-go instance and two QPUs."""

    profile = 'provider = "ibm"\njobs_per_minute = 60_000\n'
    redirect = staticmethod(ibm_redirect.redirect)

    def __init__(self):
        super().__init__()
        self.devices = {d.name: d for d in (Device("ibm_busy", 40), Device("ibm_quiet", 3))}
        self.sessions = {}
        self.jobs_per_minute = 60_000
        self.slowdown = 1.0
        """Real time on the QPU, as a multiple of the published estimate."""
        self.lost_shots = 0
        self.clock = datetime.now(UTC)
        """When every job is said to have finished."""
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
            "PYTHONPATH": str(Path(__file__).parent / "ibm_site"),
        }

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
        routes = {
            "POST /v3/resources/search": self._search,
            "GET /catalog/.+": self._plan,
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
        fields = {"name": "research", "service_plan_unique_id": "plan", "tags": []}
        return {"items": [{"crn": INSTANCE, "doc": {"extensions": {"backends": "ANY"}}, **fields}]}

    def _plan(self, call):
        name = {"en": {"display_name": "Pay-as-you-go"}}
        return {"overview_ui": name, "metadata": {"pricing": {"type": "paygo"}}}

    def _usage(self, call):
        return {"usage_limit_reached": self.outage == "quota"}

    def _backends(self, call):
        status = {"name": "offline" if self.outage == "offline" else "online"}
        devices = [
            {"name": d.name, "status": status, "qubits": QUBITS, "queue_length": d.queue_length}
            for d in self.devices.values()
        ]
        return {"devices": devices}

    def _describe(self, call, name, document):
        device = self.devices[name]
        if document == "status":
            online = self.outage != "offline"
            status = "active" if online else "maintenance"
            return {"state": online, "status": status, "length_queue": device.queue_length}
        return getattr(device, document)()

    def _submit(self, call):
        if self.outage == "quota":
            return error(409, "The instance has reached its usage limit.")
        if sum(time.time() - then < 60 for then in self._accepted) >= self.jobs_per_minute:
            return error(429, "Too many submissions.")
        if len(call.body) > 30e6:
            return error(413, "The upload is too large.")
        payload = json.loads(call.body, cls=RuntimeDecoder)
        if cause := self._objection(payload):
            return error(400, cause)
        self._accepted.append(time.time())
        job = self.enqueue(f"job{len(self.jobs):04}", payload["tags"][0], payload)
        return {"id": job.id, "backend": payload["backend"]}

    def _objection(self, payload):
        pubs, session = read_pubs(payload), self.sessions.get(payload.get("session_id"))
        objections = {
            "The device is offline.": self.outage == "offline",
            "Too many executions.": sum(len(rows) * shots for _, rows, shots in pubs) > 10**7,
            "PUBs differ in shots.": len({shots for *_, shots in pubs}) > 1,
            "Too many tags.": len(payload["tags"]) > 5,
            "The session is closed.": session and not session["accepting_jobs"],
            "A circuit is not ISA.": not all(
                self.devices[payload["backend"]].accepts(circuit) for circuit, *_ in pubs
            ),
        }
        return next((cause for cause, holds in objections.items() if holds), None)

    def _find(self, call):
        tags = set(call.query["tags"])
        jobs = [self._record(job) for job in self.jobs.values() if tags <= {*job.payload["tags"]}]
        return {"jobs": jobs if "sort" in call.query else jobs[::-1], "count": len(jobs)}

    def _record(self, job):
        state = {"status": STATES[job.state]}
        if job.state == "failed":
            state |= {"reason": "The control electronics failed.", "reason_code": 9999}
        elif job.state == "cancelled" and job.bill.qpu_seconds:
            state |= {"reason": "Ran too long.", "reason_code": 1305}
        echoed = {name: job.payload.get(name) for name in ("backend", "tags", "session_id")}
        return {"id": job.id, "state": state, "program": {"id": "sampler"}, **echoed}

    def _job(self, call, job_id, part):
        job = self.jobs.get(job_id)
        if job is None:
            return error(404, "No such job.")
        if part == "results":
            return Reply(200, job.result) if job.result else Reply(204)
        if part == "metrics":
            usage = {"quantum_seconds": job.bill.qpu_seconds}
            return {"usage": usage, "timestamps": {"finished": self.clock.isoformat()}}
        if part == "cancel":
            if job.state != "queued":
                return error(409, "The job has ended.")
            self.cancel(job)
            return Reply(204)
        self.poll(job)
        return self._record(job)

    def _open_session(self, call):
        name = f"session{len(self.sessions)}"
        self.sessions[name] = {"id": name, "accepting_jobs": True, **json.loads(call.body)}
        return self.sessions[name]

    def _session(self, call, name):
        session = self.sessions[name]
        session.update(json.loads(call.body or "{}"))
        return session | {"state": "open" if session["accepting_jobs"] else "closed"}

    def execute(self, job):
        device, pubs = self.devices[job.payload["backend"]], read_pubs(job.payload)
        pubs = [(circuit, rows, shots - self.lost_shots) for circuit, rows, shots in pubs]
        executions = sum(len(rows) * shots for _, rows, shots in pubs)
        seconds = self.slowdown * (2 + executions * (device.rep_delay + 100e-6))
        limit = job.payload.get("cost", 3 * 3600)
        if seconds > limit:
            job.state, job.bill = "cancelled", Usage(0, 0, 1, limit, 1.6 * limit)
            return
        results = [device.sample(*pub, self._rng) for pub in pubs]
        job.result = json.dumps(PrimitiveResult(results, {"version": 2}), cls=RuntimeEncoder)
        circuits = sum(len(rows) for _, rows, _ in pubs)
        job.bill = Usage(executions, circuits, 1, seconds, 1.6 * seconds)
