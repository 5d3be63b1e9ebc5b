"""A run's results, read once so that all figures of a running campaign show the same moment."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.ledger.status import Status
from bvqpco_hw.ledger.stored_run import StoredRun, open_run
from bvqpco_hw.problems.design.space import DesignSpace, read_space
from bvqpco_hw.problems.kinds.comparison import name_outputs
from bvqpco_hw.problems.kinds.load import build_problem, check_same_cost
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.report.figures.cost_model import CostModel
from bvqpco_hw.runner.tasks.base import Task
from bvqpco_hw.runner.tasks.evidence import count_sobol, observe_designs, observe_earlier
from bvqpco_hw.runner.tasks.solve import Solve
from bvqpco_hw.runner.tasks.true_front import true_front
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.vqls.result import TrialResult

_MOST_KNOWN = 100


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

    @property
    def sobol(self) -> int:
        """How many of the run's own designs came from the Sobol sequence."""
        return count_sobol(self.campaign.search, self.space, self.status.earlier)

    @cached_property
    def search(self) -> Search:
        """The run's search, with its limits and objectives."""
        assert self.campaign.problem is not None
        settings = self.campaign.search
        named = self.space.limits or settings.objectives
        names = name_outputs(self.campaign.problem) if named else ()
        try:
            return Search(self.space, settings, self._problem.cost, 0, names)
        except InputError:  # Without the objective, the measured costs can still be modelled.
            return Search(self.space, settings.model_copy(update={"model": "cost"}), None, 0, names)

    @cached_property
    def model(self) -> CostModel:
        """The search's model of the cost, refitted to this device's trials."""
        if self.status.command != "run":
            raise InputError(f"Only a campaign has a landscape, not '{self.status.command}'.")
        observations = [observe_earlier(t) for t in self.status.earlier if not t.guide]
        trials, warm = (
            self.status.trials if observations else self.usable(),
            self.campaign.vqls.warm_start,
        )
        observations += [s for _, s in observe_designs(trials, self.found.get, warm=warm) if s]
        if len(observations) < 2:
            raise InputError("A landscape needs usable costs at two designs, and there is one.")
        if self.status.best is None:
            raise InputError("No trial of this run has a result yet, so there is no landscape.")
        problem = self._problem if self.search.objective else None
        return CostModel(problem, self.search, observations, self.status.best)

    @cached_property
    def true_front(self) -> np.ndarray | None:
        """The classical front's objectives, one row a design; None if it is out of reach."""
        front = self.status.front
        known = [point.design for point in front[:: 1 + len(front) // _MOST_KNOWN]]
        try:
            return true_front(self._problem, self.search, known)
        except BvqpcoError:
            return None

    @cached_property
    def _problem(self) -> DesignProblem:
        assert self.campaign.problem is not None
        check_same_cost(self.campaign.problem)
        return build_problem(self.campaign.problem)[0]
