"""Trials in Ax's own `Client`, which is how both `engine = "ax"` and `to_ax` reach Ax."""

from collections.abc import Sequence

import numpy as np
from ax.adapter.registry import Generators, MBM_X_trans
from ax.adapter.transforms.standardize_y import StandardizeY
from ax.api.client import Client
from ax.core.trial_status import TrialStatus
from ax.generation_strategy.generation_strategy import GenerationNode, GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials
from botorch.acquisition.logei import qLogExpectedImprovement, qLogNoisyExpectedImprovement

from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Design, DesignSpace
from bvqpco_hw.search.ax_space import AxSpace
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.settings import SearchSettings

__all__ = ["COST", "AxExperiment", "Client"]

COST = "cost"
_ACQUISITIONS = {"noisy-ei": qLogNoisyExpectedImprovement, "ei": qLogExpectedImprovement}


class AxExperiment:
    """A client that minimises the cost, with each limit's excess as an outcome constraint."""

    def __init__(
        self,
        space: DesignSpace,
        settings: SearchSettings,
        limits: Limits,
        *,
        seed: int,
        name: str | None = None,
        tracked: Sequence[str] = (),
    ) -> None:
        """`tracked` names the outputs, if Ax is to hold them too."""
        self.space, self._limits = AxSpace(space), limits
        self._measured = settings.noise == "measured"
        self.limit_metrics = [f"limit_{number + 1}" for number in range(len(limits))]
        self._known = {f"constraint_{n + 1}": g for n, g in enumerate(self.space.nonlinear)}
        bounded = [*self.limit_metrics, *self._known]
        taken = {COST, *bounded, *(parameter.name for parameter in self.space.parameters)}
        self._tracked = [f"output_{name}" if name in taken else name for name in tracked]
        seed %= 2**31
        self._strategy = _choose_strategy(settings, seed)
        self.client = Client(random_seed=seed)
        self.client.configure_experiment(self.space.parameters, self.space.linear, name=name)
        self.client.configure_optimization(f"-{COST}", [f"{metric} <= 0" for metric in bounded])
        self.client.set_generation_strategy(self._strategy)

    def add(self, design: Design) -> int:
        """Add a trial that is running."""
        return self.client.attach_trial(self.space.encode(design))

    def add_failure(self, design: Design) -> None:
        """Add a trial without a result. Ax avoids an abandoned design, and retries a failed one."""
        self.client.mark_trial_abandoned(self.add(design))

    def add_result(self, seen: Observation) -> None:
        """Add a trial with each metric's mean and standard error."""
        excess, covariance = self._limits.propagate(
            seen.outputs, seen.output_covariance, seen.design
        )
        measured = [
            (COST, seen.cost, seen.sem),
            *zip(self.limit_metrics, excess, _deviations(covariance), strict=True),
            *zip(self._tracked, seen.outputs, _deviations(seen.output_covariance), strict=False),
        ]
        results: dict[str, float | tuple[float, float]] = {
            name: (float(mean), float(sem)) if self._measured else float(mean)
            for name, mean, sem in measured
        }
        results |= {name: (float(g(seen.design)), 0.0) for name, g in self._known.items()}
        self.client.complete_trial(self.add(seen.design), results)

    def fit(self) -> None:
        """Fit Ax's model to the trials so far, which the client does only as it makes a trial."""
        self._strategy.fit(self._strategy.experiment)


def _deviations(covariance: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
    return np.sqrt(np.diag(covariance).clip(min=0))


def _choose_strategy(settings: SearchSettings, seed: int) -> GenerationStrategy:
    """Ax's default model and optimiser, once two trials have a result."""
    options = {
        # Ax's own list would clip outlying means and leave their errors as they were.
        "transforms": [*MBM_X_trans, StandardizeY],
        "botorch_acqf_class": _ACQUISITIONS[settings.acquisition],
    }
    model = GenerationNode("MBM", [GeneratorSpec(Generators.BOTORCH_MODULAR, options)])
    enough = MinTrials(
        threshold=2,
        transition_to="MBM",
        only_in_statuses=[TrialStatus.COMPLETED],
        use_all_trials_in_exp=True,
    )
    spec = GeneratorSpec(Generators.SOBOL, {"seed": seed})
    sobol = GenerationNode("Sobol", [spec], transition_criteria=[enough])
    return GenerationStrategy(name="Sobol+MBM", nodes=[sobol, model])
