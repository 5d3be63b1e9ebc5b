"""The contract between the runner and every device: a QPU is a queue, not a function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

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
    """What the budget leaves for this job, for a service that can enforce a cap."""


@dataclass(frozen=True)
class JobStatus:
    """Where a job is."""

    state: Literal["queued", "running", "done", "failed", "cancelled"]
    detail: str = ""
    """Queue position or the cause of a failure, for people."""


@dataclass(frozen=True, eq=False)
class JobResult:
    """What an ended job returned and cost."""

    counts: list[np.ndarray]
    """One (rows, outcomes) table per request. A row that did not run is all zeros."""
    usage: Usage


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


@dataclass(frozen=True, kw_only=True)
class Opening:
    """What a device is opened for."""

    width: int
    """The wires of the widest circuit."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """What `Backend.state` returned earlier."""
    fold: FoldOrder | None = None
    """Given when requests will be folded."""
    offline: bool = False
    """Whether the backend only compiles, packs and prices, and so needs no credentials."""


class Backend(ABC):
    """A device, fixed to the same physical qubits for a whole campaign."""

    profile: Profile
    min_shots: int = 1
    """The fewest shots that one circuit can be given."""
    submit_interval: float = 0.0
    """Seconds that the runner leaves between submissions."""

    @property
    def name(self) -> str:
        """The device that runs the circuits; calibrations are tied to it."""
        return self.profile.name

    @property
    @abstractmethod
    def qubits(self) -> tuple[int, ...]:
        """The physical qubits in use."""

    def state(self) -> dict[str, Any]:
        """JSON that reopens the same device on the same qubits. Never a credential."""
        return {}

    def gate_errors(self) -> dict[str, Any]:
        """The device's own error figures for the qubits in use, for a calibration snapshot."""
        return {}

    @abstractmethod
    def compiled(self, template: Template) -> Compiled:
        """Compile a template, once."""

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        """Split requests into jobs within the device's limits. Every row gets some shots."""
        return [[Piece(i, np.arange(len(r.shots)), r.shots) for i, r in enumerate(requests)]]

    def price(self, requests: Sequence[Request]) -> Usage:
        """The most that one packed job can take."""
        shots = 0 if self.profile.exact else sum(int(r.shots.sum()) for r in requests)
        return Usage(shots, sum(len(r.shots) for r in requests), 1)

    @abstractmethod
    def submit(self, job: Job) -> str:
        """Send a job, marked with its key, and return the service's id for it."""

    @abstractmethod
    def find(self, job: Job) -> list[str]:
        """List the ids of everything submitted under the job's key, oldest first."""

    @abstractmethod
    def status(self, job_id: str) -> JobStatus:
        """Ask where a job is, without waiting."""

    @abstractmethod
    def fetch(self, job_id: str, job: Job) -> JobResult:
        """Collect an ended job, with whatever a failed or cancelled one left."""

    @abstractmethod
    def cancel(self, job_id: str) -> None:
        """Cancel a job; one that has ended is left alone."""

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

    def status(self, job_id: str) -> JobStatus:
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
