"""The small rows of a ledger, which are also what a status shows."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Literal

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.display import to_html

Design = dict[str, Any]
Reason = Literal["budget", "cancelled", "interrupted", "killed", "paused", "error"]
JobState = Literal[
    "unsent", "held", "unconfirmed", "submitted", "queued", "running", "done", "failed", "cancelled"
]


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {item.name: _plain(getattr(value, item.name)) for item in fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Result:
    """A dataclass that a command can print."""

    def to_json(self) -> dict[str, Any]:
        """Give the fields as JSON data, with None for NaN and infinity."""
        data: dict[str, Any] = _plain(self)
        return data

    def _repr_html_(self) -> str:
        return to_html(self)


@dataclass(frozen=True)
class Provenance(Result):
    """Where numbers come from. Every result has these fields."""

    trained_on: Literal["simulator", "device"]
    """Whether VQLS was trained exactly on a simulator, or from the device's own results."""
    measured_on: str
    """The name of the device."""
    simulated: bool
    """Whether that device is a simulator."""
    noisy: bool
    """Whether its gates and readout err."""
    paid: bool
    """Whether usage is really charged. Otherwise it is what the simulated QPU would charge."""
    mitigation: list[str]
    """The methods of error mitigation."""
    copies: int = field(default=1, kw_only=True)
    """The chains of qubits that ran each circuit side by side."""
    refinements: int = field(default=0, kw_only=True)
    """The most corrections of iterative refinement after the first; 0 if it is not used."""
    tomography: bool = field(default=False, kw_only=True)
    """Whether training, a verdict or an error bar reconstructs the state from the device's counts.
    If so, the host does linear algebra of the problem's full size."""


@dataclass(frozen=True)
class TrialRecord(Result):
    """One evaluation of one design. Its numbers are None until it is done."""

    index: int
    """Counts from 0, in the order that trials began."""
    state: Literal["running", "done", "failed"]
    """A trial fails if the problem cannot be built or scored at its design."""
    design: Design
    """The value of each design variable."""
    point: int
    """The design's place in the search; repeated evaluations share it."""
    cost: float | None = None
    """The measured design cost, mitigated if the campaign mitigates."""
    sem: float | None = None
    """The standard error of `cost`. A noisy device's bias is apart, in `systematic`."""
    readout_sem: float | None = None
    """The part of `sem` that comes from the readout's shots."""
    training_sem: float | None = None
    """The part of `sem` that comes from imperfect training."""
    raw_cost: float | None = None
    """The cost before mitigation; None if there was none."""
    raw_sem: float | None = None
    """The standard error of `raw_cost`."""
    classical_cost: float | None = None
    """The cost from a classical solve, made afterwards as a check."""
    converged: bool | None = None
    """Whether VQLS converged."""
    resolved: bool | None = None
    """False if the readout cannot be told from noise; the search then ignores the cost."""
    shots: int = 0
    """Shots that came back for this trial, without the calibration's."""
    circuits: int = 0
    """Circuits that ran for this trial."""
    warnings: list[str] = field(default_factory=list)
    """What to know before trusting the numbers, or why the trial failed."""
    systematic: float | None = None
    """The size of the device's remaining bias, to add to `sem` in quadrature, if measured."""
    residual: float | None = None
    """After refinement, the relative residual of the measured solution."""
    bound: float | None = None
    """After refinement, a limit on the error of `cost` that needs no model of the noise."""
    feasibility: float | None = None
    """The probability, from this trial alone, that it keeps the limits. None if there are none,
    or if the device is noisy and its bias was not measured."""
    keeps_limits: bool | None = field(default=None, kw_only=True)
    """Whether it probably keeps the limits, as measured; None if there are none."""
    objectives: dict[str, float] | None = field(default=None, kw_only=True)
    """The measured value of each of `search.objectives`; None without, or if one is undefined."""
    objective_sems: dict[str, float] | None = field(default=None, kw_only=True)
    """Their standard errors."""
    objective_systematics: dict[str, float] | None = field(default=None, kw_only=True)
    """The size of the device's remaining bias in each, if measured."""
    baseline_cost: float | None = None
    """The cost that the host had without this trial's circuits: that of the start, or of the
    solution inherited from other designs, after one step of steepest descent."""
    beats_baseline: bool | None = None
    """Whether `cost` is over three total errors from `baseline_cost`, and so surely the nearer to
    the truth. None where a bias that was not measured could be all of the difference."""
    informative: bool | None = None
    """False if the 95% interval is as wide as the classical cost's range over the designs. Like
    `classical_cost` it is a check, and feeds nothing."""

    @property
    def total_error(self) -> float:
        """`sem` and any `systematic` in quadrature."""
        return math.hypot(self.sem or 0, self.systematic or 0)

    @property
    def contradicted(self) -> bool:
        """Whether the classical check is over four total errors away, and more than rounding."""
        if self.cost is None or self.classical_cost is None:
            return False
        return (
            abs(self.cost - self.classical_cost)
            > 4 * self.total_error + 1e-6 * abs(self.cost) + 1e-12
        )

    @property
    def risk(self) -> float:
        """Zero unless the outputs probably break a limit; then the chance that they do."""
        return 1 - (self.feasibility or 0.0) if self.keeps_limits is False else 0.0


@dataclass(frozen=True)
class Best(Result):
    """The design to use."""

    design: Design
    """The value of each design variable."""
    cost: float
    """The model's estimate of the cost there, or the measured cost of the best trial."""
    sem: float
    """The standard error of `cost`."""
    source: Literal["model", "trial"]
    """The model refitted to all trials, or, while the run goes on, the best trial so far."""
    classical_cost: float | None = None
    """The cost from a classical solve, made afterwards as a check."""
    systematic: float | None = None
    """The size of the device's remaining bias, to add to `sem` in quadrature, if measured."""
    feasibility: float | None = None
    """The model's probability that it keeps the limits. None if there are none, or if the device
    is noisy and its bias was not measured."""
    keeps_limits: bool | None = field(default=None, kw_only=True)
    """Whether it probably keeps the limits, as measured; None if there are none."""


