"""A run's results, read once so that all figures of a running campaign show the same moment."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.ledger.stored_run import StoredRun, open_run
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.kinds.load import build_problem, check_same_cost
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.report.figures.cost_model import CostModel
from bvqpco_hw.runner.tasks.base import Task
from bvqpco_hw.runner.tasks.optimize import merge_repeats
from bvqpco_hw.runner.tasks.solve import Solve
from bvqpco_hw.vqls.result import TrialResult


def rank(trial: TrialRecord) -> tuple[bool, bool, float | None]:
    """Order finished trials from the best: resolved, then converged, then cheap."""
    return not trial.resolved, not trial.converged, trial.cost if trial.resolved else 0.0


@dataclass(frozen=True)
class Results:
    """What figures are drawn from. Whatever a run cannot give raises InputError."""

    status: Status
    campaign: Campaign
    task: Task
    found: dict[int, TrialResult]
    """The full result of each trial that is done, by index."""

    @classmethod
    def read(cls, run: StoredRun) -> "Results":
        """Take what an open run has so far."""
        done = [trial.index for trial in run.status.trials if trial.state == "done"]
        found = {index: result for index in done if (result := run.result(index))}
        return cls(run.status, run.campaign, run.task, found)

    @classmethod
    def load(cls, folder: str | Path) -> "Results":
        """Take what a run folder has so far."""
        with open_run(folder) as run:
            return cls.read(run)

    def usable(self) -> list[TrialRecord]:
        """List the trials whose cost can be told from noise."""
        if self.status.command == "solve":
            raise InputError("A linear solve has no design cost to draw.")
        if trials := [trial for trial in self.status.trials if trial.resolved]:
            return trials
        raise InputError("No trial has given a usable cost, so there is nothing to draw.")

    def trial(self, index: int | None = None) -> TrialRecord:
        """Give a trial that is done, by default the best."""
        if not self.found:
            raise InputError("No trial has a result, so there is nothing to draw.")
        if index is None:
            return min((self.status.trials[done] for done in self.found), key=rank)
        if index not in self.found:
            raise InputError(f"Trial {index} has no result. 'bvqpco status' lists those that do.")
        return self.status.trials[index]

    def system(self, trial: TrialRecord) -> tuple[LinearSystem, dict[str, int]]:
        """Assemble a trial's system, and name the axes of its unknowns."""
        if self.campaign.problem is None:
            system, grid = Solve(self.campaign, self.task).pose({})[0], None
        else:
            system, grid = self._problem[0].system(trial.design), self._problem[0].grid
        return system, grid or {"unknown": system.unknowns.size}

    @cached_property
    def model(self) -> CostModel:
        """The search's model of the cost, refitted to the trials."""
        if self.status.command != "run":
            raise InputError(f"Only a campaign has a landscape, not '{self.status.command}'.")
        observations, warm = [], self.campaign.vqls.warm_start
        for _, group in groupby(self.usable(), key=lambda trial: trial.point):
            repeats = list(group)
            results = [self.found[trial.index] for trial in repeats]
            observations.append(merge_repeats(repeats[0].design, results, warm=warm))
        if len(observations) < 2:
            raise InputError("A landscape needs usable costs at two designs, and there is one.")
        assert self.status.best is not None
        problem, space = self._problem
        return CostModel(problem, space, self.campaign.search, observations, self.status.best)

    @cached_property
    def _problem(self) -> tuple[DesignProblem, DesignSpace]:
        assert self.campaign.problem is not None
        check_same_cost(self.campaign.problem)
        return build_problem(self.campaign.problem)
