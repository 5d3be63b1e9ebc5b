"""A user's expression in the axes, written as a sum of products by following its structure."""

import ast
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.expressions import OPERATORS, Parser
from bvqpco_hw.problems.design.variables import Variable
from bvqpco_hw.problems.pde.fields import Field, blaming, pointwise
from bvqpco_hw.problems.tensors import ProductSum

Points = Mapping[str, np.ndarray]
"""The coordinates along each axis of a grid, the slowest first."""

_MOST_LAYERS = 64
"""Any function may be taken of what is constant in this many pieces across all axes but one."""
_HIGHEST_EXPANDED_POWER = 8
_ON_ARRAYS: dict[Any, Callable[..., Any]] = {
    **OPERATORS,
    ast.Pow: np.power,
    ast.And: lambda *tests: reduce(np.minimum, tests),
    ast.Or: lambda *tests: reduce(np.maximum, tests),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "atan": np.arctan,
}
_ADDITION_RULES = {
    "cos": (np.cos, np.sin, -1.0, 0),
    "sin": (np.cos, np.sin, -1.0, 1),
    "cosh": (np.cosh, np.sinh, 1.0, 0),
    "sinh": (np.cosh, np.sinh, 1.0, 1),
}
"""The even and the odd function, the sign in even(a + b), and which of the two is wanted."""


class Expression:
    """An expression of the design, of constants and of coordinates.

    Args:
        key: Where the user wrote it, for messages.
        text: The expression, or a number.
        variables: The design's.
        constants: Named numbers.
        coordinates: The names of the axes that it may use, time included.
    """

    def __init__(
        self,
        key: str,
        text: str | float,
        variables: Iterable[Variable],
        constants: Mapping[str, float],
        coordinates: Iterable[str] = (),
    ) -> None:
        self.key, self._constants, named = key, constants, set(coordinates)
        try:
            self.parser = parser = Parser(str(text), variables, [*constants, *named])
            parser.number(parser.tree)
        except InputError as error:
            raise InputError(f"[problem]: {key}: {error}") from None

        @cache
        def axes(node: ast.AST) -> frozenset[str]:
            if isinstance(node, ast.Name):
                return frozenset({node.id} & named)
            inner = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
            return frozenset().union(*map(axes, inner))

        self.axes = axes
        """Gives the coordinates that a part of the expression uses."""
        self.uses = axes(parser.tree)
        """The coordinates that the whole of it uses."""
        tests = [node.test for node in ast.walk(parser.tree) if isinstance(node, ast.IfExp)]
        self.jumps = frozenset().union(*map(axes, tests))
        """The coordinates that its conditions use, along which it may be discontinuous."""
        self._formula = cache(
            lambda node: (parser.condition if _is_test(node) else parser.number)(node)
        )

    def number(self, design: Mapping[str, Any], node: ast.expr | None = None) -> float:
        """Evaluate the expression, or a part of it, that uses no coordinate."""
        node = node or self.parser.tree
        try:
            value = self._formula(node)({**design, **self._constants})
        except (ArithmeticError, ValueError):
            value = math.nan
        return float(self.finite(value, node))

    def values(self, design: Mapping[str, Any], at: Points, node: ast.expr | None = None) -> Any:
        """Evaluate the expression, or a part of it, on coordinates that broadcast together."""

        def evaluate(part: ast.expr) -> Any:
            if not self.axes(part):
                return np.float64(self.number(design, part))
            if isinstance(part, ast.Name):
                return at[part.id]
            if isinstance(part, ast.IfExp) and not self.axes(part.test):
                return evaluate(part.body if evaluate(part.test) else part.orelse)
            function, operands = _operation(part)
            return function(*map(evaluate, operands))

        node = node or self.parser.tree
        with np.errstate(all="ignore"):
            return self.finite(evaluate(node), node)

    def field(self, design: Mapping[str, Any], points: Points, *, fused: bool) -> Field:
        """Evaluate the expression on a grid. Unless `fused`, raise Inseparable if it must be."""
        if not fused:
            with np.errstate(all="ignore"):
                return _Separator(self, design, points).field(self.parser.tree)
        sizes = {axis: own.size for axis, own in points.items()}
        values = self.values(design, dict(zip(points, np.ix_(*points.values()), strict=True)))
        whole = np.broadcast_to(values, tuple(sizes.values())).ravel()
        return Field(ProductSum.from_terms([(1.0, [whole])]).merged(), sizes)

    def finite(self, values: Any, node: ast.expr) -> Any:
        """Pass on the values of a part of the expression, if they are all finite."""
        if not np.isfinite(values).all():
            where = " everywhere in the box" if self.axes(node) else ""
            raise InputError(
                f"{self.key}: '{self.parser.spell(node)}' is not a finite number{where}."
            )
        return values


