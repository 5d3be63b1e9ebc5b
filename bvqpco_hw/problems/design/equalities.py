"""Linear equalities between design variables, met by solving each for one of its variables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.expressions import parse_equality
from bvqpco_hw.problems.design.variables import Categorical, Continuous, Integer, Variable

ROUNDING = 1e-11
"""The relative error up to which an equality holds."""
_PROBES = 32


@dataclass(frozen=True)
class Dependent:
    """A variable that an equality decides: offset + sum of slope * free variable."""

    text: str
    """The equality, as the user wrote it."""
    variable: Continuous | Integer
    offset: float
    slopes: tuple[tuple[str, float], ...]

    def value(self, design: Mapping[str, Any]) -> float:
        """Solve the equality. The value may be out of bounds, or not whole."""
        return self.offset + sum(slope * design[name] for name, slope in self.slopes)

    def nearest(self, design: Mapping[str, Any]) -> float | int:
        """Give the value as the variable's type, with no rounding error past a bound."""
        value, variable = self.value(design), self.variable
        if isinstance(variable, Integer):
            return round(value)
        inside = float(min(max(value, variable.low), variable.high))
        return inside if abs(value - inside) <= ROUNDING * self._size(design) / 2 else value

    def error(self, design: Mapping[str, Any]) -> float:
        """Give a design's distance from the equality, relative to the size of its terms."""
        return abs(design[self.variable.name] - self.value(design)) / self._size(design)

    def _size(self, design: Mapping[str, Any]) -> float:
        terms = sum(abs(slope * design[name]) for name, slope in self.slopes)
        return abs(self.offset) + terms + self.variable.high - self.variable.low


def solve_equalities(texts: Sequence[str], variables: Sequence[Variable]) -> tuple[Dependent, ...]:
    """Write one variable of each equality in terms of the free ones, by Gauss-Jordan elimination.

    The pivot is the continuous variable that moves its equality most, so that its bounds rule out
    the fewest designs; failing one, the integer with the least weight, which is most often whole.
    """
    numbers = [v for v in variables if not isinstance(v, Categorical)]
    spans = np.array([v.high - v.low for v in numbers], float)
    smooth = np.array([isinstance(v, Continuous) for v in numbers])
    solved: list[tuple[str, int, np.ndarray]] = []
    for text, row in ((t, row) for t in texts for row in _read_rows(t, variables, numbers)):
        sizes = np.abs(row)
        for _, pivot, other in solved:
            sizes, row = sizes + np.abs(row[pivot] * other), row - row[pivot] * other
        row[np.abs(row) <= ROUNDING * sizes] = 0
        weights = np.abs(row[:-1])
        if not weights.any():
            if row[-1]:
                cause = "contradicts the equalities before it" if solved else "never holds"
                raise InputError(f"[design] constraints: '{text}' {cause}. Correct or remove it.")
            continue
        if (weights * smooth).any():
            pivot = int((weights * smooth * spans).argmax())
        else:
            pivot = int(np.lexsort([-spans, np.where(weights, weights, np.inf)])[0])
        row = row / row[pivot]
        solved = [(own, place, other - other[pivot] * row) for own, place, other in solved]
        solved.append((text, pivot, row))
    if len(solved) == len(variables):
        raise InputError(
            "[design] constraints: the equalities decide every variable, so there is nothing to "
            "search. Remove one, or measure that design with 'bvqpco evaluate'."
        )
    return tuple(
        Dependent(
            text,
            numbers[pivot],
            -float(row[-1]),
            tuple((v.name, -float(row[i])) for i, v in enumerate(numbers) if row[i] and i != pivot),
        )
        for text, pivot, row in solved
    )


def _read_rows(
    text: str, variables: Sequence[Variable], numbers: Sequence[Continuous | Integer]
) -> list[np.ndarray]:
    """Give [w, c] with w . x + c = 0 for each link of an equality, or refuse one that has none."""
    inside = np.random.default_rng(0).random((_PROBES, len(variables)))
    probes = [
        {v.name: v.at(float(fraction)) for v, fraction in zip(variables, point, strict=True)}
        for point in np.vstack([inside, inside.round()])
    ]
    table = np.array([[*(probe[v.name] for v in numbers), 1] for probe in probes], float)
    corner, rows = {v.name: v.at(0.0) for v in variables}, []
    for difference in parse_equality(text, variables):
        try:
            base, values = difference(corner), np.array(list(map(difference, probes)))
            slopes = [
                (difference(corner | {v.name: v.high}) - base) / (v.high - v.low) for v in numbers
            ]
        except (ArithmeticError, ValueError):
            base, values, slopes = math.nan, np.zeros(len(probes)), [0.0] * len(numbers)
        # Rounded, so that a + b == 3 is met with exactly those weights.
        slopes = [float(f"{slope:.13g}") for slope in slopes]
        offset = base - sum(slope * v.low for slope, v in zip(slopes, numbers, strict=True))
        row = np.array([*slopes, offset])
        if not (np.abs(table @ row - values) <= 1e-9 * np.abs(table * row).max()).all():
            raise InputError(
                f"[design] constraints: '{text}' is not linear in the variables. Write it like "
                "'a + 2*b == 3'; or remove a variable, and put its formula in its place."
            )
        rows.append(row)
    return rows
