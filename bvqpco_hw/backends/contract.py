"""The contract between the runner and every device: a QPU is a queue, not a function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from bvqpco_hw.backends.account import Finding, Payer
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import BvqpcoError

FoldOrder = Callable[[Sequence[tuple[int, ...]], int], list[tuple[int, bool]]]
"""Given each native gate's qubits and an odd factor, list the folded circuit's gates as
(index of the original gate, whether it is inverted)."""


class DeviceUnavailable(BvqpcoError):
    """Expired credentials, an offline device, an exhausted quota or no connection.

    The campaign pauses. The message says why and what to do, and holds no credential.
    """


class TransientError(BvqpcoError):
    """A call that may work if repeated. After a submit, the job may or may not exist."""


class JobRejected(BvqpcoError):
    """The service refused a job as invalid; submitting it again would not help."""


DEVICE_FAULTS = (DeviceUnavailable, TransientError, JobRejected)


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows of one request that go into one job. A row may recur, in one piece or in several."""

    request: int
    rows: np.ndarray
    shots: np.ndarray


@dataclass(frozen=True, eq=False)
class Job:
    """One submission."""

    key: str
    """Unique across campaigns and retries; letters, digits and hyphens, at most 64."""
    requests: Sequence[Request]
    seed: int
    """Fixes a simulator's draws."""
    created: float
    """When the ledger recorded it, in Unix time; no search needs to look further back."""
    max_qpu_seconds: float | None = None
    """What the budget and the quota leave for this job, for a service that can enforce a cap."""
    notes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """For each of the job's ids, all the `JobStatus.notes` seen so far."""
    markup: float = 1.0
    """How many times its price the run's earlier bills suggest that it will take."""


@dataclass(frozen=True)
class JobStatus:
    """Where a job is."""

    state: Literal["queued", "running", "done", "failed", "cancelled"]
    detail: str = ""
    """Queue position or the cause of a failure, for people."""
    retry: bool = True
    """False if buying the job again needs consent: its failure would recur, or it was cancelled
    on the vendor's site."""
    notes: Mapping[str, Any] = field(default_factory=dict)
    """JSON to keep in the ledger, such as where the result will be. Never a credential."""


@dataclass(frozen=True, eq=False)
class JobResult:
    """What an ended job returned and cost."""

    counts: list[Any]
    """One count table of shape (rows, chains * outcomes) per request (`estimators/counts.py`). A
    row that did not run is empty, and so are the columns of a chain that was left out. A simulator
    that has the table as a dense array may return that."""
    usage: Usage
    settled: bool = True
    """False if the service has yet to say what the job cost. The runner then counts it at its
    `Backend.cap` until `Backend.settle` knows."""
    figures: DeviceErrors | None = None
    """A QPU's own error figures for the qubits in use, as they were when the job ran."""
    ended: float | None = None
    """When the service says that the job ended, in Unix time."""
    truncation: float = 0.0
    """A bound on the total variation distance between the distribution that a simulator drew any
    row's counts from, and the exact one of its noise."""
    session: str | None = None
    """The id of the session that is billed in the job's place, by `Backend.session_usage`."""


@dataclass(frozen=True)
class Compiled:
    """A template as the device will run it, before folding."""

    two_qubit_gates: int
    depth: int
    measured_qubits: tuple[int, ...]
    """The physical qubit behind each measured wire."""
    fidelity: float = 1.0
    """The chance that no gate or readout errs, from the device's own figures."""
    gate_fidelity: float = 1.0
    """The same for the gates alone, whose errors folding multiplies."""
    routed: Template | None = None
    """The same circuit with every two-qubit gate on coupled wires, if it needs routing."""


@dataclass(frozen=True)
class Demand:
    """What a whole run asks of a device, by its offline plan."""

    waits: int
    """How many times it waits in the queue, one after another."""
    usage: Usage
    allows: Callable[[Usage], bool]
    """Whether the run could pay a price: the budget covers it, and --yes would accept it."""


