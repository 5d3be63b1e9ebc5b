"""What a further trial is expected to gain, by BoTorch's Monte Carlo acquisition functions.

A draw that breaks a limit gains less than any that keeps them, and less the further out it is.
So the search first makes for the feasible designs, and then improves among them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from botorch.acquisition.logei import qLogExpectedImprovement, qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective
from botorch.sampling import SobolQMCNormalSampler

from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.front import MARGIN, dominated, nondominated, spread_out
from bvqpco_hw.search.goal import Goal
from bvqpco_hw.search.minimise import Score
from bvqpco_hw.search.model.surrogate import SAMPLES, Draws, Surrogate
from bvqpco_hw.search.observations import Observation

# The most trials that a draw must beat, by the number of objectives. The boxes into which a front
# is cut grow as a power of it.
_INCUMBENTS = {0: 20, 2: 100, 3: 50, 4: 30}
_MAX_ENTRIES = 4_000_000
# What a draw gains where the objective fails, in typical differences between costs.
_FAILED_GAIN = -1e6
# The surprise of a trial that would keep the limits in hardly any draw.
_HOPELESS = 4.0


class _HypervolumeImprovement(qLogNoisyExpectedHypervolumeImprovement):
    """BoTorch's, with exact minima. Smooth ones are slow, and serve only for gradients."""

    def _smooth_min(self, X: torch.Tensor, dim: int, keepdim: bool = False) -> torch.Tensor:
        return X.amin(dim, keepdim)

    def _smooth_minimum(self, X: torch.Tensor, Y: torch.Tensor) -> torch.Tensor:
        return torch.minimum(X, Y)


