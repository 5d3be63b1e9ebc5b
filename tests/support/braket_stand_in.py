"""Amazon Braket, with the parts of S3 and STS that its SDK uses, on loopback."""

import json
from collections import Counter, deque
from datetime import UTC, datetime

import numpy as np

from bvqpco_hw.backends.usage import Usage
from tests.support import braket_devices as devices
from tests.support.braket_qasm import Invalid, Qasm
from tests.support.stand_in import Reply, StandIn

ACCOUNT = "123456789012"
_TASK_FEE = 0.30
_PAGE = 7
"""Tasks in one page of a search: few, so that paging is exercised."""
_STATES = {"queued": "QUEUED", "done": "COMPLETED", "failed": "FAILED", "cancelled": "CANCELLED"}


class BraketStandIn(StandIn):
    """One of `braket_devices`. Tests may also set:

    losses: for each of the next tasks, which executables fail while the rest run.
    readout_error: the chance of reading a 1 as a 0.
    simulator_seconds: how long a simulator's task takes.
    """

    secrets = (
        "ASIASTANDINACCESSKEY",
        "stand-in/secret+access/key",
        "StandInSessionToken0123456789",
    )

    def __init__(self, kind="iqm"):
        super().__init__()
        self.kind = kind
        self.profile = devices.profile_text(kind)
        self.document = devices.document(kind)
        self.buckets = {"amazon-braket-tests": {}}
        self.losses = deque()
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
        if call.method == "GET" and not call.path.startswith("/device/"):
            return "poll" if call.path.startswith("/quantum-task/") else "fetch"
        return None

    def refuse(self, status):
        return _error(429, "ThrottlingException", "Slow down") if status == 429 else Reply(status)

    def answer(self, call):
        step = self.step_of(call)
        token = call.headers.get("X-Amz-Security-Token")
        if self.outage == "expired" or token != self.secrets[2]:
            # AWS quotes the signed request in some refusals.
            words = f"Expired or invalid: {token} {call.headers.get('Authorization')}"
            if step == "fetch":
                return _s3_error(400, "ExpiredToken", words)
            return _error(403, "ExpiredTokenException", words)
        root, _, name = call.path[1:].partition("/")
        if step == "submit":
            return self._create(json.loads(call.body))
        if step == "find":
            return self._search(json.loads(call.body))
        if root == "device":
            return self._describe_device(name)
        if root == "quantum-task":
            return self._task_call(call.method, name.removesuffix("/cancel"))
        return self._storage_call(call.method, root, name)

    def execute(self, job):
        request, programs = job.payload, _programs(job.payload)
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
            usd = _TASK_FEE + ran * shots * self.document["service"]["deviceCost"]["price"]
        if ran:
            job.bill = Usage(ran * shots, ran, 1, 0.0, usd)
            files = _set_files(results) if _is_set(request) else self._task_files(results[0][0])
            bucket = self.buckets[request["outputS3Bucket"]]
            bucket.update({f"{_folder(job)}/{path}": json.dumps(f) for path, f in files.items()})

    def _sample(self, qasm, inputs, shots):
        width = len(qasm.measured)
        chances = qasm.probabilities(inputs)
        outcomes = self._rng.choice(len(chances), shots, p=chances / chances.sum())
        bits = outcomes[:, None] >> np.arange(width)[::-1] & 1
        bits &= self._rng.random(bits.shape) >= self.readout_error
        result = {"measuredQubits": sorted(qasm.measured)}
        if self.kind != "ionq":
            return result | {"measurements": bits.tolist()}
        counts = Counter("".join(map(str, row)) for row in bits.tolist())
        return result | {"measurementProbabilities": {k: n / shots for k, n in counts.items()}}

    def _task_files(self, result):
        timing = {"simulatorMetadata": {"executionDuration": round(self.simulator_seconds * 1000)}}
        extra = {"additionalMetadata": timing if self.kind == "simulator" else {}}
        return {
            "results.json": devices.header("task_result.gate_model_task_result") | result | extra
        }

    def _describe_device(self, arn):
        if arn != devices.ARNS[self.kind]:
            return _error(404, "ResourceNotFoundException", f"No device {arn}")
        status = "OFFLINE" if self.outage == "offline" else "ONLINE"
        return Reply(200, {"deviceStatus": status, "deviceCapabilities": json.dumps(self.document)})

    def _create(self, request):
        for job in self.jobs.values():
            if job.key == request["clientToken"]:
                if any(job.payload[name] != value for name, value in request.items()):
                    return _error(400, "ValidationException", "The token was used for another task")
                return Reply(201, {"quantumTaskArn": job.id})
        if self.outage == "offline":
            return _error(424, "DeviceOfflineException", "The device is offline")
        if self.outage == "quota":
            return _error(402, "ServiceQuotaExceededException", "The quota of tasks is used up")
        try:
            self._validate(request)
        except Invalid as error:
            return _error(400, "ValidationException", str(error))
        arn = f"arn:aws:braket:us-east-1:{ACCOUNT}:quantum-task/task-{len(self.jobs)}"
        self.enqueue(arn, request["clientToken"], request | {"createdAt": datetime.now(UTC)})
        return Reply(201, {"quantumTaskArn": arn})

    def _validate(self, request):
        if request["outputS3Bucket"] not in self.buckets:
            raise Invalid("The caller cannot access the S3 bucket.")
        if len(request["action"]) > 5_000_000:
            raise Invalid("The action exceeds 5 MB.")
        programs = _programs(request)
        circuits = sum(len(rows) for _, rows in programs)
        if _is_set(request):
            limits = self.document["action"].get(devices.PROGRAM_SET)
            if not limits:
                raise Invalid("The device takes no program sets.")
            if circuits > limits["maximumExecutables"]:
                raise Invalid("Too many executables.")
            if request["shots"] > limits["maximumTotalShots"] or request["shots"] % circuits:
                raise Invalid("The shots are too many, or cannot be shared equally.")
        fewest, most = self.document["service"]["shotsRange"]
        if not fewest <= request["shots"] // circuits <= most:
            raise Invalid(f"Shots must be between {fewest} and {most}.")
        for qasm, rows in programs:
            qasm.check(self.document)
            if qasm.inputs != rows[0].keys():
                raise Invalid("The inputs are not those that the program declares.")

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
        ]
        start = int(request.get("nextToken", 0))
        more = {"nextToken": str(start + _PAGE)} if start + _PAGE < len(tasks) else {}
        return Reply(200, {"quantumTasks": tasks[start : start + _PAGE], **more})

    def _task_call(self, method, arn):
        if arn not in self.jobs:
            return _error(404, "ResourceNotFoundException", f"No task {arn}")
        job = self.jobs[arn]
        if method == "PUT":
            if job.state != "queued":
                return _error(409, "ConflictException", "The task has ended")
            self.cancel(job)
            return Reply(200, {"quantumTaskArn": arn, "cancellationStatus": "CANCELLING"})
        self.poll(job)
        queued = [other for other in self.jobs.values() if other.state == "queued"]
        position = str(queued.index(job) + 1) if job.state == "queued" else "None"
        task = {"numSuccessfulShots": job.bill.shots, "queueInfo": {"position": position}}
        if job.state == "failed":
            task["failureReason"] = "The device lost its calibration"
        return Reply(200, self._summary(job) | task)

    def _summary(self, job):
        kept = ("deviceArn", "shots", "outputS3Bucket", "tags")
        return {name: job.payload[name] for name in kept} | {
            "quantumTaskArn": job.id,
            "status": _STATES[job.state],
            "createdAt": job.payload["createdAt"].isoformat(),
            "outputS3Directory": _folder(job),
        }

    def _storage_call(self, method, bucket, key):
        if method == "POST":
            identity = f"<GetCallerIdentityResult><Account>{ACCOUNT}</Account>"
            return Reply(200, f"<Response>{identity}</GetCallerIdentityResult></Response>")
        if method == "PUT":
            self.buckets.setdefault(bucket, {})
            return Reply(200)
        if key not in self.buckets[bucket]:
            return _s3_error(404, "NoSuchKey", "The specified key does not exist.")
        return Reply(200, self.buckets[bucket][key])