@dataclass(frozen=True, kw_only=True)
class Opening:
    """What a device is opened for."""

    width: int
    """The wires of the widest circuit."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """What `Backend.state` returned earlier. Given one, a service's backend opens even if its
    device is offline or retired, so that jobs can be collected and cancelled."""
    fold: FoldOrder | None = None
    """Given when requests will be folded."""
    offline: bool = False
    """Whether the backend only compiles, packs and prices, and so needs no credentials."""
    demand: Callable[[], Demand | None] = lambda: None
    """Plans the run, for a service that has a choice of QPUs. None if there is nothing to plan."""


class Backend(ABC):
    """A device, fixed to the same physical qubits for a whole campaign."""

    profile: Profile
    min_shots: int = 1
    """The fewest shots that one circuit can be given."""
    submit_interval: float = 0.0
    """Seconds that the runner leaves between submissions."""
    max_in_flight: int | None = None
    """The most jobs that the service takes at once."""
    cancel_burst: int = 1
    cancel_interval: float = 0.0
    """Seconds that the runner leaves between cancellations, after the first `cancel_burst`."""
    idempotent: bool = False
    """Whether one key can never make two jobs, so that an answered submit needs no search."""
    poll_interval: float = math.inf
    """The most seconds that the runner leaves between polls of a waiting job."""
    estimates_price: bool = False
    """Whether `price` is an estimate, which a bill may pass by as much as `cap` allows."""

    @property
    def name(self) -> str:
        """The device that runs the circuits; calibrations are tied to it."""
        return self.profile.name

    @property
    @abstractmethod
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits of the first chain, which is the best."""

    @property
    def chains(self) -> tuple[tuple[int, ...], ...]:
        """The disjoint chains of qubits that each run every circuit, in the same shots."""
        return (self.qubits,)

    def state(self) -> dict[str, Any]:
        """JSON that reopens the same device on the same qubits. Never a credential."""
        return {}

    def gate_errors(self) -> dict[str, Any]:
        """The device's own error figures for all chains, as a dump of `DeviceErrors`."""
        return {}

    @abstractmethod
    def compiled(
        self, template: Template, chain: int = 0, figures: DeviceErrors | None = None
    ) -> Compiled:
        """Compile a template for a chain, once, and judge it by `figures` or else by today's."""

    def make_room(self, requests: Sequence[Request]) -> None:  # noqa: B027
        """On a first opening with copies = "auto", give up chains until these requests fit."""

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        """Split requests into jobs within the device's limits. Every row gets some shots."""
        return [[Piece(i, np.arange(len(r.shots)), r.shots) for i, r in enumerate(requests)]]

    def price(self, requests: Sequence[Request]) -> Usage:
        """The most that one packed job can take."""
        shots = 0 if self.profile.exact else sum(int(r.shots.sum()) for r in requests)
        return Usage(shots, sum(len(r.shots) for r in requests), 1)

    def price_run(self, jobs: Usage) -> Usage:
        """What a whole run takes, given the sum of its jobs' prices."""
        return jobs

    def queue_length(self) -> int | None:
        """Ask how many jobs wait for the device now. None if it has no queue, or if offline."""
        return None

    def cap(self, job: Job) -> Usage:
        """The most that the service can bill for a job as `submit` would send it."""
        return self.price(job.requests)

    def payer(self) -> Payer | None:
        """Ask who would be billed, and what is left. None if nobody would, or if offline."""
        return None

    def check(self) -> list[Finding]:
        """Look at all that a run depends on, submitting nothing. A fault is a failed finding."""
        return []

    def capabilities(self) -> dict[str, Any] | None:
        """The device's own description, if a profile can rehearse from one."""
        return None

    def check_ready(self) -> None:  # noqa: B027
        """Raise DeviceUnavailable unless a job could run and be read. Called before each submit."""

    @abstractmethod
    def submit(self, job: Job) -> str:
        """Send a job, marked with its key, and return the service's id for it."""

    @abstractmethod
    def find(self, job: Job) -> list[str]:
        """List the ids of everything submitted under the job's key, oldest first."""

    def find_all(self, jobs: Sequence[Job]) -> list[list[str]]:
        """Do `find` for several jobs, in as few searches as the service allows."""
        return [self.find(job) for job in jobs]

    @abstractmethod
    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        """Ask where a job is, without waiting. `notes` are those of its earlier statuses."""

    @abstractmethod
    def fetch(self, job_id: str, job: Job) -> JobResult:
        """Collect an ended job, with whatever a failed or cancelled one left."""

    def settle(self, job_id: str, job: Job) -> Usage | None:
        """Ask again for the seconds and dollars of an ended job; None while they are unknown."""
        return None

    def session_usage(self, session: str) -> tuple[Usage, bool] | None:
        """Ask what a session has been billed so far, and whether that is final; None if unknown."""
        return None

    @abstractmethod
    def cancel(self, job_id: str) -> None:
        """Ask once for a job to be cancelled; one that has ended is left alone."""

    def close(self) -> None:  # noqa: B027
        """Release what the service holds open for a campaign that has ended."""


class LocalBackend(Backend):
    """A simulator. Its jobs end at once, and fetching one again gives the same counts."""

    @abstractmethod
    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """Compute each request's (rows, outcomes) table of probabilities."""

    def submit(self, job: Job) -> str:
        return job.key

    def find(self, job: Job) -> list[str]:
        return []

    def status(self, job_id: str, notes: Mapping[str, Any] | None = None) -> JobStatus:
        return JobStatus("done")

    def fetch(self, job_id: str, job: Job) -> JobResult:
        tables = [np.maximum(table, 0) for table in self.probabilities(job.requests)]
        tables = [table / table.sum(axis=1, keepdims=True) for table in tables]
        if not self.profile.exact:
            rng = np.random.default_rng(job.seed)
            tables = [
                rng.multinomial(r.shots, p) for r, p in zip(job.requests, tables, strict=True)
            ]
        return JobResult(tables, self.price(job.requests))

    def cancel(self, job_id: str) -> None:
        return None
