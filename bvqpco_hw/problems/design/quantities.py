"""Expressions of what a trial measures: its outputs and its cost, beside its design."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.problems.design.expressions import CONSTANTS, list_names, parse_formula
from bvqpco_hw.problems.design.space import Design, DesignSpace

COST = "cost"

CostFunction = Callable[[np.ndarray, Design], float]
"""From all outputs, in their order, and the design to the problem's cost."""


class Quantities:
    """Functions f(outputs, cost, design), tied to a problem's outputs.

    A name means a design variable if there is one, else an output, else the cost.
    """

    def __init__(
        self,
        formulas: Sequence[tuple[str, Callable[[Any], float]]],
        space: DesignSpace,
        output_names: Sequence[str],
        cost: CostFunction | None,
    ) -> None:
        """Take each formula's text and function. `cost` correlates the cost with the outputs."""
        self.texts = [text for text, _ in formulas]
        self._functions, self._cost = [function for _, function in formulas], cost
        variables = {variable.name for variable in space.variables}
        spelled = [unicodedata.normalize("NFKC", name) for name in output_names]
        names = [list_names(text, space.variables) - variables for text in self.texts]
        used = set().union(*names)
        self.columns = [column for column, name in enumerate(spelled) if name in used]
        """Where the outputs that the expressions name stand among all outputs."""
        self.names_cost = COST in used and COST not in spelled
        self.measured = np.array([bool(own & {COST, *spelled}) for own in names], bool)
        """Which expressions need a trial. The others are known from the design alone."""
        self._names = [*(spelled[column] for column in self.columns), *[COST] * self.names_cost]

    def __len__(self) -> int:
        return len(self._functions)

    def evaluate(self, named: np.ndarray, design: Design, cost: float = math.nan) -> list[float]:
        """Evaluate each expression, from the outputs in `columns` and the cost."""
        values = design | dict(zip(self._names, [*named.tolist(), cost], strict=False))
        return [function(values) for function in self._functions]

    def tabulate(
        self, named: np.ndarray, designs: Sequence[Design], costs: np.ndarray
    ) -> np.ndarray:
        """Evaluate each expression at many draws.

        Args:
            named: The outputs in `columns`, of shape (draws, designs, len(columns)).
            designs: The designs.
            costs: Shape (draws, designs).

        Returns:
            Shape (draws, designs, expressions).
        """
        table = np.empty((len(self), len(designs), len(named)))
        if not self:
            return table.T
        inputs = np.dstack([named, costs]).swapaxes(0, 1).tolist()
        for place, (design, rows) in enumerate(zip(designs, inputs, strict=True)):
            draws = [design | dict(zip(self._names, row, strict=False)) for row in rows]
            for own, function, varies in zip(table, self._functions, self.measured, strict=True):
                own[place] = list(map(function, draws)) if varies else function(design)
        return table.T

    def propagate(
        self,
        outputs: Any,
        covariance: Any,
        design: Design,
        cost: tuple[float, float] = (math.nan, 0.0),
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the expressions' values and their covariance J C J^T, to first order.

        Args:
            outputs: All outputs, of shape (k,).
            covariance: Theirs, of shape (k, k).
            design: Where they were measured.
            cost: The measured cost and its error, if an expression names it.
        """
        outputs, covariance = np.asarray(outputs, float), np.asarray(covariance, float)
        centre = np.append(outputs[self.columns], cost[0])
        joint = np.diag(np.append(np.zeros(len(self.columns)), cost[1] ** 2 * self.names_cost))
        joint[:-1, :-1] = covariance[np.ix_(self.columns, self.columns)]
        if self.names_cost and self.columns:
            shared = covariance[self.columns] @ self._cost_slopes(outputs, covariance, design)
            joint[-1, :-1] = joint[:-1, -1] = shared

        def evaluate(values: np.ndarray) -> list[float]:
            return self.evaluate(values[:-1], design, float(values[-1]))

        slopes = _differentiate(evaluate, centre, joint, len(self))
        return np.array(evaluate(centre)), slopes @ joint @ slopes.T

    def _cost_slopes(
        self, outputs: np.ndarray, covariance: np.ndarray, design: Design
    ) -> np.ndarray:
        """The cost's gradient in the outputs; zero where the problem's objective is not at hand."""
        if cost := self._cost:
            try:
                return _differentiate(lambda own: [cost(own, design)], outputs, covariance, 1)[0]
            except BvqpcoError:
                pass
        return np.zeros(outputs.size)


def _differentiate(
    function: Callable[[np.ndarray], list[float]],
    centre: np.ndarray,
    covariance: np.ndarray,
    count: int,
) -> np.ndarray:
    """Give the Jacobian of `count` functions, by central differences of one standard deviation."""
    slopes = np.zeros((count, centre.size))
    for axis, move in enumerate(np.diag(np.sqrt(np.diag(covariance).clip(min=0)))):
        if move[axis]:
            change = np.subtract(function(centre + move), function(centre - move))
            slopes[:, axis] = change / (2 * move[axis])
    return slopes


def refuse_clash(text: str, space: DesignSpace, output_names: Sequence[str], where: str) -> None:
    """Refuse an expression in which a name could be an output or a constant such as e."""
    names = list_names(text, space.variables) - {variable.name for variable in space.variables}
    if clash := names.intersection(CONSTANTS, output_names):
        raise InputError(
            f"{where}: in '{text}', '{clash.pop()}' is both an output and a constant. "
            "Rename the output."
        )


class Objectives(Quantities):
    """The quantities that a search minimises together. One is NaN where it is undefined."""

    def __init__(
        self,
        table: Mapping[str, str],
        space: DesignSpace,
        output_names: Sequence[str],
        cost: CostFunction | None = None,
    ) -> None:
        self.names, formulas = list(table), []
        known = [*(unicodedata.normalize("NFKC", name) for name in output_names), COST]
        for name, text in table.items():
            refuse_clash(text, space, output_names, "[search] objectives")
            try:
                formulas.append((text, _or_nan(parse_formula(text, space.variables, known))))
            except InputError as error:
                raise InputError(f"[search] objectives.{name}: {error}") from None
        super().__init__(formulas, space, output_names, cost)

    def by_name(self, values: Any) -> dict[str, float]:
        """Label one number for each objective."""
        return dict(zip(self.names, np.asarray(values, float).tolist(), strict=True))


def _or_nan(formula: Callable[[Any], float]) -> Callable[[Any], float]:
    def evaluate(values: Any) -> float:
        try:
            value = formula(values)
        except (ArithmeticError, ValueError):
            return math.nan
        return value if math.isfinite(value) else math.nan

    return evaluate
