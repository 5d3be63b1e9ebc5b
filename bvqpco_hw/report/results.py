"""A run's results, read once so that all figures of a running campaign show the same moment."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path

from bvqpco_hw.api.to_ax import name_outputs
from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.ledger.stored_run import StoredRun, open_run
from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import DesignSpace, read_space
from bvqpco_hw.problems.kinds.load import build_problem, check_same_cost
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.report.figures.cost_model import CostModel
from bvqpco_hw.runner.tasks.base import Task
from bvqpco_hw.runner.tasks.optimize import merge_repeats
from bvqpco_hw.runner.tasks.solve import Solve
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.vqls.result import TrialResult


def rank(trial: TrialRecord) -> tuple[bool, float, bool, float | None]:
    """Order finished trials from the best: resolved, within the limits, converged, then cheap."""
    return not trial.resolved, trial.risk, not trial.converged, trial.cost if trial.resolved else 0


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

    def most_refined(self) -> TrialRecord:
        """Give the trial with the most rounds. The best may have begun close to its solution."""
        rounds = {index: len(found.residuals or ()) for index, found in self.found.items()}
        return self.trial(max(rounds, key=rounds.__getitem__, default=None))

    def system(self, trial: TrialRecord) -> tuple[LinearSystem, dict[str, int]]:
        """Assemble a trial's system, and name the axes of its unknowns."""
        if self.campaign.problem is None:
            system, grid = Solve(self.campaign, self.task).pose({})[0], None
        else:
            system, grid = self._problem.system(trial.design), self._problem.grid
        axis = "real parts, then imaginary" if self.task.get("complex") else "unknown"
        return system, grid or {axis: system.unknowns.size}

    @cached_property
    def space(self) -> DesignSpace:
        """The design variables and their constraints, which need none of the problem's code."""
        assert self.campaign.problem is not None
        return read_space(self.campaign.problem["design"])

    @cached_property
    def limits(self) -> Limits:
        """The limits on the outputs."""
        assert self.campaign.problem is not None
        return Limits(self.space, self._output_names)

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
        try:
            problem, settings = self._problem, self.campaign.search
        except InputError:  # Without the objective, the measured costs can still be modelled.
            problem, settings = None, self.campaign.search.model_copy(update={"model": "cost"})
        objective = problem.cost if problem else None
        search = Search(self.space, settings, objective, 0, self._output_names)
        return CostModel(problem, search, observations, self.status.best)

    @cached_property
    def _output_names(self) -> tuple[str, ...]:
        assert self.campaign.problem is not None
        return name_outputs(self.campaign.problem) if self.space.limits else ()

    @cached_property
    def _problem(self) -> DesignProblem:
        assert self.campaign.problem is not None
        check_same_cost(self.campaign.problem)
        return build_problem(self.campaign.problem)[0]