def _is_set(request):
    return json.loads(request["action"])["braketSchemaHeader"]["name"] == devices.PROGRAM_SET


def _programs(request):
    """Each program of a task, with its rows of inputs."""
    action = json.loads(request["action"])
    if not _is_set(request):
        return [(Qasm(action["source"]), [action["inputs"] or {}])]
    programs = []
    for program in action["programs"]:
        inputs = program["inputs"] or {}
        rows = [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)]
        programs.append((Qasm(program["source"]), rows or [{}]))
    return programs


def _set_files(results):
    """A program set's results: an index, one more for each program, and a file per executable."""
    failure = {
        "failureMetadata": {"failureReason": "Lost", "retryable": True, "category": "DEVICE"}
    }
    files, indexes = {}, [f"programs/{number}/results.json" for number in range(len(results))]
    for index, program in zip(indexes, results, strict=True):
        names = [f"executables/{row}.json" for row in range(len(program))]
        files[index] = {"executableResults": names}
        for row, result in enumerate(program):
            path = index.replace("results.json", names[row])
            files[path] = {"inputsIndex": row} | (result or failure)
    return files | {"results.json": {"programResults": indexes}}


def _folder(job):
    return f"{job.payload['outputS3KeyPrefix']}/{job.id.rpartition('/')[2]}"


def _error(status, code, message):
    return Reply(status, {"message": message}, {"x-amzn-ErrorType": code})


def _s3_error(status, code, message):
    return Reply(status, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>")
