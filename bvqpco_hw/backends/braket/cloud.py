"""Braket's QPUs and on-demand simulators."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from braket.ir import openqasm
from scipy.sparse import csr_array

from bvqpco_hw.backends.account import Finding, Payer
from bvqpco_hw.backends.braket.aws.device import Description
from bvqpco_hw.backends.braket.aws.editions import Editions, errors_when_run
from bvqpco_hw.backends.braket.aws.results import Malformed, TaskOutput
from bvqpco_hw.backends.braket.aws.service import Refused, Service
from bvqpco_hw.backends.braket.aws.storage import Storage
from bvqpco_hw.backends.braket.aws.tasks import Tasks
from bvqpco_hw.backends.braket.backend import BraketBackend
from bvqpco_hw.backends.braket.capabilities import Chip, stated_figures
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.contract import (
    DeviceUnavailable,
    Job,
    JobRejected,
    JobResult,
    JobStatus,
    Opening,
)
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.estimators.counts import table_of_rows

_SIMULATOR_TASKS = 35
"""The lowest that AWS has documented for SV1 and DM1 in any region."""
# How old the capability document may be, in seconds, for a submission and during a wait.
_FRESH_TO_SUBMIT = 5
_FRESH_TO_WAIT = 60


class CloudBackend(BraketBackend):
    """A device in the user's AWS account. Offline, it only compiles, packs and prices."""

    submit_interval = 0.05
    cancel_burst = 20
    cancel_interval = 0.5
    idempotent = True

    def __init__(self, profile: BraketProfile, opening: Opening) -> None:
        state, self._offline = opening.state, opening.offline
        self._arn = str(profile.arn)
        self._region, self._account = state.get("region", profile.region), state.get("account")
        self._device, self._waited = Description(self.name), False
        self._tried: dict[str, float] = {}
        self._usd_left: float | None = None
        self._editions = Editions(state.get("edition"))
        self.max_in_flight = profile.max_tasks or (None if profile.qpu else _SIMULATOR_TASKS)
        if not self._offline:
            self._connect(profile, state)
        super().__init__(profile, opening, self._device.document)
        self._note_edition()

    @property
    def name(self) -> str:
        return self._arn.rpartition("/")[2]

    def state(self) -> dict[str, Any]:
        state = super().state() | {"region": self._region}
        if self._offline:
            return state
        return state | {
            "account": self._account,
            "folders": list(self._tasks.folders),
            "figures": self._stated,
            "edition": self._editions.latest,
        }

    def payer(self) -> Payer | None:
        if self._offline:
            return None
        if self.profile.qpu and not self.profile.reservation and self._is_due("spending limit"):
            # Braket enforces the limit itself, so a run does not depend on reading it.
            with suppress(BvqpcoError):
                limit = self._service.spending_limit()
                self._usd_left = limit.usd_now if limit else None
        return Payer(f"AWS account {self._service.account}", usd_left=self._usd_left)

    def queue_length(self) -> int | None:
        size = (self._device.queue_size or "").lstrip(">")
        return int(size) if size.isdigit() and not self.profile.reservation else None

    def capabilities(self) -> dict[str, Any] | None:
        return self._device.document or None

    def check(self) -> list[Finding]:
        looks: dict[str, Callable[[], str]] = {
            "credentials": self._check_account,
            "quota": self._describe_quota,
            "device": self._check_device,
            "windows": lambda: self._device.windows(),
            "results": self._storage.inspect,
        }
        findings = []
        for subject, look in looks.items():
            try:
                findings.append(Finding(subject, True, look()))
            except BvqpcoError as fault:
                findings.append(Finding(subject, False, str(fault)))
        return findings

    def check_ready(self) -> None:
        self._check_account()
        self._refresh(0 if self._waited else _FRESH_TO_SUBMIT)
        self._waited = True  # A refusal is not repeated without looking again.
        self._check_in_service()
        self._waited = False
        self._storage.prepare()

    def submit(self, job: Job) -> str:
        shots = sum(int(request.shots.sum()) for request in job.requests)
        return self._tasks.create(
            job.key, self._action(job.requests), shots, self.profile.reservation
        )

    def find(self, job: Job) -> list[str]:
        return self.find_all([job])[0]

    def find_all(self, jobs: Sequence[Job]) -> list[list[str]]:
        found = self._service.find_tasks(min(job.created for job in jobs)) if jobs else {}
        return [found.get(job.key, []) for job in jobs]

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        notes, self._waited = notes or {}, True
        task = self._tasks.look_up(job_id, notes)
        status, kept = self._tasks.status(task), dict[str, Any](folder=task.folder)
        if self.profile.qpu:
            if self._is_due("device"):
                with suppress(BvqpcoError):
                    self._refresh(_FRESH_TO_SUBMIT)
            kept["edition"] = self._editions.at(task.ended, notes.get("edition"))
        delay = self._device.delay() if status.state == "queued" else ""
        if task.reserved:
            kept["reserved"] = True
            delay = "it runs in its reservation" if status.state == "queued" else ""
        return replace(status, detail="; ".join(filter(None, [status.detail, delay])), notes=kept)

    def fetch(self, job_id: str, job: Job) -> JobResult:
        notes, requests = job.notes.get(job_id, {}), job.requests
        task = self._tasks.look_up(job_id, notes)
        output = self._tasks.output(task)
        with task.reading():
            counts, shots = self._count(output, requests)
            unexplained = sum(len(r.shots) for r in requests) - len(output.executables)
            if task.status == "COMPLETED" and task.whole and unexplained and not output.failures:
                raise Malformed("lacks measurements that were paid for")
        edition = self._editions.at(task.ended, notes.get("edition"))
        figures, price = None, self.figures.usd_per_shot
        if edition:
            typical = Chip(self.figures, {}).errors(self.chains)
            figures = errors_when_run(edition, task.ended, self.chains, typical)
            price = edition["usd_per_shot"]
        usage = Usage(jobs=1)
        if shots := max(shots, task.shots_run):
            circuits, samples = len(output.executables), sum(int(c.sum()) for c in counts)
            seconds = output.seconds or circuits * self.figures.seconds_per_circuit
            usd = 0.0 if task.reserved else self.charge(shots, seconds, price)
            usage = Usage(shots, circuits, 1, usd=usd, samples=samples)
        return JobResult(counts, usage, not task.lost, figures, task.ended)

    def cancel(self, job_id: str) -> None:
        self._service.cancel_task(job_id)

    def _connect(self, profile: BraketProfile, state: Mapping[str, Any]) -> None:
        self._service = Service(self._arn, self._region)
        self._region = self._service.region
        self._storage = Storage(self._service, profile.s3_uri)
        self._tasks = Tasks(self._service, self._storage, state.get("folders", ()))
        # Collecting and cancelling need no description of the device.
        with suppress(*[BvqpcoError] if state else []):
            self._device = self._describe(profile)
        if not state:
            self._account = self._service.account
            if not self._device.document:
                self._device.check_open()

    def _describe(self, profile: BraketProfile) -> Description:
        """Ask for the device. A document that cannot be read stops submissions and nothing else."""
        return Description(self.name, self._service.describe_device()).if_readable(profile)

    def _is_due(self, subject: str) -> bool:
        """Space out the calls that a run can do without, whether or not they succeed."""
        due = time.monotonic() - self._tried.get(subject, -math.inf) > _FRESH_TO_WAIT
        if due:
            self._tried[subject] = time.monotonic()
        return due

    def _refresh(self, max_age: float) -> None:
        """Read the device again: its status changes by the hour, and its figures daily."""
        if self._device.age < max_age:
            return
        self._device = self._describe(self.profile)
        if document := self._device.document:
            self._take_figures(stated_figures(self.profile, document))
            self._chip = Chip(self.figures, document)
            self._place(self.chains)
            self._note_edition()

    def _note_edition(self) -> None:
        if self.profile.qpu and self._device.document:
            self._editions.add(self.errors, self.figures.usd_per_shot, self._device.dated)

    def _check_account(self) -> str:
        """Another account would pay without consent, and could not see the tasks in flight."""
        account = self._service.account
        self._account = self._account or account
        if account != self._account:
            raise DeviceUnavailable(
                f"This run belongs to AWS account {self._account}, and the credentials to "
                f"{account}. Choose the right ones with AWS_PROFILE, then resume."
            )
        holder = (self.profile.reservation or "").split(":")[4:5]
        if holder and holder != [account]:
            raise DeviceUnavailable(
                f"The reservation belongs to AWS account {holder[0]}, and the credentials to "
                f"{account}. Choose the right ones with AWS_PROFILE."
            )
        return f"AWS accepts them, for account {account} in {self._region}."

    def _check_in_service(self) -> None:
        self._device.check_open()
        if not self._working:
            which = "each of the chains" if len(self.chains) > 1 else "the qubits"
            raise DeviceUnavailable(
                f"Some of {which} {', '.join(str(list(chain)) for chain in self.chains)} of "
                f"{self.name}, or their couplers, are out of service. Resume after the device's "
                "next calibration, or start anew."
            )

    def _check_device(self) -> str:
        self._refresh(_FRESH_TO_SUBMIT)
        self._check_in_service()
        return self._device.summary()

    def _describe_quota(self) -> str:
        if not self.profile.qpu:
            return f"At most {self.max_in_flight} tasks are sent at once."
        if self.profile.reservation:
            return "Tasks carry the reservation, so they cost nothing more and no limit applies."
        try:
            limit = self._service.spending_limit()
        except (Refused, JobRejected):
            return "Unknown: these credentials may not read spending limits."
        if limit is None:
            return "AWS has no spending limit on this device."
        if not limit.in_period:
            raise DeviceUnavailable(
                f"The spending limit on {self.name} runs from {limit.start:%Y-%m-%d %H:%M} to "
                f"{limit.end:%Y-%m-%d %H:%M} UTC, and Braket refuses every task outside that. "
                "Change its period in the Braket console."
            )
        left = limit.usd_left
        if left < self.charge(self.min_shots, 0, self.figures.usd_per_shot):
            raise DeviceUnavailable(
                f"The spending limit on {self.name} leaves ${left:,.2f}, too little for any task. "
                "Raise it in the Braket console."
            )
        return f"The spending limit on this device leaves ${left:,.2f}."

    def _count(
        self, output: TaskOutput, requests: Sequence[Request]
    ) -> tuple[list[csr_array], int]:
        """Give each request's table of counts, and the shots that they came from."""
        programs, copies = self._split(requests), len(self.chains)
        found: list[dict[tuple[int, int], Any]] = [{} for _ in requests]
        shots = 0
        for (number, offset), result in output.executables.items():
            index, rows = programs[number]
            request, row = requests[index], rows[offset]
            wires = self.native(request).measured
            measured = [[chain[wire] for wire in wires] for chain in self.chains]
            by_chain = result.count(measured, request.shots[row])
            found[index] |= {(row, chain): own for chain, own in by_chain.items()}
            shots += max(int(amounts.sum()) for _, amounts in by_chain.values())
        counts = [
            table_of_rows(own, (len(request.shots), copies, request.template.outcomes))
            for own, request in zip(found, requests, strict=True)
        ]
        return counts, shots

    def _split(self, requests: Sequence[Request]) -> list[tuple[int, list[int]]]:
        """List each program's request and rows. A program without inputs runs only once."""
        programs = []
        for index, request in enumerate(requests):
            rows = list(range(len(request.shots)))
            groups = [rows] if self.native(request).input_names else [[row] for row in rows]
            programs += [(index, group) for group in groups]
        return programs

    def _action(self, requests: Sequence[Request]) -> str:
        """Write the task: a program set, unless it holds a single circuit."""
        single = sum(len(request.shots) for request in requests) == 1
        programs = []
        for index, rows in self._split(requests):
            program = self.program(requests[index])
            columns = program.native.inputs(requests[index])
            inputs = {name: c[0 if single else rows].tolist() for name, c in columns.items()}
            programs.append(openqasm.Program.construct(source=program.source, inputs=inputs))
        return (programs[0] if single else openqasm.ProgramSet(programs=programs)).json()
