"""Choose the next designs, and recommend the best one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.problems.design.space import Design, DesignSpace
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.minimise import Score, minimise
from bvqpco_hw.search.observations import Objective, Observation
from bvqpco_hw.search.settings import SearchSettings

if TYPE_CHECKING:
    from bvqpco_hw.search.surrogate import Surrogate

_CANDIDATES = 128
# Far above any logarithm of an expected improvement.
_PENALTY = 1e3
_CAUTION = 4.0
"""Standard deviations between an expected cost and its worst case."""


@dataclass(frozen=True)
class Recommendation:
    """The design with the lowest expected cost."""

    design: Design
    cost: float
    """The model's posterior mean there, which draws on every trial."""
    sem: float
    """The posterior standard deviation of that cost."""


@dataclass(frozen=True)
class Search:
    """Bayesian optimization that keeps no state: the same arguments give the same answer."""

    space: DesignSpace
    settings: SearchSettings
    objective: Objective
    seed: int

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
            return Recommendation(usable[0].design, usable[0].cost, usable[0].sem)
        rng = np.random.default_rng(self.seed)
        with self._fit(usable) as surrogate:

            def expected_cost(designs: Sequence[Design], caution: float = 0.0) -> np.ndarray:
                mean, deviation = surrogate.predict(designs)
                excluded = np.isnan(mean) | self._near_failure(designs, usable, failed)
                return np.where(excluded, np.inf, mean + caution * deviation)

            if len(usable) > self._cube.numeric.size + 1:
                starts, rounds = self._scatter(usable, rng), 25 * self._cube.numeric.sum()
            else:
                # So few trials cannot even check a plane, so the model must not extrapolate.
                starts, rounds = [observation.design for observation in usable], 0
            design = minimise(expected_cost, self._cube, starts, rng, rounds=rounds)
            mean, deviation = surrogate.predict([design])
            # Between few trials the mean can overshoot, to a design that may be worse than theirs.
            best = min(usable, key=lambda seen: seen.cost + _CAUTION * seen.sem)
            if deviation > _CAUTION * best.sem and mean + _CAUTION * deviation > best.cost:
                worst_case = partial(expected_cost, caution=_CAUTION)
                design = minimise(worst_case, self._cube, starts, rng, rounds=rounds)
                mean, deviation = surrogate.predict([design])
        return Recommendation(design, mean.item(), deviation.item())

    def predict(
        self, observations: Sequence[Observation], designs: Sequence[Design]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cost's posterior mean and standard deviation, whether a design is feasible or not.

        Both are NaN where the objective fails.
        """
        with self._fit([seen for seen in observations if seen.finite]) as surrogate:
            return surrogate.predict(designs)

    @cached_property
    def _cube(self) -> Cube:
        return Cube(self.space)

    @contextmanager
    def _fit(self, observations: Sequence[Observation]) -> Iterator["Surrogate"]:
        if not observations:
            raise BvqpcoError("No trial has a result yet, so there is nothing to model.")
        from bvqpco_hw.search.gaussian_process import isolated
        from bvqpco_hw.search.surrogate import Surrogate

        with isolated():
            yield Surrogate(self._cube, self.settings, self.objective, observations)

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
