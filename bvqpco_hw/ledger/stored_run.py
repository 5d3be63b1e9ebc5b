"""A read-only view of all that a run has stored, for results, reports and exports."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bvqpco_hw._schema import validate
from bvqpco_hw.backends.calibration import Snapshot
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.counts import Table
from bvqpco_hw.ledger.payloads import Payloads, piece_requests, sent_requests
from bvqpco_hw.ledger.records import JobRecord
from bvqpco_hw.ledger.run_folder import open_ledger
from bvqpco_hw.ledger.status import Status, read_status
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.problems.kinds.in_memory import Held
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.vqls.result import TrialResult


@dataclass(frozen=True, eq=False)
class JobData:
    """A job's circuits and raw counts. The three lists run in parallel."""

    record: JobRecord
    requests: list[Request]
    trials: list[int | None]
    """The trial that each request belongs to; None for a calibration's."""
    counts: list[Table] | None
    """One count table per request; None until the job has ended."""


class StoredRun:
    """A run as its ledger has it. It is valid inside the `with` block that gave it."""

    def __init__(
        self, ledger: Ledger, folder: Path | None, problem: DesignProblem | None = None
    ) -> None:
        self.ledger, self.folder, self._problem = ledger, folder, problem

    @cached_property
    def status(self) -> Status:
        """The state, trials, jobs, recommendation and usage, as first asked for."""
        return read_status(self.ledger, self.folder)

    @cached_property
    def campaign(self) -> Campaign:
        """The configuration, with the budget now in force."""
        data = {**self.ledger.get("campaign"), "budget": self.ledger.get("budget")}
        campaign = validate(Campaign, data, f"{self.folder} may be from a later release")
        if self._problem is None:
            return campaign
        return campaign.model_copy(update={"problem": Held(data["problem"], self._problem)})

    @property
    def task(self) -> dict[str, Any]:
        """The command that began the run, and its arguments."""
        return dict(self.ledger.get("task"))

    @property
    def versions(self) -> dict[str, str]:
        """Each library's version; several, with commas, if it changed between resumes."""
        return {name: ", ".join(used) for name, used in self.ledger.get("versions").items()}

    @property
    def inputs(self) -> list[str]:
        """Each file that was read, with its shape and what was skipped."""
        return list(self.ledger.get("inputs", []))

    def result(self, index: int) -> TrialResult | None:
        """Read all that a trial found; None unless it is done."""
        data = self.ledger.trial_result(index)
        return TrialResult(**data) if data else None

    def calibrations(self) -> list[Snapshot]:
        """List the snapshots that the run was given or measured, oldest first."""
        return [Snapshot.model_validate(data) for data in self.ledger.calibrations()]

    def jobs(self) -> Iterator[JobData]:
        """Yield the jobs in order, holding one round in memory at a time."""
        payloads = Payloads(self.ledger)
        for number in range(self.ledger.get("rounds")):
            batches = payloads.batches(number)
            sent = sent_requests(batches)
            owners = [batch.trial for batch in batches for _ in batch.sent]
            for job in self.ledger.jobs(number):
                pieces = payloads.pieces(job.number, sent)
                requests = piece_requests(pieces, sent)
                trials = [owners[piece.request] for piece in pieces]
                yield JobData(job, requests, trials, payloads.counts(job.number, requests))

    def usage_by_purpose(self) -> dict[str, Usage]:
        """Split shots, seconds and dollars by purpose, sharing each job out by its shots."""
        totals: defaultdict[str, Usage] = defaultdict(Usage)
        for job in self.status.jobs:
            for purpose, shots in job.shots_by_purpose.items():
                share, used = shots / max(sum(job.shots_by_purpose.values()), 1), job.usage
                totals[purpose] += Usage(
                    shots=round(share * used.shots),
                    qpu_seconds=share * used.qpu_seconds,
                    usd=share * used.usd,
                )
        return dict(totals)


@contextmanager
def open_run(folder: str | Path) -> Iterator[StoredRun]:
    """Open a run folder for reading, even while it runs."""
    with open_ledger(Path(folder)) as ledger:
        yield StoredRun(ledger, Path(folder))
