"""What a study found: a row for each cell, and a summary across the seeds of each setting."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.records import Design, Provenance, Reason, Result

Kind = Literal["campaign", "evaluation"]
METRICS = (
    "regret",
    "bias",
    "rms_error",
    "coverage",
    "systematic",
    "total_coverage",
    "shots",
    "usd",
    "hypervolume",
)
"""The fields that are numbers in a `Cell`, and estimates in a `Group`."""


def label(value: Any) -> str:
    """Write an axis's value for people."""
    if isinstance(value, Mapping):
        return describe_axes(value) or "default"
    if isinstance(value, list):
        return " + ".join(map(label, value)) or "none"
    return str(value).lower() if isinstance(value, bool) else str(value)


def describe_axes(axes: Mapping[str, Any]) -> str:
    """Write a setting on one line."""
    return ", ".join(f"{key}={label(value)}" for key, value in axes.items())


@dataclass(frozen=True)
class Sweep(Result):
    """One grid of settings."""

    name: str
    """Its name in the study file; "main" if the file names none."""
    kind: Kind
    """Whether a cell is a whole campaign, or repeated evaluations of one design."""
    axes: dict[str, list[Any]]
    """Each axis's values, in the file's order. Several fixed designs make the axis "at"."""
    seeds: list[int]
    """The seeds that each setting runs with."""


@dataclass(frozen=True)
class Cell(Provenance):
    """One setting with one seed. An error is a measured cost less the classical one."""

    sweep: str
    """The name of its sweep."""
    axes: dict[str, Any]
    """Its value on each axis."""
    seed: int
    """Its campaign's seed."""
    key: str
    """A digest of all that decides its result. Equal cells of two sweeps share it, and run once."""
    state: Literal["pending", "done", "failed"] = "pending"
    """Its numbers are None unless it is done."""
    message: str = ""
    """Why it failed or stopped."""
    design: Design | None = None
    """The design that the campaign recommends, or the one that was evaluated."""
    classical_cost: float | None = None
    """The true cost of `design`."""
    regret: float | None = None
    """For a campaign, `classical_cost` less the classical optimum."""
    baseline_regret: float | None = None
    """The regret of measuring nothing, and minimising the known part of the cost alone."""
    bias: float | None = None
    """The mean error of the resolved trials."""
    rms_error: float | None = None
    """Their root-mean-square error."""
    coverage: float | None = None
    """The share of them whose error is within 1.96 standard errors."""
    systematic: float | None = None
    """The root mean square of their `systematic`; None unless mitigation measured it."""
    total_coverage: float | None = None
    """As `coverage`, with `systematic` added to each standard error in quadrature."""
    trials: int = 0
    """The trials that ended."""
    resolved: int = 0
    """Those that gave a cost which can be told from noise."""
    shots: int = 0
    """All shots, calibration included."""
    qpu_seconds: float = 0.0
    """The QPU time."""
    usd: float = 0.0
    """The price; unless `paid`, what the simulated QPU would charge."""
    worker: str = ""
    """The local process or the Ray node that ran it."""
    folder: str | None = None
    """Its run folder inside the study's, if it is paid for or under the study's budget."""
    warnings: list[str] = field(default_factory=list)
    """What to know before trusting the numbers."""
    hypervolume: float | None = field(default=None, kw_only=True)
    """With several objectives, the share of the classical front's hypervolume that the front's
    designs truly hold. The reference point is a tenth of its range beyond its worst values."""


@dataclass(frozen=True)
class Estimate(Result):
    """A figure across seeds, with its 95% confidence interval."""

    value: float
    """The mean; for `rms_error` and `systematic`, the root of the mean square."""
    low: float | None
    """The interval's lower end; None with a single seed."""
    high: float | None
    """Its upper end, likewise."""
    seeds: int
    """How many seeds gave a number."""


@dataclass(frozen=True)
class Group(Provenance):
    """One setting across its seeds. An estimate is None if no cell gave a number for it."""

    sweep: str
    """The name of its sweep."""
    axes: dict[str, Any]
    """Its value on each axis."""
    done: int
    """The cells that are done. Only they enter the estimates."""
    failed: int
    """The cells that failed."""
    pending: int
    """The cells still to run."""
    baseline_regret: float | None
    """The regret of measuring nothing, which `regret` has to beat."""
    regret: Estimate | None
    """The mean of the cells' regrets."""
    bias: Estimate | None
    """The mean error of a trial."""
    rms_error: Estimate | None
    """The root-mean-square error of a trial."""
    coverage: Estimate | None
    """The share of errors within 1.96 standard errors."""
    shots: Estimate | None
    """The shots of one cell, calibration included."""
    usd: Estimate | None
    """The price of one cell, in US dollars."""
    systematic: Estimate | None = None
    """The root mean square of the trials' `systematic`, where mitigation measured it."""
    hypervolume: Estimate | None = field(default=None, kw_only=True)
    """The mean share of the classical front's hypervolume, with several objectives."""
    total_coverage: Estimate | None = None
    """As `coverage`, with `systematic` added to each standard error in quadrature."""


@dataclass(frozen=True)
class StudyStatus(Result):
    """A study, finished or not."""

    name: str
    """The study file's name."""
    folder: str
    """Where the study is kept."""
    state: Literal["finished", "running", "stopped"]
    """A finished study has no pending cell, but may have failed ones."""
    reason: Reason | None
    """Why a stopped study stopped."""
    message: str
    """The cause of the state, for people."""
    definition: dict[str, Any]
    """The study file's tables, and the command's `overrides` and `seed`."""
    versions: dict[str, str]
    """Each library's version; several, with commas, if cells differ."""
    sweeps: list[Sweep]
    """The grids."""
    groups: list[Group]
    """Every setting of every sweep, with the last axis varying fastest."""
    cells: list[Cell]
    """Every cell, in the order of `groups` and then of the seeds."""
    usage: Usage
    """What the folder's cells took, those since removed from the study included."""
    paid_usage: Usage
    """The part of `usage` that is really charged."""
    pending: Usage
    """The most that the jobs in flight can add."""
    warnings: list[str]
    """What to know before trusting the numbers."""

    @property
    def advice(self) -> str:
        """How to go on with a stopped study."""
        raise_it = " --set budget.KEY=VALUE" if self.reason == "budget" else ""
        resume = f"Continue with: bvqpco resume {shlex.quote(self.folder)}{raise_it}"
        return resume if self.state == "stopped" else ""
