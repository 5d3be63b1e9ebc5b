"""What a search aims at: a low cost or several objectives, within limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.quantities import CostFunction, Objectives
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.search.settings import SearchSettings


@dataclass(frozen=True)
class Goal:
    """All that an engine knows beside the trials."""

    space: DesignSpace
    settings: SearchSettings
    objective: CostFunction | None
    """The problem's cost. Only a model of the outputs needs it."""
    seed: int
    output_names: Sequence[str] = ()
    """What the limits and the objectives call the outputs."""

    @cached_property
    def limits(self) -> Limits:
        """The limits on the outputs and the cost."""
        return Limits(self.space, self.output_names, self.objective)

    @cached_property
    def objectives(self) -> Objectives:
        """The several objectives; empty if the cost is the only one."""
        return Objectives(self.settings.objectives, self.space, self.output_names, self.objective)

    @cached_property
    def cube(self) -> Cube:
        """The designs as points."""
        return Cube(self.space)
