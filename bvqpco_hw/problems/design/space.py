"""The designs that a campaign may try: its variables and their constraints."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.equalities import ROUNDING, Dependent, solve_equalities
from bvqpco_hw.problems.design.expressions import (
    CONSTANTS,
    is_equality,
    list_names,
    parse_inequality,
    split_chain,
)
from bvqpco_hw.problems.design.variables import (
    Categorical,
    Continuous,
    Integer,
    Variable,
    read_variable,
)

__all__ = ["Categorical", "Constraint", "Continuous", "Design", "DesignSpace", "Integer"]

Design = dict[str, float | int | str]

MAX_VARIABLES = 50
_UNDEFINED = 1e30  # Finite, so that optimisers can take differences of it.
_DRAWS_PER_DESIGN = 128
# The terminal prints designs to five digits, and one that is copied from there is accepted.
_TYPED = 1e-4


@dataclass(frozen=True)
class Constraint:
    """An inequality g(design) <= 0. A design at which g is undefined is infeasible."""

    text: str
    function: Callable[[Design], float]

    def __call__(self, design: Design) -> float:
        try:
            return min(max(self.function(design), -_UNDEFINED), _UNDEFINED)
        except (ArithmeticError, ValueError):
            return _UNDEFINED


@dataclass(frozen=True)
class DesignSpace:
    """A box of variables, cut down by constraints."""

    variables: tuple[Variable, ...]
    constraints: tuple[Constraint, ...] = ()
    limits: tuple[Constraint, ...] = ()
    """Constraints that name outputs or the cost. They rule out no trial; see `Limits`."""
    dependents: tuple[Dependent, ...] = ()
    """The variables that equalities decide. Their bounds are among the `constraints`."""

    @cached_property
    def free(self) -> tuple[Variable, ...]:
        """The variables that no equality decides."""
        decided = {dependent.variable.name for dependent in self.dependents}
        return tuple(variable for variable in self.variables if variable.name not in decided)

    def feasible(self, design: Design) -> bool:
        """Tell whether a design meets every constraint."""
        return all(constraint(design) <= 0 for constraint in self.constraints) and all(
            dependent.error(design) <= ROUNDING for dependent in self.dependents
        )

    def contains(self, design: Design) -> bool:
        """Tell whether a design from elsewhere is within the bounds, and feasible."""
        try:
            return self.feasible({v.name: v.parse(design[v.name]) for v in self.variables})
        except InputError:
            return False

    def at(self, fractions: Iterable[float]) -> Design:
        """Map a point of the unit cube to a design, feasible or not, that meets the equalities."""
        pairs = zip(self.variables, fractions, strict=True)
        return self.complete({v.name: v.at(float(fraction)) for v, fraction in pairs})

    def complete(self, design: Design) -> Design:
        """Set the dependent variables from the free ones."""
        return design | {own.variable.name: own.nearest(design) for own in self.dependents}

    def centre(self) -> Design:
        """Give a feasible design near the middle."""
        return self.at(self._middle)

    def sample(self, n: int, seed: int) -> list[Design]:
        """Draw feasible scrambled Sobol designs; a larger `n` extends the same list."""
        return [self.at(point) for point in itertools.islice(self.feasible_points(seed), n)]

    def feasible_points(self, seed: int) -> Iterator[np.ndarray]:
        """Yield the points of the unit cube behind `sample`, without end."""
        points = _sobol_points(len(self.variables), seed)
        while True:
            for point in itertools.islice(points, _DRAWS_PER_DESIGN):
                if self.feasible(self.at(point)):
                    break
            # Rejection alone would take too long to hit a thin region.
            yield self._pull_inside(point)

    def parse(self, values: Mapping[str, Any]) -> Design:
        """Check a user's design, whose values may be text."""
        names = [variable.name for variable in self.variables]
        for name in values:
            if name not in names:
                raise InputError(f"'{name}' is not a design variable. {suggest(name, names)}")
        design = {v.name: v.parse(values[v.name]) for v in self.variables if v.name in values}
        if missing := [name for name in names if name not in design]:
            raise InputError(
                f"The design has no value for {', '.join(missing)}. "
                f"Give one to each variable, as in --at {missing[0]}=VALUE."
            )
        exact = design if self.feasible(design) else self.complete(design)
        broken = [
            *(e.text for e in self.dependents if e.error(design) > _TYPED),
            *(e.text for e in self.dependents if e.error(exact) > ROUNDING),
            *(g.text for g in self.constraints if g(exact) > 0),
        ]
        if broken:
            raise InputError(
                f"The design {describe(design)} is infeasible: it breaks the constraint "
                f"'{broken[0]}'. Choose one that meets it."
            )
        return exact

    def _pull_inside(self, point: np.ndarray) -> np.ndarray:
        for _ in range(100):
            if self.feasible(self.at(point)):
                return point
            point = self._middle + 0.8 * (point - self._middle)
        return self._middle

    def _violation(self, point: np.ndarray) -> float:
        design = self.at(point)
        # An integer that an equality decides may not come out whole.
        errors = [error for own in self.dependents if (error := own.error(design)) > ROUNDING]
        return max([*(g(design) for g in self.constraints), *errors], default=-math.inf)

    @cached_property
    def _middle(self) -> np.ndarray:
        middle = np.full(len(self.variables), 0.5)
        if self._violation(middle) <= 0:
            return middle
        drawn = itertools.islice(_sobol_points(middle.size, 0), 1024)
        inside = np.array([point for point in drawn if self._violation(point) <= 0])
        if inside.size:
            return inside[np.argmin(np.linalg.norm(inside - inside.mean(axis=0), axis=1))]
        return self._least_violation()

    def _least_violation(self) -> np.ndarray:
        from scipy.optimize import differential_evolution

        cube = [(0.0, 1.0)] * len(self.variables)
        members = max(5, 60 // len(cube))
        point = differential_evolution(
            self._violation, cube, popsize=members, maxiter=150, seed=0
        ).x
        if self._violation(point) > 0:
            listed = ", ".join(dict.fromkeys(f"'{g.text}'" for g in self.constraints))
            raise InputError(
                f"[design]: the feasible region is empty: no design within the bounds was found "
                f"that meets {listed}. Loosen a constraint or widen the bounds."
            )
        return point


def _sobol_points(dimension: int, seed: int) -> Iterator[np.ndarray]:
    from scipy.stats import qmc  # Takes most of a second, and most commands need no sample.

    engine = qmc.Sobol(dimension, seed=seed)
    while True:
        yield from engine.random(256)


def describe(design: Design) -> str:
    """Write a design for a message."""
    return ", ".join(
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in design.items()
    )


def read_space(table: Mapping[str, Any]) -> DesignSpace:
    """Build the space from a campaign's [design] table, taking any other name for an output's."""
    entries = dict(table)
    texts = entries.pop("constraints", [])
    texts = [texts] if isinstance(texts, str) else texts
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError('[design] constraints: give a list of texts, such as ["a + 2*b <= 3"].')
    if not 1 <= len(entries) <= MAX_VARIABLES:
        raise InputError(
            f"[design] has {len(entries)} variables. Give 1 to {MAX_VARIABLES}, like l = [2, 4]."
        )
    variables = tuple(read_variable(name, entry) for name, entry in entries.items())
    known = {*entries, *CONSTANTS}
    constraints: list[Constraint] = []
    limits: list[Constraint] = []
    equalities = [text for text in texts if is_equality(text, variables)]
    for text in equalities:
        if unknown := sorted(list_names(text, variables) - known):
            raise InputError(
                f"[design] constraints: '{text}' is not an inequality, and '{unknown[0]}' is not "
                "a design variable. No measurement meets an equality: give an output or the cost "
                f"a range, like '1 <= {unknown[0]} <= 1.1'."
            )
    dependents = solve_equalities(equalities, variables) if equalities else ()
    for dependent in dependents:
        constraints += _keep_in_bounds(dependent)
    for text in (text for text in texts if text not in equalities):
        # Each limit is modelled as one smooth quantity, which a whole chain is not.
        whole = list_names(text, variables) <= known
        for link in [text] if whole else split_chain(text, variables):
            outputs = list_names(link, variables) - known
            parsed = Constraint(link, parse_inequality(link, variables, outputs))
            (limits if outputs else constraints).append(parsed)
    return DesignSpace(variables, tuple(constraints), tuple(limits), dependents)


def _keep_in_bounds(dependent: Dependent) -> list[Constraint]:
    v = dependent.variable
    return [
        Constraint(dependent.text, lambda design: v.low - float(design[v.name])),
        Constraint(dependent.text, lambda design: float(design[v.name]) - v.high),
    ]