@dataclass(frozen=True)
class FrontPoint(Result):
    """A design that no other beats in all of `search.objectives`, within the limits."""

    design: Design
    """The value of each design variable."""
    objectives: dict[str, float]
    """The estimate of each objective there, by name."""
    sems: dict[str, float]
    """Their standard errors; 0 for an objective of the design alone."""
    systematics: dict[str, float] | None = None
    """The size of the device's remaining bias in each, to add in quadrature, if measured."""
    feasibility: float | None = None
    """The probability that it keeps the limits, as for `Best`."""
    classical: dict[str, float] | None = None
    """The objectives from a classical solve, made afterwards as a check."""
    source: Literal["model", "trial"] = "model"
    """The model refitted to all trials, or, while the run goes on, one trial."""


@dataclass(frozen=True)
class EarlierTrial(Result):
    """A design that a run of `search.start_from` measured, as this run copied it."""

    run: str
    """The folder of the run that bought it."""
    index: int
    """Its first trial there."""
    repeats: int
    """How many trials of this design are averaged."""
    design: Design
    """The value of each design variable. It may be outside this run's bounds."""
    cost: float
    """This run's objective, applied to the measured outputs."""
    sem: float
    """The standard error of `cost`."""
    measured_on: str
    """The name of the device."""
    trained_on: Literal["simulator", "device"]
    """Where VQLS was trained."""
    outputs: dict[str, float]
    """The measured outputs, by name."""
    output_covariance: list[list[float]]
    """The covariance of their statistical errors."""
    output_systematic: list[list[float]] | None = None
    """The same for the device's remaining bias, if measured."""
    systematic: float | None = None
    """The size of that bias in `cost`."""
    shared: float = 0.0
    """The share of its variance that is a shortfall of training, which pooling does not lessen."""
    guide: bool = False
    """Whether it comes from another device or method. It then only guides the search."""
    difference: str = ""
    """What makes it a guide, for people."""


def earlier_trials(task: Mapping[str, Any]) -> list[EarlierTrial]:
    """List the trials that a run's task holds from earlier runs."""
    return [EarlierTrial(**trial) for trial in task.get("earlier", {}).get("trials", ())]


@dataclass(frozen=True)
class JobRecord(Result):
    """One submission to the device."""

    number: int
    """Counts from 0, in the order that jobs were recorded."""
    round: int
    """The round trip that the job belongs to."""
    key: str
    """The unique mark by which the job is found on the service."""
    seed: int
    """Fixes a simulator's draws."""
    created: float
    """When it was recorded, in Unix time."""
    price: Usage
    """The most that it can take."""
    attempt: int = 0
    """How many earlier jobs failed to run these circuits."""
    submits: int = 0
    """How often it was handed to the service, whatever the answer."""
    state: JobState = "unsent"
    """Before the service's own states: "held" if its circuits have failed too often,
    "unconfirmed" if a submit may have arrived, and "submitted" once one has."""
    ids: list[str] = field(default_factory=list)
    """The service's id for the job, followed by those of any duplicates."""
    detail: str = ""
    """The queue position, or the cause of a failure."""
    usage: Usage = field(default_factory=Usage)
    """What it took, duplicates included, once it has ended."""
    shots_by_purpose: dict[str, int] = field(default_factory=dict)
    """The shots that it asks for, split into training, curvature, readout and calibration."""
    settled: bool = True
    """False while the service has yet to say what an ended job cost. `usage` then has its cap."""
    ended_at: float | None = None
    """When a service says that the job ended, in Unix time."""
    truncation: float = 0.0
    """How far the noisy simulator's shortcuts can have moved any circuit's distribution of
    outcomes, as a total variation distance; 0 if it took none."""
    markup: float = 1.0
    """The factor by which the run's earlier bills raised `price` above the vendor's formula."""
    session: str | None = None
    """The Session whose time it shares with other jobs. It is `settled` once that has closed."""

    @property
    def list_price(self) -> Usage:
        """Its price by the vendor's formula."""
        price, markup = self.price, self.markup
        return replace(price, qpu_seconds=price.qpu_seconds / markup, usd=price.usd / markup)

    @property
    def billed(self) -> bool:
        """Whether `usage` is what the service has stated, and not a cap."""
        return self.ended and (self.settled or self.session is not None)

    @property
    def in_flight(self) -> bool:
        """Whether the service has the job, or may have it, and its result is still to come."""
        return self.state in ("unconfirmed", "submitted", "queued", "running")

    @property
    def ended(self) -> bool:
        """Whether all that the job left is in the ledger."""
        return self.state in ("done", "failed", "cancelled")

    @property
    def exposure(self) -> Usage:
        """The most that the job and its duplicates can still add to the bill."""
        return sum([self.price] * (max(len(self.ids), 1) * self.in_flight), Usage())


@dataclass(frozen=True)
class Progress:
    """What a running command is doing."""

    done: int
    """How many trials have ended."""
    total: int
    """The most trials that there will be."""
    activity: str
    """The present step, for people."""
    warning: str = ""
    """News that should not wait for the run's end, such as a budget that will no longer do."""


def committed(jobs: Iterable[JobRecord]) -> Usage:
    """Add what ended jobs took to the most that those in flight, duplicates too, can take."""
    return sum((job.usage + job.exposure for job in jobs), Usage())