class Acquisition:
    """Log expected improvement of the cost, or of the hypervolume of several objectives."""

    def __init__(self, goal: Goal, model: Surrogate, observations: Sequence[Observation]) -> None:
        self._goal, self._model, self._observations = goal, model, observations
        self._costs = np.array([seen.cost for seen in observations])
        self._excess = np.array([seen.measure(goal.limits)[0] for seen in observations])
        self._spreads = np.median(np.abs(self._excess), axis=0) + 1e-300
        # Only what this device measured in this space can be improved on.
        self._rivals = [not s.guide and goal.space.contains(s.design) for s in observations]

    def score(
        self, candidates: Sequence[Design], pending: Sequence[Design], rng: np.random.Generator
    ) -> Score:
        """Give minus the acquisition function, knowing the designs in flight.

        `candidates` cover the space, and show how far a front reaches.
        """
        model, cube = self._model, self._goal.cube
        shared: dict[str, Any] = {
            "model": model.process,
            "sampler": SobolQMCNormalSampler(torch.Size([SAMPLES]), int(rng.integers(2**31))),
            "X_pending": model.locate(pending) if pending else None,
        }
        # BoTorch copies the trials' covariance matrices, and the boxes, for each candidate.
        entries = model.modes * len(self._costs) ** 2

        def utility(gain: Callable[[Draws], np.ndarray]) -> Callable[..., torch.Tensor]:
            def apply(samples: torch.Tensor, X: Any) -> torch.Tensor:
                designs = cube.decode(X.flatten(end_dim=-2).numpy()[:, : cube.numeric.size])
                gains = gain(model.evaluate(samples.flatten(1, -2).numpy(), designs))
                return torch.from_numpy(gains).reshape(*samples.shape[:-1], *gains.shape[2:])

            return apply

        function: Any
        if self._goal.objectives:
            function = _HypervolumeImprovement(
                ref_point=[0.0] * len(self._goal.objectives),
                X_baseline=self._incumbents(candidates),
                objective=GenericMCMultiOutputObjective(utility(self._scale_front(candidates))),
                **shared,
            )
            entries += 4 * function.cell_lower_bounds.numel()
        elif self._goal.settings.acquisition == "noisy-ei":
            objective = GenericMCObjective(utility(self._gain))
            baseline = self._incumbents(candidates)
            function = qLogNoisyExpectedImprovement(
                X_baseline=baseline, prune_baseline=False, objective=objective, **shared
            )
        else:
            gains = self._gain(Draws(self._costs, self._excess, np.zeros(0)))
            best = float(gains.max(where=self._rivals, initial=gains.min()))
            objective = GenericMCObjective(utility(self._gain))
            function = qLogExpectedImprovement(best_f=best, objective=objective, **shared)

        @torch.no_grad()
        def score(designs: Sequence[Design]) -> np.ndarray:
            parts = model.locate(designs)[:, None].split(1 + _MAX_ENTRIES // entries)
            return -torch.cat([function(part) for part in parts]).numpy()

        return score

    def _gain(self, draws: Draws) -> np.ndarray:
        best = self._costs.min()
        scale = np.median(self._costs - best) or abs(best) or 1.0
        gains, floor = (best - draws.costs) / scale, (best - self._costs.max()) / scale - 1
        if self._goal.limits:
            worst = self._worst(draws.excess)
            kept = np.where(worst <= 0, np.maximum(gains, floor), floor - worst)
            gains = np.where(np.isnan(gains), np.nan, kept)
        return np.nan_to_num(gains, nan=_FAILED_GAIN)

    def _scale_front(self, candidates: Sequence[Design]) -> Callable[[Draws], np.ndarray]:
        """Measure gains from a reference point just beyond the modelled front, in its ranges."""
        found = self._model.predict(candidates)
        defined = np.isfinite(found.objectives).all(axis=1)
        values = found.objectives[defined] if defined.any() else np.zeros_like(found.objectives)
        likely = found.surprise()[defined] <= np.log(2)
        allowed = values[likely] if likely.any() else values
        front = allowed[nondominated(allowed)]
        # A front of one point has no range, and a model may be wrong to think it so short.
        ranges = np.maximum(np.ptp(front, axis=0), MARGIN * np.ptp(values, axis=0))
        ranges = np.where(ranges > 0, ranges, np.abs(front[0]) + 1e-300)
        reference = front.max(axis=0) + MARGIN * ranges

        def gain(draws: Draws) -> np.ndarray:
            gains = ((reference - draws.objectives) / ranges).clip(_FAILED_GAIN, -_FAILED_GAIN)
            if self._goal.limits:
                worst = self._worst(draws.excess)[..., None]
                gains = np.where(worst <= 0, gains.clip(min=-1), -1 - worst + 0 * gains)
            failed = np.isnan(gains.sum(axis=-1) + draws.costs)[..., None]
            return np.where(failed, _FAILED_GAIN, gains)

        return gain

    def _worst(self, excess: np.ndarray) -> np.ndarray:
        return (excess / self._spreads).max(axis=-1).clip(max=-_FAILED_GAIN / 10)

    def _incumbents(self, candidates: Sequence[Design]) -> torch.Tensor:
        """The measured designs that could be the best; BoTorch's pruning takes 2,048 draws."""
        goal, pairs = self._goal, zip(self._observations, self._rivals, strict=True)
        rivals = [seen.design for seen, is_rival in pairs if is_rival]
        if not rivals:
            # To improve most on the worst design, the first trial goes where the model is best.
            found = self._model.predict(candidates)
            values = found.objectives if goal.objectives else found.cost[:, None]
            ranks = np.nan_to_num(values, nan=-np.inf).argsort(axis=0).argsort(axis=0)
            rivals = [candidates[ranks.sum(axis=1).argmax()]]
        designs = goal.cube.decode(np.unique(goal.cube.encode(rivals), axis=0))
        found, most = self._model.predict(designs), _INCUMBENTS[len(goal.objectives)]
        surprise = found.surprise()
        if goal.objectives:
            values, reach = found.objectives, 2 * found.objective_sems
            beaten = dominated(values - reach, (values + reach)[surprise < 0.05])
            order = np.flatnonzero(~beaten & (surprise < _HOPELESS) & np.isfinite(values.sum(1)))
            order = order[spread_out(values[order], most)] if order.size else np.array([0])
        else:
            order = np.lexsort([found.cost - 2 * found.sem, surprise.clip(min=_HOPELESS)])[:most]
        # The surest stays, so that every draw has a feasible incumbent if any trial is one.
        if goal.limits and surprise.argmin() not in order:
            order = np.append(order, surprise.argmin())
        return self._model.locate([designs[row] for row in order])
