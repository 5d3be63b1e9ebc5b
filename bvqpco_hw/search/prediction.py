"""What either engine's model says about designs, and the trials' shared errors beside it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from bvqpco_hw.problems.design.limits import joint_chance, margins
from bvqpco_hw.problems.design.quantities import Quantities
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.observations import Observation

# Trials within about this fraction of the ranges count alike towards a design's bias.
_NEIGHBOURHOOD = 0.2


class Prediction(NamedTuple):
    """A posterior, with one row for each design."""

    cost: np.ndarray
    """NaN where the objective fails."""
    sem: np.ndarray
    excess: np.ndarray
    """One column for each limit on the outputs, at most zero where it holds."""
    excess_covariance: np.ndarray
    objectives: np.ndarray
    """One column for each of several objectives, NaN where it is undefined."""
    objective_sems: np.ndarray

    def surprise(self) -> np.ndarray:
        """Minus the logarithm of the chance that the limits hold, were they independent."""
        return -log_ndtr(margins(self.excess, self.excess_covariance)).sum(axis=1)

    def feasibility(self, row: int) -> float | None:
        """The chance that one design keeps every limit; None if there are none."""
        if not self.excess.shape[1]:
            return None
        return joint_chance(self.excess[row], self.excess_covariance[row])


class Bias:
    """The device's or training's bias at any design: the mean square of the nearby trials'.

    Trials share it, so it is no noise for a model to average away.
    """

    def __init__(self, cube: Cube, observations: Sequence[Observation]) -> None:
        known = [seen for seen in observations if np.isfinite(np.array(seen.systematic, float))]
        self._cube, self._points = cube, cube.encode([seen.design for seen in known])
        self._known = known
        self._covariances = cache(lambda own: np.array([seen.bias(own) for seen in known]))

    @classmethod
    def of_training(cls, cube: Cube, observations: Sequence[Observation]) -> "Bias":
        """Give the bias that training leaves where it falls short, in place of the device's."""
        if not any(seen.shared for seen in observations):
            return cls(cube, [])
        shortfalls = [
            replace(
                seen,
                systematic=seen.sem * seen.shared**0.5,
                output_systematic=(seen.shared * np.array(seen.output_covariance)).tolist(),
            )
            for seen in observations
        ]
        return cls(cube, shortfalls)

    def in_cost(self, design: Design) -> float | None:
        """The size of the cost's bias; None if no trial measured one."""
        return float(np.sqrt(self._cost_variances([design])[0])) if self._known else None

    def widen_sems(
        self, found: Prediction, objectives: Quantities, designs: Sequence[Design]
    ) -> Prediction:
        """Add the bias in quadrature to the errors of the cost and the objectives."""
        if not self._known:
            return found
        found = found._replace(sem=np.sqrt(found.sem**2 + self._cost_variances(designs)))
        if (shared := self.covariance(objectives, designs)) is None:
            return found
        variances = found.objective_sems**2 + np.einsum("dii->di", shared)
        return found._replace(objective_sems=np.sqrt(variances))

    def covariance(self, quantities: Quantities, designs: Sequence[Design]) -> np.ndarray | None:
        """The quantities' bias, of shape (designs, n, n); None if no trial measured one."""
        if not (self._known and quantities):
            return None
        return np.tensordot(self._weigh(designs), np.nan_to_num(self._covariances(quantities)), 1)

    def _cost_variances(self, designs: Sequence[Design]) -> np.ndarray:
        return self._weigh(designs) @ np.array([s.systematic for s in self._known], float) ** 2

    def _weigh(self, designs: Sequence[Design]) -> np.ndarray:
        squares = cdist(self._cube.encode(designs), self._points, "sqeuclidean")
        weights = (squares + _NEIGHBOURHOOD**2) ** -3.0
        return weights / weights.sum(axis=1, keepdims=True)
