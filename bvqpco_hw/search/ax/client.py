"""Trials in Ax's own `Client`, which is how both `engine = "ax"` and `to_ax` reach Ax."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ax.adapter.registry import Generators, MBM_X_trans
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.api.client import Client
from ax.core.trial_status import TrialStatus
from ax.generation_strategy.generation_strategy import GenerationNode, GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials
from botorch.acquisition.logei import qLogExpectedImprovement

from bvqpco_hw.problems.design.quantities import COST
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.ax.space import AxSpace, is_symbol
from bvqpco_hw.search.goal import Goal
from bvqpco_hw.search.observations import Observation, deviations

__all__ = ["AxExperiment", "Client"]


class AxExperiment:
    """A client that minimises the cost or the objectives, with each limit's excess constrained."""

    def __init__(
        self,
        goal: Goal,
        *,
        seed: int,
        name: str | None = None,
        tracked: Sequence[str] = (),
        track_cost: bool = True,
    ) -> None:
        """Ax models every metric, so those that it need not optimise are optional.

        Args:
            goal: The space, the settings, the limits and the objectives.
            seed: Fixes Ax's draws.
            name: The experiment's.
            tracked: The outputs' names, if Ax is to hold them too.
            track_cost: Whether Ax holds the cost beside several objectives.
        """
        self.space, self._goal = AxSpace(goal.space), goal
        self.limit_metrics = [f"limit_{number + 1}" for number in range(len(goal.limits))]
        self._known = {f"constraint_{n + 1}": g for n, g in enumerate(self.space.nonlinear)}
        self._bounded = [*self.limit_metrics, *self._known]
        taken = {COST, *self._bounded, *(parameter.name for parameter in self.space.parameters)}
        self.objective_metrics = []
        for number, (own, text) in enumerate(goal.settings.objectives.items(), 1):
            fits = is_symbol(own) and (own not in taken or own == text.strip() == COST)
            self.objective_metrics.append(own if fits else _unused(f"objective_{number}", taken))
            taken.add(self.objective_metrics[-1])
        self._tracked = [f"output_{name}" if name in taken else name for name in tracked]
        self._has_cost, self._any_feasible = track_cost or not goal.objectives, False
        self._seed = seed % 2**31
        self.client = Client(random_seed=self._seed)
        self.client.configure_experiment(self.space.parameters, self.space.linear, name=name)
        self.client.configure_optimization(
            ", ".join(f"-{metric}" for metric in self.objective_metrics or [COST]),
            [f"{metric} <= 0" for metric in self._bounded],
        )

    def add(self, design: Design) -> int:
        """Add a trial that is running."""
        return self.client.attach_trial(self.space.encode(design))

    def add_failure(self, design: Design) -> None:
        """Add a trial without a result. Ax avoids an abandoned design, and retries a failed one."""
        self.client.mark_trial_abandoned(self.add(design))

    def add_result(self, seen: Observation) -> None:
        """Add a trial with each metric's mean and standard error, unless Ax cannot hold it."""
        if not self.space.holds(seen.design):
            return
        measured = [(COST, seen.cost, seen.sem)] * self._has_cost
        for metrics, (means, covariance) in (
            (self.objective_metrics, seen.measure(self._goal.objectives)),
            (self.limit_metrics, seen.measure(self._goal.limits)),
            (self._tracked, (seen.outputs, seen.output_covariance)),
        ):
            measured += zip(metrics, means, deviations(covariance), strict=False)
        if not np.isfinite([numbers for _, *numbers in measured]).all():
            self.add_failure(seen.design)
            return
        errors_known = self._goal.settings.noise == "measured"
        results: dict[str, Any] = {
            name: (float(mean), float(sem)) if errors_known else float(mean)
            for name, mean, sem in measured
        }
        results |= {name: (float(g(seen.design)), 0.0) for name, g in self._known.items()}
        self._any_feasible |= all(np.ravel(results[metric])[0] <= 0 for metric in self._bounded)
        self.client.complete_trial(self.add(seen.design), results)

    def ask(self, count: int) -> list[Design]:
        """Give Ax's next designs, once all trials are added."""
        self._set_strategy()
        trials = self.client.get_next_trials(max_trials=count)
        return list(map(self.space.decode, trials.values()))

    def fit(self) -> None:
        """Fit Ax's model to the trials so far, which the client does only as it makes a trial."""
        strategy = self._set_strategy()
        strategy.fit(strategy.experiment)

    def _set_strategy(self) -> GenerationStrategy:
        """Use Ax's default model and optimiser, once two trials have a result.

        Left to itself, Ax maximises the probability of feasibility until a trial is feasible, and
        then noisy expected improvement, of the cost or of the hypervolume.
        """
        # Ax's own list would clip outlying means and leave their errors as they were.
        options: dict[str, Any] = {"transforms": [*MBM_X_trans, StandardizeY]}
        if self._goal.settings.acquisition == "ei" and self._any_feasible:
            options["botorch_acqf_class"] = qLogExpectedImprovement
        model = GenerationNode("MBM", [GeneratorSpec(Generators.BOTORCH_MODULAR, options)])
        enough = MinTrials(
            threshold=2,
            transition_to="MBM",
            only_in_statuses=[TrialStatus.COMPLETED],
            use_all_trials_in_exp=True,
        )
        spec = GeneratorSpec(Generators.SOBOL, {"seed": self._seed})
        sobol = GenerationNode("Sobol", [spec], transition_criteria=[enough])
        strategy = GenerationStrategy(name="Sobol+MBM", nodes=[sobol, model])
        self.client.set_generation_strategy(strategy)
        return strategy


def _unused(name: str, taken: set[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
