"""Lines and planes through the best design, as the search's model predicts them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.records import Best, Design
from bvqpco_hw.problems.classical import classical_cost
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.design.variables import Categorical, Variable
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.optimizer import Search
from bvqpco_hw.search.settings import SearchSettings

_POINTS = 41


@dataclass(frozen=True, eq=False)
class Cut:
    """A grid over some variables, with the others held. Arrays have an axis for each variable."""

    variables: tuple[Variable, ...]
    values: list[list[Any]]
    designs: list[Design]
    cost: np.ndarray
    sem: np.ndarray
    excess: np.ndarray
    """The largest constraint, which is positive where a design is infeasible."""


def _spread(variable: Variable) -> list[Any]:
    if isinstance(variable, Categorical):
        return list(variable.choices)
    return list(dict.fromkeys(map(variable.at, np.linspace(0, 1, _POINTS).tolist())))


class CostModel:
    """Predicts the cost around the best design."""

    def __init__(
        self,
        problem: DesignProblem,
        space: DesignSpace,
        settings: SearchSettings,
        observations: Sequence[Observation],
        best: Best,
    ) -> None:
        self.space, self.best = space, best
        self._problem, self._observations = problem, observations
        self._search = Search(space, settings, problem.cost, 0, problem.output_names)
        self.cut = cache(self._cut)

    @cached_property
    def lines(self) -> list[Cut]:
        """One cut along each variable, from the one that moves the cost most."""
        cuts = self._predict([(variable,) for variable in self.space.variables])

        def sway(cut: Cut) -> float:
            known = cut.cost[np.isfinite(cut.cost)]
            return float(np.ptp(known)) if known.size else 0.0

        return sorted(cuts, key=sway, reverse=True)

    def leading_names(self) -> tuple[str, ...]:
        """Name the two variables that move the cost most, numbers before choices."""
        variables = list(self.space.variables)
        if len(variables) > 2:
            ranked = [line.variables[0] for line in self.lines]
            ranked.sort(key=lambda variable: isinstance(variable, Categorical))
            variables = [variable for variable in variables if variable in ranked[:2]]
        return tuple(variable.name for variable in variables)

    def check(self, design: Design) -> float:
        """Give the classical cost, or NaN where the problem fails."""
        try:
            return classical_cost(self._problem, design)
        except DesignFailed:
            return np.nan

    def _cut(self, names: tuple[str, ...]) -> Cut:
        known = {variable.name: variable for variable in self.space.variables}
        for name in names:
            if name not in known:
                raise InputError(f"'{name}' is not a design variable. {suggest(name, known)}")
        if len(names) not in (1, 2) or len(set(names)) < len(names):
            raise InputError(f"A landscape takes one variable or two, but got {list(names)}.")
        return self._predict([tuple(known[name] for name in names)])[0]

    def _predict(self, grids: Sequence[tuple[Variable, ...]]) -> list[Cut]:
        """Predict several grids at once, since each prediction refits the model."""
        values = [[_spread(variable) for variable in grid] for grid in grids]
        designs = [
            [
                self.best.design | {v.name: value for v, value in zip(grid, point, strict=True)}
                for point in product(*axes)
            ]
            for grid, axes in zip(grids, values, strict=True)
        ]
        flat = [design for part in designs for design in part]
        excess = [max((g(design) for g in self.space.constraints), default=-1) for design in flat]
        table = np.array([*self._search.predict(self._observations, flat)[:2], excess])
        parts = np.split(table, np.cumsum([len(part) for part in designs])[:-1], axis=1)
        return [
            Cut(grid, axes, own, *part.reshape(3, *map(len, axes)))
            for grid, axes, own, part in zip(grids, values, designs, parts, strict=True)
        ]
