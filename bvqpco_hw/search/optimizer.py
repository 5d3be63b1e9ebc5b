"""Choose the next designs, and recommend the best one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Design, DesignSpace
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.minimise import Score, minimise
from bvqpco_hw.search.observations import Objective, Observation
from bvqpco_hw.search.prediction import Bias, Prediction
from bvqpco_hw.search.recommendation import Recommendation, choose_design
from bvqpco_hw.search.settings import SearchSettings

if TYPE_CHECKING:
    from bvqpco_hw.search.ax_engine import AxModel
    from bvqpco_hw.search.surrogate import Surrogate

_CANDIDATES = 128
# Far above any logarithm of an expected improvement.
_PENALTY = 1e3


@dataclass(frozen=True)
class Search:
    """Bayesian optimization that keeps no state: the same arguments give the same answer."""

    space: DesignSpace
    settings: SearchSettings
    objective: Objective | None
    """Only a model of the outputs needs it."""
    seed: int
    output_names: Sequence[str] = ()
    """What the space's limits call the outputs."""

    def suggest(
        self,
        observations: Sequence[Observation],
        *,
        count: int,
        pending: Sequence[Design] = (),
        failed: Sequence[Design] = (),
        index: int,
    ) -> list[Design]:
        """Choose feasible designs for the `count` trials that follow the `index` made so far.

        A design is repeated only when no new one can be found.
        """
        usable = [observation for observation in observations if observation.finite]
        tried = [*(observation.design for observation in observations), *pending]
        sobol = count if len(usable) < 2 else min(count, max(self.settings.initial - index, 0))
        chosen = self._continue_sobol(sobol, index, tried, failed)
        if sobol == count:
            return chosen
        if self.settings.engine == "ax":
            asked = self._ask_ax(usable, count - sobol, [*pending, *chosen], failed, index)
            for design in asked:
                if self._distance([design], [*tried, *chosen, *failed]) > 0:
                    chosen.append(design)
            left = count - len(chosen)
            return chosen + self._continue_sobol(left, index, [*tried, *chosen], failed)
        with self._fit(usable) as surrogate:
            for trial in range(index + sobol, index + count):
                rng = np.random.default_rng([self.seed, trial])
                acquisition = surrogate.acquisition([*pending, *chosen], rng)
                score = self._steer(acquisition, usable, failed, [*tried, *chosen])
                starts = self._scatter(usable, rng)
                rounds = 2 + 2 * self._cube.numeric.sum()
                chosen.append(minimise(score, self._cube, starts, rng, rounds=rounds))
        return chosen

    def recommend(
        self, observations: Sequence[Observation], *, failed: Sequence[Design] = ()
    ) -> Recommendation:
        """Minimise the refitted model's mean over the feasible designs, away from `failed` ones."""
        usable = [observation for observation in observations if observation.finite]
        if len(usable) == 1:
            [only] = usable
            errors = only.output_covariance, only.output_systematic
            chance = self.limits.chance(only.design, only.outputs, *errors)
            return Recommendation(only.design, only.cost, only.sem, only.systematic, chance)
        rng = np.random.default_rng(self.seed)
        starts, rounds = [observation.design for observation in usable], 0
        # Ax recommends one of its trials, but at a limit these are as likely to break it as not.
        between = self.settings.engine != "ax" or self.limits
        # Too few trials cannot even check a plane, so the model must not extrapolate.
        if between and len(usable) > self._cube.numeric.size + 1:
            starts, rounds = self._scatter(usable, rng), 25 * self._cube.numeric.sum()

        def find_least(score: Score) -> Design:
            def safe(designs: Sequence[Design]) -> np.ndarray:
                return np.where(self._near_failure(designs, usable, failed), np.inf, score(designs))

            return minimise(safe, self._cube, starts, rng, rounds=rounds)

        with self._predictor(usable) as predict:
            design = choose_design(predict, find_least, usable, self.settings.confidence)
            found = predict([design])
        bias = Bias(self._cube, self.limits, usable).in_cost(design)
        return Recommendation(
            design, found.cost.item(), found.sem.item(), bias, found.feasibility(0)
        )

    def predict(self, observations: Sequence[Observation], designs: Sequence[Design]) -> Prediction:
        """Give the posterior of the cost and the limits, whether a design is feasible or not."""
        with self._predictor([seen for seen in observations if seen.finite]) as predict:
            return predict(designs)

    @cached_property
    def limits(self) -> Limits:
        """The limits on the outputs."""
        return Limits(self.space, self.output_names)

    @cached_property
    def _cube(self) -> Cube:
        return Cube(self.space)

    @contextmanager
    def _fit(self, observations: Sequence[Observation]) -> Iterator["Surrogate"]:
        from bvqpco_hw.search.gaussian_process import precise
        from bvqpco_hw.search.isolation import isolated
        from bvqpco_hw.search.surrogate import Surrogate

        with isolated(), precise():
            yield Surrogate(self._cube, self.settings, self.objective, self.limits, observations)

    @contextmanager
    def _fit_ax(self, observations: Sequence[Observation]) -> Iterator["AxModel"]:
        from bvqpco_hw.search.ax_engine import AxModel
        from bvqpco_hw.search.isolation import isolated

        with isolated():
            yield AxModel(self._cube, self.settings, self.limits, observations)

    @contextmanager
    def _predictor(
        self, observations: Sequence[Observation]
    ) -> Iterator[Callable[[Sequence[Design]], Prediction]]:
        if not observations:
            raise BvqpcoError("No trial has a result yet, so there is nothing to model.")
        bias = Bias(self._cube, self.limits, observations)
        with (self._fit_ax if self.settings.engine == "ax" else self._fit)(observations) as model:
            yield lambda designs: bias.widen(model.predict(designs), designs)

    def _ask_ax(
        self,
        observations: Sequence[Observation],
        count: int,
        pending: Sequence[Design],
        failed: Sequence[Design],
        index: int,
    ) -> list[Design]:
        from bvqpco_hw.search.ax_engine import ask_ax
        from bvqpco_hw.search.isolation import isolated

        seed = int(np.random.default_rng([self.seed, index]).integers(2**31))
        given = self._cube, self.settings, self.limits, observations
        with isolated():
            return ask_ax(*given, count=count, pending=pending, failed=failed, seed=seed)

    def _continue_sobol(
        self, count: int, index: int, tried: Sequence[Design], failed: Sequence[Design]
    ) -> list[Design]:
        """The sequence's next untried designs, then repeats of those that did not fail."""
        if not count:
            return []
        sequence = self.space.sample(index + count + _CANDIDATES, self.seed)[index:]
        points = self._cube.encode(sequence)
        uses = (cdist(points, self._cube.encode(tried)) == 0).sum(axis=1)
        penalties = np.where(self._distance(sequence, failed) == 0, _PENALTY, 0)
        chosen = []
        for _ in range(count):
            least = (uses + penalties).argmin()
            uses += (points == points[least]).all(axis=1)
            chosen.append(sequence[least])
        return chosen

    def _scatter(
        self, observations: Sequence[Observation], rng: np.random.Generator
    ) -> list[Design]:
        """Where a minimisation starts: fresh designs all over the space, and the observed ones."""
        fresh = self.space.sample(_CANDIDATES, int(rng.integers(2**31)))
        return [*fresh, *filter(self.space.feasible, (seen.design for seen in observations))]

    def _steer(
        self,
        acquisition: Score,
        observations: Sequence[Observation],
        failed: Sequence[Design],
        tried: Sequence[Design],
    ) -> Score:
        """Rank repeats after new designs, and the neighbours of failures after both."""

        def score(designs: Sequence[Design]) -> np.ndarray:
            repeated = self._distance(designs, tried) == 0
            doomed = self._near_failure(designs, observations, failed)
            return acquisition(designs) + _PENALTY * (repeated + 2 * doomed)

        return score

    def _near_failure(
        self,
        designs: Sequence[Design],
        observations: Sequence[Observation],
        failed: Sequence[Design],
    ) -> np.ndarray:
        """Which designs are closer to a failed trial than to any that succeeded."""
        succeeded = [observation.design for observation in observations]
        return self._distance(designs, failed) < self._distance(designs, succeeded)

    def _distance(self, designs: Sequence[Design], others: Sequence[Design]) -> np.ndarray:
        distances = cdist(self._cube.encode(designs), self._cube.encode(others))
        return distances.min(axis=1, initial=np.inf)
