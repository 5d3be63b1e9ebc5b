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
from bvqpco_hw.problems.classical import (
    Unaffordable,
    affordable_solves,
    enforce_limits,
    required_cost,
)
from bvqpco_hw.problems.design.variables import Categorical, Variable
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.search.observations import Observation
from bvqpco_hw.search.optimizer import Search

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
    feasibility: np.ndarray | None
    """The chance that the outputs keep their limits, if the run states such chances."""
    limit_excess: np.ndarray | None
    """The largest of the limits' modelled excesses, each over its range on this grid."""


def _spread(variable: Variable) -> list[Any]:
    if isinstance(variable, Categorical):
        return list(variable.choices)
    return list(dict.fromkeys(map(variable.at, np.linspace(0, 1, _POINTS).tolist())))


class CostModel:
    """Predicts the cost around the best design."""

    def __init__(
        self,
        problem: DesignProblem | None,
        search: Search,
        observations: Sequence[Observation],
        best: Best,
    ) -> None:
        """Without the `problem`, there is no classical check."""
        self.space, self.settings, self.best = search.space, search.settings, best
        self.checked = problem is not None
        self._problem, self._search, self._observations = problem, search, observations
        self.cut = cache(self._cut)

    @cached_property
    def lines(self) -> list[Cut]:
        """One cut along each variable, from the one that moves the cost most."""
        cuts = self._predict([(variable,) for variable in self.space.free])

        def sway(cut: Cut) -> float:
            known = cut.cost[np.isfinite(cut.cost)]
            return float(np.ptp(known)) if known.size else 0.0

        return sorted(cuts, key=sway, reverse=True)

    def leading_names(self) -> tuple[str, ...]:
        """Name the two variables that move the cost most, numbers before choices."""
        variables = list(self.space.free)
        if len(variables) > 2:
            ranked = [line.variables[0] for line in self.lines]
            ranked.sort(key=lambda variable: isinstance(variable, Categorical))
            variables = [variable for variable in variables if variable in ranked[:2]]
        return tuple(variable.name for variable in variables)

    @cached_property
    def checks_lines(self) -> bool:
        """Whether the classical cost can be found along every line."""
        solves = _POINTS * len(self.space.variables)
        return self._problem is not None and affordable_solves(self._problem, self.space) >= solves

    def check(self, design: Design) -> float:
        """Give the classical cost on a line, or NaN where the problem fails or is too large."""
        try:
            return (
                required_cost(self._problem, design)
                if self._problem and self.checks_lines
                else np.nan
            )
        except (DesignFailed, Unaffordable):
            return np.nan

    def check_limits(self, design: Design) -> list[float | None]:
        """Give each limit's excess by a classical solve."""
        if self._problem is None:
            return [None] * len(self.space.limits)
        true = enforce_limits(self._problem, self.space).constraints[len(self.space.constraints) :]
        try:
            return [limit(design) for limit in true]
        except Unaffordable:
            return [None] * len(true)

    def excesses(self) -> list[tuple[float, float]]:
        """Give each limit's modelled excess at the best design, with its error."""
        found = self._search.predict(self._observations, [self.best.design])
        errors = np.sqrt(np.diag(found.excess_covariance[0]))
        return list(zip(found.excess[0].tolist(), errors.tolist(), strict=True))

    def _cut(self, names: tuple[str, ...]) -> Cut:
        known = {variable.name: variable for variable in self.space.variables}
        for name in names:
            if name not in known:
                raise InputError(f"'{name}' is not a design variable. {suggest(name, known)}")
            if known[name] not in self.space.free:
                free = ", ".join(variable.name for variable in self.space.free)
                raise InputError(f"'{name}' follows from an equality. Choose from: {free}.")
        if len(names) not in (1, 2) or len(set(names)) < len(names):
            raise InputError(f"A landscape takes one variable or two, but got {list(names)}.")
        return self._predict([tuple(known[name] for name in names)])[0]

    def _predict(self, grids: Sequence[tuple[Variable, ...]]) -> list[Cut]:
        """Predict several grids at once, since each prediction refits the model."""
        values = [[_spread(variable) for variable in grid] for grid in grids]
        designs = [
            [
                self.space.complete(
                    self.best.design | {v.name: value for v, value in zip(grid, point, strict=True)}
                )
                for point in product(*axes)
            ]
            for grid, axes in zip(grids, values, strict=True)
        ]
        flat = [design for part in designs for design in part]
        excess = [max((g(design) for g in self.space.constraints), default=-1) for design in flat]
        found = self._search.predict(self._observations, flat)
        cuts, start = [], 0
        for grid, axes, own in zip(grids, values, designs, strict=True):
            rows, shape = slice(start, start + len(own)), [len(axis) for axis in axes]
            columns = [found.cost[rows], found.sem[rows], np.array(excess[rows])]
            chance = worst = None
            if self.space.limits:
                if self.best.feasibility is not None:
                    chance = np.exp(-found.surprise()[rows]).reshape(shape)
                spreads = (
                    np.ptp(found.excess[rows], axis=0) + 1e-12 * abs(found.excess[start]) + 1e-300
                )
                worst = (found.excess[rows] / spreads).max(axis=1).reshape(shape)
            cost, sem, broken = (column.reshape(shape) for column in columns)
            cuts.append(Cut(grid, axes, own, cost, sem, broken, chance, worst))
            start += len(own)
        return cuts
