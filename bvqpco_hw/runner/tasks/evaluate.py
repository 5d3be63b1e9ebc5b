"""The task of `evaluate`."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.files.matrices import Log
from bvqpco_hw.ledger.records import Design, TrialRecord
from bvqpco_hw.problems.carleman.problem import QuadraticOdeProblem
from bvqpco_hw.problems.classical import affordable_solves, classical_cost
from bvqpco_hw.problems.kinds.load import build_problem, check_unchanged
from bvqpco_hw.problems.model import DesignFailed, run_user_code
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.runner.seeds import derive_seed
from bvqpco_hw.runner.tasks.base import Task, Work
from bvqpco_hw.runner.tasks.evidence import merge_repeats
from bvqpco_hw.search.observations import deviations
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.result import TrialResult

_SAMPLED_DESIGNS = 16


class Evaluate(Work):
    """A design problem at the task's design."""

    def __init__(self, campaign: Campaign, task: Task) -> None:
        super().__init__(campaign, task)
        assert campaign.problem is not None
        check_unchanged(campaign.problem)
        self.problem, self.space = build_problem(campaign.problem)
        self._log = Log.of(campaign.problem)
        self._sampled_costs: dict[int, float | None] = {}

    @cached_property
    def search(self) -> Search:
        """The outer loop, with the limits and the objectives."""
        seed, problem = derive_seed(self.campaign.seed, "search"), self.problem
        return Search(self.space, self.campaign.search, problem.cost, seed, problem.output_names)

    def pose(self, design: Design) -> tuple[LinearSystem, Objective]:
        return self.problem.system(design), lambda outputs: self.problem.cost(outputs, design)

    def output_names(self) -> tuple[str, ...]:
        return self.problem.output_names

    def notices(self) -> list[str]:
        return [*self._log.warnings, *self.problem.notices(self.space)]

    def model_warnings(self, trial: TrialRecord) -> list[str]:
        if not (isinstance(self.problem, QuadraticOdeProblem) and trial.resolved):
            return []
        from bvqpco_hw.problems.bounds.carleman import warn_of_model_error

        check = partial(warn_of_model_error, self.problem, trial.design, trial.total_error)
        try:
            return run_user_code(check, DesignFailed)
        except DesignFailed as failure:  # A source may be defined at the steps alone.
            return [f"The error of truncation and time stepping is unknown: {failure}"]

    def inputs(self) -> list[str]:
        return self._log.inputs

    def check(self, design: Design) -> float | None:
        try:
            return classical_cost(self.problem, design)
        except DesignFailed:
            return None

    def assess(self, design: Design, result: TrialResult) -> dict[str, Any]:
        limits, objectives = self.search.limits, self.search.objectives
        if not ((limits or objectives) and result.resolved):
            return {}
        seen = merge_repeats(design, [result], warm=False)
        chance = seen.chance(limits) if seen.finite else None
        fields = self.judge(chance, seen.systematic)
        values, covariance = seen.measure(objectives)
        if objectives and np.isfinite(values + np.diag(covariance)).all():
            fields["objectives"] = objectives.by_name(values)
            fields["objective_sems"] = objectives.by_name(deviations(covariance))
            if seen.systematic is not None:
                biases = deviations(seen.bias(objectives))
                fields["objective_systematics"] = objectives.by_name(biases)
        return fields

    def judge(self, chance: float | None, systematic: float | None) -> dict[str, Any]:
        """Give `keeps_limits`, and `feasibility` unless it would leave out the device's bias."""
        known = not self.campaign.biased or (self.campaign.measures_bias and systematic is not None)
        keeps = None if chance is None else chance >= 0.5
        return {"feasibility": chance if known else None, "keeps_limits": keeps}

    def cost_range(self) -> float | None:
        sampled = map(self.check, self._sampled_designs)
        costs = [cost for cost in sampled if cost is not None]
        return max(costs) - min(costs) if len(costs) > 1 else None

    def is_informative(self, trial: TrialRecord) -> bool | None:
        if trial.classical_cost is None:
            return None
        # Most errors are far below the range, which the first design or two then show.
        costs, width = [trial.classical_cost], 2 * 1.96 * trial.total_error
        for place, design in enumerate(self._sampled_designs):
            if width <= max(costs) - min(costs):
                return True
            if place not in self._sampled_costs:
                self._sampled_costs[place] = self.check(design)
            if (cost := self._sampled_costs[place]) is not None:
                costs.append(cost)
        return bool(width <= max(costs) - min(costs)) if max(costs) > min(costs) else None

    @cached_property
    def _sampled_designs(self) -> list[Design]:
        affordable = affordable_solves(self.problem, self.space) >= _SAMPLED_DESIGNS
        return self.space.sample(_SAMPLED_DESIGNS, 0) if affordable else []
