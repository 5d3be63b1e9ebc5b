"""What the search learns from a finished trial, and the rules that stop it early."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.quantities import Quantities
from bvqpco_hw.problems.design.space import Design, DesignSpace
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.settings import SearchSettings


@dataclass(frozen=True)
class Observation:
    """One design's measured cost and outputs, with their errors."""

    design: Design
    cost: float
    sem: float
    outputs: Sequence[float]
    output_covariance: Sequence[Sequence[float]]
    """Every error that `sem` includes, since the default model takes its noise from here."""
    systematic: float | None = None
    """The size of the device's remaining bias, if measured. Trials share it, so it is not noise."""
    output_systematic: Sequence[Sequence[float]] | None = None
    guide: bool = False
    """Whether another device measured it. It then guides the search, and enters no result."""
    shared: float = 0.0
    """The share of `sem` squared that is a shortfall of training, alike in nearby trials."""

    def measure(self, quantities: Quantities) -> tuple[np.ndarray, np.ndarray]:
        """Give the quantities' values here, and the covariance of their statistical errors."""
        cost = self.cost, self.sem
        return quantities.propagate(self.outputs, self.output_covariance, self.design, cost)

    def bias(self, quantities: Quantities) -> np.ndarray:
        """Give the covariance of the quantities' systematic errors; zero unless measured."""
        spread = self.output_systematic or np.zeros_like(self.output_covariance)
        cost = self.cost, self.systematic or 0.0
        return quantities.propagate(self.outputs, spread, self.design, cost)[1]

    def chance(self, limits: Limits) -> float | None:
        """Give the probability, from this design's trials alone, that it keeps the limits."""
        cost = self.cost, float(np.hypot(self.sem, self.systematic or 0.0))
        errors = self.output_covariance, self.output_systematic
        return limits.chance(self.design, self.outputs, *errors, cost=cost)

    @property
    def finite(self) -> bool:
        """Whether every number is one that a model can use."""
        numbers = [self.cost, self.sem, *self.outputs, *np.ravel(self.output_covariance)]
        return bool(np.isfinite(numbers).all())


def deviations(covariance: Sequence[Sequence[float]] | np.ndarray) -> np.ndarray:
    """Give the standard deviations on a covariance matrix's diagonal."""
    return np.sqrt(np.diag(covariance).clip(min=0))


def stop_reason(
    settings: SearchSettings, space: DesignSpace, observations: Sequence[Observation]
) -> str | None:
    """Say why the search should stop, comparing the last two designs that the model chose.

    The observations are in the order of their trials.
    """
    if len(observations) < settings.initial + 2:
        return None
    previous, last = observations[-2:]
    before, after = Cube(space).encode([previous.design, last.design])
    step, change = np.abs(after - before).max(), abs(last.cost - previous.cost)
    if settings.step_tolerance is not None and step <= settings.step_tolerance:
        return f"the last step, {step:.2g} of the range, was within step_tolerance"
    if settings.cost_tolerance is not None and change <= settings.cost_tolerance:
        return f"the last change in cost, {change:.2g}, was within cost_tolerance"
    return None
