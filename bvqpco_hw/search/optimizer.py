"""Choose the next designs, and recommend the best one or a front."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.front import Scores, trace_front
from bvqpco_hw.search.goal import Goal
from bvqpco_hw.search.minimise import Score, minimise
from bvqpco_hw.search.observations import Observation, deviations
from bvqpco_hw.search.prediction import Bias, Prediction
from bvqpco_hw.search.recommendation import (
    Recommendation,
    TradeOff,
    choose_design,
    choose_front,
)

if TYPE_CHECKING:
    from bvqpco_hw.search.ax.engine import AxModel
    from bvqpco_hw.search.model.surrogate import Surrogate

_CANDIDATES = 128
# The designs of one generation of a front, by the number of objectives.
_BROOD = {2: 80, 3: 200, 4: 200}
# Far above any logarithm of an expected improvement.
_PENALTY = 1e3


class Search(Goal):
    """Bayesian optimization that keeps no state: the same arguments give the same answer.

    Guides shape `suggest` alone. Every result rests on this device's observations.
    """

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
        tried = [*(seen.design for seen in observations if not seen.guide), *pending]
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
        from bvqpco_hw.search.model.acquisition import Acquisition

        with self._fit(usable) as surrogate:
            acquisition = Acquisition(self, surrogate, usable)
            for trial in range(index + sobol, index + count):
                rng = np.random.default_rng([self.seed, trial])
                starts = self._scatter(usable, rng)
                expected = acquisition.score(starts, [*pending, *chosen], rng)
                score = self._steer(expected, usable, failed, [*tried, *chosen])
                rounds = 2 + 2 * self.cube.numeric.sum()
                chosen.append(minimise(score, self.cube, starts, rng, rounds=rounds))
        return chosen

    def recommend(
        self, observations: Sequence[Observation], *, failed: Sequence[Design] = ()
    ) -> Recommendation:
        """Minimise the refitted model's mean over the feasible designs, away from `failed` ones."""
        own, rng = _own(observations), np.random.default_rng(self.seed)
        inside = [seen for seen in own if self.space.contains(seen.design)]
        if len(own) == len(inside) == 1:
            [only] = own
            errors = only.sem, only.systematic, only.chance(self.limits)
            return Recommendation(only.design, only.cost, *errors)
        starts, between = self._choose_starts(own, rng)
        rounds = between * 25 * self.cube.numeric.sum()

        def find_least(score: Score) -> Design:
            def safe(designs: Sequence[Design]) -> np.ndarray:
                return np.where(self._unsafe(designs, observations, failed), np.inf, score(designs))

            return minimise(safe, self.cube, starts, rng, rounds=rounds)

        with self._predictor(own) as predict:
            design = choose_design(predict, find_least, inside, self.settings.confidence)
            found = predict([design])
        bias = Bias(self.cube, own).in_cost(design)
        return Recommendation(
            design, found.cost.item(), found.sem.item(), bias, found.feasibility(0)
        )

    def front(
        self,
        observations: Sequence[Observation],
        *,
        failed: Sequence[Design] = (),
        feasible: Sequence[Design] = (),
    ) -> list[TradeOff]:
        """List the designs that the refitted model expects no other to beat in every objective.

        `feasible` designs are known to keep the limits, in a region that a sample may miss.
        """
        own, rng = _own(observations), np.random.default_rng(self.seed)
        if len(own) == 1 and self.space.contains(own[0].design):
            return self._front_of_one(own[0])
        starts, between = self._choose_starts(own, rng)
        generations = between * min(8 + 2 * self.cube.numeric.size, 40)

        def trace(scores: Scores) -> tuple[list[Design], np.ndarray]:
            def safe(designs: Sequence[Design]) -> np.ndarray:
                unsafe = self._unsafe(designs, observations, failed)[:, None]
                return np.where(unsafe, np.inf, scores(designs))

            effort = {"generations": generations, "brood": _BROOD[len(self.objectives)]}
            return trace_front(safe, self.cube, [*starts, *feasible], rng, **effort)

        with self._predictor(own) as predict:
            designs = choose_front(predict, trace, self.settings.confidence)
            if not designs:
                return []
            found = predict(designs)
        bias, name = (
            Bias(self.cube, own).covariance(self.objectives, designs),
            self.objectives.by_name,
        )
        return [
            TradeOff(
                design,
                name(found.objectives[row]),
                name(found.objective_sems[row]),
                None if bias is None else name(deviations(bias[row])),
                found.feasibility(row),
            )
            for row, design in enumerate(designs)
        ]

    def predict(self, observations: Sequence[Observation], designs: Sequence[Design]) -> Prediction:
        """Give the posterior at each design, whether it is feasible or not."""
        with self._predictor(_own(observations)) as predict:
            return predict(designs)

    def _front_of_one(self, only: Observation) -> list[TradeOff]:
        (values, covariance), chance = only.measure(self.objectives), only.chance(self.limits)
        if not np.isfinite(values).all() or (chance is not None and chance < 0.5):
            return []
        name = self.objectives.by_name
        bias = None if only.systematic is None else name(deviations(only.bias(self.objectives)))
        return [TradeOff(only.design, name(values), name(deviations(covariance)), bias, chance)]

    def _choose_starts(
        self, own: Sequence[Observation], rng: np.random.Generator
    ) -> tuple[list[Design], bool]:
        """Give the designs from which a result is sought, and whether it may lie between them."""
        trials = list(filter(self.space.contains, (seen.design for seen in own)))
        # Ax recommends among its trials, but at a limit these are as likely to break it as not.
        between = self.settings.engine != "ax" or bool(self.limits)
        # Too few trials cannot even check a plane, so the model must not extrapolate.
        if trials and not (between and len(own) > self.cube.numeric.size + 1):
            return trials, False
        return self._scatter(own, rng), True

    def _unsafe(
        self,
        designs: Sequence[Design],
        observations: Sequence[Observation],
        failed: Sequence[Design],
    ) -> np.ndarray:
        """Which designs no result may name: near a failure, or where only guides were measured.

        Guides keep this device's trials from most of the space, where its model knows nothing.
        """
        own = _own(observations)
        unsafe = self._near_failure(designs, own, failed)
        if any(seen.guide for seen in observations):
            known, points = self.cube.encode([s.design for s in own]), self.cube.encode(designs)
            unsafe |= ((points < known.min(axis=0)) | (points > known.max(axis=0))).any(axis=1)
        return unsafe

    @contextmanager
    def _fit(self, observations: Sequence[Observation]) -> Iterator["Surrogate"]:
        from bvqpco_hw.search.isolation import isolated
        from bvqpco_hw.search.model.gaussian_process import precise
        from bvqpco_hw.search.model.surrogate import Surrogate

        with isolated(), precise():
            yield Surrogate(self, observations)

    @contextmanager
    def _fit_ax(self, observations: Sequence[Observation]) -> Iterator["AxModel"]:
        from bvqpco_hw.search.ax.engine import AxModel
        from bvqpco_hw.search.isolation import isolated

        with isolated():
            yield AxModel(self, observations)

    @contextmanager
    def _predictor(
        self, observations: Sequence[Observation]
    ) -> Iterator[Callable[[Sequence[Design]], Prediction]]:
        if not observations:
            raise BvqpcoError("No trial has a result yet, so there is nothing to model.")
        device, training = Bias(self.cube, observations), Bias.of_training(self.cube, observations)
        with (self._fit_ax if self.settings.engine == "ax" else self._fit)(observations) as model:

            def predict(designs: Sequence[Design]) -> Prediction:
                """Training's bias widens every error. The device's is reported apart, except
                that a limit must hold in spite of it."""
                found = training.widen_sems(model.predict(designs), self.objectives, designs)
                for bias in (device, training):
                    if (shared := bias.covariance(self.limits, designs)) is not None:
                        found = found._replace(excess_covariance=found.excess_covariance + shared)
                return found

            yield predict

    def _ask_ax(
        self,
        observations: Sequence[Observation],
        count: int,
        pending: Sequence[Design],
        failed: Sequence[Design],
        index: int,
    ) -> list[Design]:
        from bvqpco_hw.search.ax.engine import ask_ax
        from bvqpco_hw.search.isolation import isolated

        seed = int(np.random.default_rng([self.seed, index]).integers(2**31))
        with isolated():
            return ask_ax(
                self, observations, count=count, pending=pending, failed=failed, seed=seed
            )

    def _continue_sobol(
        self, count: int, index: int, tried: Sequence[Design], failed: Sequence[Design]
    ) -> list[Design]:
        """The sequence's next untried designs, then repeats of those that did not fail."""
        if not count:
            return []
        sequence = self.space.sample(index + count + _CANDIDATES, self.seed)[index:]
        points = self.cube.encode(sequence)
        uses = (cdist(points, self.cube.encode(tried)) == 0).sum(axis=1)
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
        return [*fresh, *filter(self.space.contains, (seen.design for seen in observations))]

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
        distances = cdist(self.cube.encode(designs), self.cube.encode(others))
        return distances.min(axis=1, initial=np.inf)


def _own(observations: Sequence[Observation]) -> list[Observation]:
    return [seen for seen in observations if seen.finite and not seen.guide]