def _is_test(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp)


def _operation(node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
    """Give the function on arrays that a node applies, and its operands. A test gives 1 or 0."""
    match node:
        case ast.UnaryOp():
            return _ON_ARRAYS[type(node.op)], [node.operand]
        case ast.BinOp():
            return _ON_ARRAYS[type(node.op)], [node.left, node.right]
        case ast.BoolOp():
            return _ON_ARRAYS[type(node.op)], node.values
        case ast.IfExp():
            return np.where, [node.test, node.body, node.orelse]
        case ast.Compare(ops=signs):

            def holds(*sides: Any) -> Any:
                links = zip(signs, pairwise(sides), strict=True)
                return math.prod((_ON_ARRAYS[type(s)](*pair) for s, pair in links), start=1.0)

            return holds, [node.left, *node.comparators]
    assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
    return _ON_ARRAYS.get(node.func.id) or getattr(np, node.func.id), node.args


@dataclass(frozen=True)
class _Separator:
    expression: Expression
    design: Mapping[str, Any]
    points: Points

    def field(self, node: ast.expr) -> Field:
        axes = self.expression.axes(node)
        if not axes:
            return self._product(self.expression.number(self.design, node), {})
        if len(axes) == 1:
            values = self.expression.values(self.design, self.points, node)
            return self._product(1.0, dict.fromkeys(axes, values))
        with blaming(f"'{self.expression.parser.spell(node)}' in {self.expression.key}"):
            found = self._by_rule(node)
            if found is None:
                function, operands = _operation(node)
                found = pointwise(
                    lambda *values: self.expression.finite(function(*values), node),
                    *map(self.field, operands),
                    most_lines=_MOST_LAYERS if axes & self.expression.jumps else 1,
                )
        for own in (found.products.coefficients, *found.products.factors):
            self.expression.finite(own, node)
        return found

    def _product(self, scale: float, factors: Mapping[str, np.ndarray]) -> Field:
        rows = [factors.get(axis, np.ones(own.size)) for axis, own in self.points.items()]
        sizes = {axis: own.size for axis, own in self.points.items()}
        return Field(ProductSum.from_terms([(scale, rows)]), sizes)

    def _by_rule(self, node: ast.expr) -> Field | None:
        """Apply the identity of algebra that fits a node of several axes, if one does."""
        match node:
            case ast.UnaryOp():
                return self.field(node.operand) * OPERATORS[type(node.op)](1.0)
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()):
                sides = self.field(node.left), self.field(node.right)
                return OPERATORS[type(node.op)](*sides).merged()
            case ast.BinOp(op=ast.Div()):
                inverse = self._power(self.field(node.right), -1.0)
                return None if inverse is None else self.field(node.left) * inverse
            case ast.BinOp(op=ast.Pow()) if not self.expression.axes(node.right):
                exponent = self.expression.number(self.design, node.right)
                return self._power(self.field(node.left), exponent)
            case ast.BinOp(op=ast.Pow()) if not self.expression.axes(node.left):
                base = self.expression.number(self.design, node.left)
                return (
                    self._call("exp", self.field(node.right) * np.log(base)) if base > 0 else None
                )
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return self._call(name, self.field(argument))
            case ast.BoolOp(op=ast.And()):
                return reduce(operator.mul, map(self.field, node.values))
            case ast.BoolOp(op=ast.Or()):
                return reduce(lambda a, b: (a + b - a * b).merged(), map(self.field, node.values))
            case ast.IfExp():
                return self._choice(node)
        return None

    def _choice(self, node: ast.IfExp) -> Field:
        holds, total = self.field(node.test), self._product(0.0, {})
        for where, arm in ((holds, node.body), (self._product(1.0, {}) - holds, node.orelse)):
            if where := where.merged():
                # An arm need only be defined where it is taken.
                taken = (own.any(axis=0) for own in where.products.factors)
                points = {
                    axis: np.where(inside, own, own[inside][0])
                    for (axis, own), inside in zip(self.points.items(), taken, strict=True)
                }
                total += where * replace(self, points=points).field(arm)
        return total.merged()

    def _single(self, field: Field) -> tuple[float, dict[str, np.ndarray]] | None:
        """Give the scale and the factors of a field that is one product."""
        if field.products.terms != 1:
            return None if field.products.terms else (np.float64(0), {})
        factors = zip(self.points, field.products.factors, strict=True)
        return field.products.coefficients[0, 0], {axis: rows[0] for axis, rows in factors}

    def _addends(self, field: Field) -> dict[str, np.ndarray] | None:
        """Write a field as a sum of one function of each axis, if it is one."""
        products, names = field.products, list(self.points)
        addends = {axis: np.zeros(own.size) for axis, own in self.points.items()}
        for weight, *rows in zip(products.coefficients[0], *products.factors, strict=True):
            place, *others = [place for place, row in enumerate(rows) if np.ptp(row)] or [0]
            if others:
                return None
            scale = math.prod(row[0] for row in rows[:place] + rows[place + 1 :])
            addends[names[place]] += weight * scale * rows[place]
        return addends

    def _power(self, base: Field, exponent: float) -> Field | None:
        if single := self._single(base):
            scale, factors = single
            if not exponent.is_integer() and base.least() >= 0:
                scale, factors = abs(scale), {axis: abs(own) for axis, own in factors.items()}
            return self._product(scale**exponent, {a: f**exponent for a, f in factors.items()})
        if exponent.is_integer() and 0 <= exponent <= _HIGHEST_EXPANDED_POWER:
            return reduce(operator.mul, [base] * int(exponent), self._product(1.0, {}))
        return None

    def _call(self, name: str, argument: Field) -> Field | None:
        if name == "sqrt":
            return self._power(argument, 0.5)
        if name in ("abs", "log", "log10") and (single := self._single(argument)):
            scale, factors = abs(single[0]), {axis: abs(own) for axis, own in single[1].items()}
            if name == "abs":
                return self._product(scale, factors)
            logarithm = getattr(np, name)
            first = self._product(logarithm(scale * np.sign(argument.least())), {})
            others = (self._product(1.0, {a: logarithm(f)}) for a, f in factors.items())
            return sum(others, first).merged()
        if name not in ("exp", *_ADDITION_RULES) or not (addends := self._addends(argument)):
            return None
        if name == "exp":
            peak = sum(own.max() for own in addends.values())
            return self._product(np.exp(peak), {a: np.exp(f - f.max()) for a, f in addends.items()})
        even_of, odd_of, sign, wanted = _ADDITION_RULES[name]
        even, odd = self._product(1.0, {}), self._product(0.0, {})
        for axis, own in addends.items():
            c, s = (self._product(1.0, {axis: function(own)}) for function in (even_of, odd_of))
            even, odd = (even * c + odd * s * sign).merged(), (odd * c + even * s).merged()
        return (even, odd)[wanted]
