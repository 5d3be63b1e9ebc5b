"""Amazon Braket, with the parts of S3 and STS that its SDK uses, on loopback."""

import json
import re
import time
from collections import Counter, deque
from datetime import UTC, datetime, timedelta

import numpy as np

from bvqpco_hw.backends.usage import Usage
from tests.support import braket_devices as devices
from tests.support.braket_qasm import Invalid
from tests.support.braket_tasks import is_set, programs_of, set_files, validate
from tests.support.stand_in import Reply, StandIn

ACCOUNT = "123456789012"
_TASK_FEE = 0.30
_RATES = {"submit": (20, 40), "find": (5, 50), "poll": (100, 500), "cancel": (2, 20)}
_RATES["describe"] = (5, 50)
"""The documented quotas: calls a second, and the burst."""
_SIMULATOR_TASKS = 35
_SIMULATOR_REGIONS = ("us-east-1", "us-west-1", "us-west-2", "eu-west-2")
_STATES = {"queued": "QUEUED", "done": "COMPLETED", "failed": "FAILED", "cancelled": "CANCELLED"}


class BraketStandIn(StandIn):
    """One of `braket_devices`. Tests may also set:

    losses: for each of the next tasks, which executables fail while the rest run.
    failure: the failureMetadata of those executables, and the reason of a task that fails whole.
    status, status_reason: what GetDevice says; `outage = "offline"` overrides it.
    too_late: the tasks that run although a cancellation was accepted.
    forgotten: the tasks whose record has been dropped, as all are after 90 days.
    forbidden: beginnings of "bucket/key" that S3 refuses to read.
    spending_limit: the dollars that the account allows on the device.
    spending_period: the days from now at which that limit begins and ends.
    reservations: the ARNs of the account's reservations that have yet to end.
    arn, document: the device's.
    account: whose the credentials are.
    clock: the seconds by which the rates are limited; `ago`, a timedelta, dates what happens.
    page: the most tasks in one page of a search.
    write_bits: how a result gives each shot's bits.
    silent: the qubits that read at random.
    readout_error: the chance of reading a 1 as a 0.
    simulator_seconds: how long a simulator's task takes.
    """

    secrets = (
        "ASIASTANDINACCESSKEY",
        "stand-in/secret+access/key",
        "StandInSessionToken0123456789",
    )

    def __init__(self, kind="iqm", lattice=None):
        super().__init__()
        self.kind, self.arn = kind, devices.ARNS[kind]
        self.profile = devices.profile_text(kind, lattice)
        self.document = devices.document(kind, lattice)
        self.buckets = {"amazon-braket-tests": {}}
        self.losses = deque()
        self.failure = {"failureReason": "The device lost its calibration", "retryable": True}
        self.status, self.status_reason = "ONLINE", None
        self.too_late, self.forgotten, self.forbidden, self.silent = set(), set(), set(), set()
        self.spending_limit, self.spending_period = None, (-1, 1)
        self.reservations, self.regions = set(), set()
        self.account = ACCOUNT
        self.clock, self.ago = time.monotonic, timedelta()
        self.page = 100
        self.write_bits = list
        self.asked_to_cancel = set()
        self.calls, self.throttled = Counter(), Counter()
        self.most_in_flight = 0
        self._allowances, self._cancelling, self._ended = {}, set(), {}
        self.readout_error = 0.0
        self.simulator_seconds = 0.02
        self._rng = np.random.default_rng(0)

    @property
    def environment(self):
        names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
        keys = dict(zip(names, self.secrets, strict=True))
        return keys | {"AWS_ENDPOINT_URL": self.url, "AWS_EC2_METADATA_DISABLED": "true"}

    def step_of(self, call):
        if call.method == "POST":
            return {"/quantum-task": "submit", "/quantum-tasks": "find"}.get(call.path)
        if call.path.startswith("/quantum-task/"):
            return "poll" if call.method == "GET" else "cancel"
        if call.path.startswith("/device/"):
            return "describe"
        return "fetch" if call.method == "GET" and "/task-" in call.path else None

    def finish(self, job):
        """Run one task ahead of the queue."""
        self._end(job)

    def damage(self, job, content=None):
        """Cut a finished task's last file of measurements short, or replace it. Give a repair."""
        bucket = self.buckets[job.payload["outputS3Bucket"]]
        *_, key = (k for k in bucket if k.startswith(f"{_folder(job)}/") and "measure" in bucket[k])
        whole = bucket[key]
        bucket[key] = whole[: len(whole) // 2] if content is None else content
        return lambda: bucket.update({key: whole})

    def recalibrate(self, *, dead=(), absent=()):
        """Publish new figures, with some couplers marked as Rigetti marks them, or left out."""
        couplers = self.document["standardized"]["twoQubitProperties"]
        for name in list(couplers):
            pair = set(map(int, name.split("-")))
            if pair in map(set, dead):
                couplers[name]["twoQubitGateFidelity"][0]["fidelity"] = 0.5
            if pair in map(set, absent):
                del couplers[name]
        self.document["service"]["updatedAt"] = self._now().isoformat()

    def refuse(self, status):
        return _error(429, "ThrottlingException", "Slow down") if status == 429 else Reply(status)

    def answer(self, call):
        step = self.step_of(call)
        token = call.headers.get("X-Amz-Security-Token")
        if self.outage == "expired" or token != self.secrets[2]:
            # AWS quotes the signed request in some refusals.
            words = f"Expired or invalid: {token} {call.headers.get('Authorization')}"
            if call.path.startswith("/amazon-braket-"):
                return _s3_error(400, "ExpiredToken", words)
            if call.path == "/":
                return Reply(
                    403,
                    f"<ErrorResponse>{_s3_error(403, 'ExpiredToken', words).body}</ErrorResponse>",
                )
            return _error(403, "ExpiredTokenException", words)
        self.calls[step] += 1
        if step in _RATES and not self._allow(step):
            self.throttled[step] += 1
            return self.refuse(429)
        root, _, name = call.path[1:].partition("/")
        if step in _RATES:
            region = call.headers["Authorization"].split("/")[2]
            self.regions.add(region)
            if region not in (
                _SIMULATOR_REGIONS if ":::" in self.arn else [self.arn.split(":")[3]]
            ):
                return _error(404, "ResourceNotFoundException", "The resource was not found")
        if root == "spending-limits":
            return Reply(200, {"spendingLimits": self._spending_limits()})
        if step == "submit":
            return self._create(json.loads(call.body))
        if step == "find":
            return self._search(json.loads(call.body))
        if root == "device":
            return self._describe_device(name, call.headers["User-Agent"])
        if root == "quantum-task":
            return self._task_call(call.method, name.removesuffix("/cancel"))
        return self._storage_call(call.method, root, name, call.body)

    def execute(self, job):
        request, programs = job.payload, programs_of(job.payload)
        circuits = sum(len(rows) for _, rows in programs)
        lost = self.losses.popleft() if self.losses else ()
        shots = request["shots"] // circuits
        numbers = iter(range(circuits))
        results = [
            [None if next(numbers) in lost else self._sample(qasm, row, shots) for row in rows]
            for qasm, rows in programs
        ]
        ran = sum(result is not None for program in results for result in program)
        if ran < circuits:
            job.state = "failed"
        if self.kind == "simulator":
            usd = max(self.simulator_seconds, 3) * devices.PRICES[self.kind] / 60
        else:
            usd = self._price(request | {"shots": ran * shots})
        if ran:
            job.bill = Usage(ran * shots, ran, 1, 0.0, usd)
            metadata = {"id": job.id, "endedAt": self._now().isoformat()}
            if is_set(request):
                files = set_files(results, self.failure, metadata)
            else:
                files = self._task_files(results[0][0] | {"taskMetadata": metadata})
            bucket = self.buckets[request["outputS3Bucket"]]
            bucket.update({f"{_folder(job)}/{path}": json.dumps(f) for path, f in files.items()})

    def _end(self, job):
        if job.state == "queued":
            self._ended[job.id] = self._now()
        super()._end(job)

    def _now(self):
        return datetime.now(UTC) - self.ago

    def _allow(self, step):
        """A bucket of tokens, which refills at the rate and holds the burst."""
        (rate, burst), now = _RATES[step], self.clock()
        tokens, then = self._allowances.get(step, (burst, now))
        tokens = round(min(tokens + rate * abs(now - then), burst), 9)
        self._allowances[step] = (tokens - (tokens >= 1), now)
        return tokens >= 1

    def _spending_limits(self):
        if self.spending_limit is None:
            return []
        queued = (job.payload for job in self.jobs.values() if job.state == "queued")
        amounts = {"spendingLimit": self.spending_limit, "totalSpend": self.billed.usd}
        amounts["queuedSpend"] = sum(map(self._price, queued))
        start, end = (time.time() + 86_400 * days for days in self.spending_period)
        period = {"timePeriod": {"startAt": start, "endAt": end}}
        return [period | {name: f"{usd:.2f}" for name, usd in amounts.items()}]

    def _price(self, request):
        if request.get("associations"):
            return 0.0
        return _TASK_FEE + request["shots"] * self.document["service"]["deviceCost"]["price"]

    def _sample(self, qasm, inputs, shots):
        bits = qasm.sample(inputs, shots, self._rng)
        for column in np.flatnonzero(np.isin(sorted(qasm.measured), list(self.silent))):
            bits[:, column] = self._rng.integers(2, size=shots)
        bits &= self._rng.random(bits.shape) >= self.readout_error
        result = {"measuredQubits": sorted(qasm.measured)}
        if self.kind != "ionq":
            return result | {"measurements": list(map(self.write_bits, bits.tolist()))}
        counts = Counter("".join(map(str, row)) for row in bits.tolist())
        return result | {"measurementProbabilities": {k: n / shots for k, n in counts.items()}}

    def _task_files(self, result):
        timing = {"simulatorMetadata": {"executionDuration": round(self.simulator_seconds * 1000)}}
        extra = {"additionalMetadata": timing if self.kind == "simulator" else {}}
        return {
            "results.json": devices.header("task_result.gate_model_task_result") | result | extra
        }

    def _describe_device(self, arn, agent):
        if arn != self.arn:
            return _error(404, "ResourceNotFoundException", f"No device {arn}")
        document = self.document
        if not re.search(r"BraketSchemas/1\.([89]|\d\d)", agent):
            document = document | {"action": {}}
        queued = sum(job.state == "queued" for job in self.jobs.values())
        queue = {
            "queue": "QUANTUM_TASKS_QUEUE",
            "queuePriority": "Normal",
            "queueSize": f"{queued}",
        }
        device = {
            "deviceStatus": "OFFLINE" if self.outage == "offline" else self.status,
            "deviceStatusReason": self.status_reason,
            "deviceCapabilities": json.dumps(document),
            "deviceQueueInfo": [queue],
        }
        return Reply(200, device)

    def _create(self, request):
        for job in self.jobs.values():
            if job.key == request["clientToken"] and self.account in job.id:
                if any(job.payload[name] != value for name, value in request.items()):
                    return _error(400, "ValidationException", "The token was used for another task")
                return Reply(201, {"quantumTaskArn": job.id})
        if self.outage == "offline" or self.status == "OFFLINE":
            return _error(424, "DeviceOfflineException", "The device is offline")
        if self.status == "RETIRED":
            return _error(410, "DeviceRetiredException", "The device is retired")
        in_flight = 1 + sum(job.state == "queued" for job in self.jobs.values())
        if self.kind == "simulator" and in_flight > _SIMULATOR_TASKS:
            return _error(402, "ServiceQuotaExceededException", "Too many concurrent tasks")
        reservations = {association["arn"] for association in request.get("associations", ())}
        if reservations - self.reservations:
            return _error(400, "ValidationException", "The reservation is not valid or has ended")
        for limit in () if reservations else self._spending_limits():
            if not limit["timePeriod"]["startAt"] <= time.time() <= limit["timePeriod"]["endAt"]:
                return _error(400, "ValidationException", "Outside the spending limit's period")
            used = float(limit["totalSpend"]) + float(limit["queuedSpend"])
            if used + self._price(request) > self.spending_limit:
                return _error(400, "ValidationException", "The task exceeds the spending limit")
        if self.outage == "quota":
            return _error(402, "ServiceQuotaExceededException", "The quota of tasks is used up")
        try:
            validate(request, self.document, self.buckets)
        except Invalid as error:
            return _error(400, "ValidationException", str(error))
        self.most_in_flight = max(self.most_in_flight, in_flight)
        arn = f"arn:aws:braket:us-east-1:{self.account}:quantum-task/task-{len(self.jobs)}"
        self.enqueue(arn, request["clientToken"], request | {"createdAt": datetime.now(UTC)})
        return Reply(201, {"quantumTaskArn": arn})

    def _search(self, request):
        filters = {(f["name"], f["operator"]): f["values"][0] for f in request["filters"]}
        device = filters.pop(("deviceArn", "EQUAL"))
        since = datetime.fromisoformat(filters.pop(("createdAt", "GTE")))
        if filters:
            return _error(400, "ValidationException", "Unknown filter")
        tasks = [
            self._summary(job)
            for job in reversed(self.jobs.values())
            if job.payload["deviceArn"] == device and job.payload["createdAt"] >= since
            if self._is_known(job.id)
        ]
        start = int(request.get("nextToken", 0))
        end = start + min(self.page, request.get("maxResults", 100))
        more = {"nextToken": str(end)} if end < len(tasks) else {}
        return Reply(200, {"quantumTasks": tasks[start:end], **more})

    def _is_known(self, arn):
        return arn in self.jobs and arn not in self.forgotten and self.account in arn

    def _task_call(self, method, arn):
        if not self._is_known(arn):
            return _error(404, "ResourceNotFoundException", f"No task {arn}")
        job = self.jobs[arn]
        if method == "PUT":
            if job.state != "queued":
                return _error(409, "ConflictException", "The task has ended")
            self.asked_to_cancel.add(arn)
            self._cancelling.add(arn)
            if arn not in self.too_late:
                self.cancel(job)
            return Reply(200, {"quantumTaskArn": arn, "cancellationStatus": "CANCELLING"})
        if arn in self._cancelling:
            self._cancelling.remove(arn)
            return Reply(200, self._summary(job) | {"status": "CANCELLING"})
        self.poll(job)
        queued = [other for other in self.jobs.values() if other.state == "queued"]
        position = str(queued.index(job) + 1) if job.state == "queued" else "None"
        action = devices.PROGRAM_SET if is_set(job.payload) else devices.PROGRAM
        task = {"queueInfo": {"position": position}, "actionMetadata": {"actionType": action}}
        if "associations" in job.payload:
            task["associations"] = job.payload["associations"]
        if job.state != "queued":
            ended = self._ended.setdefault(arn, self._now())
            task |= {"numSuccessfulShots": job.bill.shots, "endedAt": ended.isoformat()}
        if job.state == "failed":
            task["failureReason"] = (
                "Some executables failed" if job.bill.shots else self.failure["failureReason"]
            )
        return Reply(200, self._summary(job) | task)

    def _summary(self, job):
        kept = ("deviceArn", "shots", "outputS3Bucket", "tags")
        return {name: job.payload[name] for name in kept} | {
            "quantumTaskArn": job.id,
            "status": _STATES[job.state],
            "createdAt": job.payload["createdAt"].isoformat(),
            "outputS3Directory": _folder(job),
        }

    def _storage_call(self, method, bucket, key, body):
        if method == "POST":
            identity = f"<GetCallerIdentityResult><Account>{self.account}</Account>"
            return Reply(200, f"<Response>{identity}</GetCallerIdentityResult></Response>")
        if method == "PUT" and not key:
            self.buckets.setdefault(bucket, {})
            return Reply(200)
        if bucket not in self.buckets:
            return _s3_error(404, "NoSuchBucket", "The specified bucket does not exist.")
        if method == "PUT":
            self.buckets[bucket][key] = body
            return Reply(200)
        if f"{bucket}/{key}".startswith(tuple(self.forbidden)):
            return _s3_error(403, "AccessDenied", "Access Denied")
        if key not in self.buckets[bucket]:
            return _s3_error(404, "NoSuchKey", "The specified key does not exist.")
        return Reply(200, self.buckets[bucket][key])


def _folder(job):
    return f"{job.payload['outputS3KeyPrefix']}/{job.id.rpartition('/')[2]}"


def _error(status, code, message):
    return Reply(status, {"message": message}, {"x-amzn-ErrorType": code})


def _s3_error(status, code, message):
    return Reply(status, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>")
