"""Arithmetic in users' files, interpreted from a whitelisted syntax tree and never run as code."""

import ast
import itertools
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.variables import Categorical, Variable

MAX_LENGTH = 2000
MAX_DEPTH = 150

Formula = Callable[[Mapping[str, Any]], float]

CONSTANTS = {"pi": math.pi, "e": math.e}
_FROM_MATH = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
_FUNCTIONS: dict[str, Callable[..., float]] = {"abs": abs, "min": min, "max": max}
_FUNCTIONS |= {name: getattr(math, name) for name in _FROM_MATH}
# math.pow works in floats, so a tower of powers overflows at once and fills no memory.
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_RELATIONS: dict[type, str] = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


def parse_formula(text: str, variables: Iterable[Variable], extra: Iterable[str] = ()) -> Formula:
    """Make a function of the design variables and any `extra` numbers, given by name."""
    parser = Parser(text, variables, extra)
    return parser.number(parser.tree)


def parse_inequality(
    text: str, variables: Iterable[Variable], extra: Iterable[str] = ()
) -> Formula:
    """Make a function that is at most zero where the inequality, or a chain of them, holds."""
    parser = Parser(text, variables, extra)
    tree = parser.inequality()
    sides = [parser.number(side) for side in (tree.left, *tree.comparators)]

    def violation(values: Mapping[str, Any]) -> float:
        pairs = itertools.pairwise(side(values) for side in sides)
        return max(_gap(relation, *pair) for relation, pair in zip(tree.ops, pairs, strict=True))

    return violation


def is_equality(text: str, variables: Iterable[Variable]) -> bool:
    """Tell whether a constraint is 'a == b', or a chain of those."""
    tree = Parser(text, variables, ()).tree
    return isinstance(tree, ast.Compare) and all(isinstance(op, ast.Eq) for op in tree.ops)


def parse_equality(text: str, variables: Iterable[Variable]) -> list[Formula]:
    """Make a function for each link of an equality: its left side less its right."""
    parser = Parser(text, variables, ())
    assert isinstance(parser.tree, ast.Compare)
    sides = itertools.pairwise([parser.tree.left, *parser.tree.comparators])
    return [parser.number(ast.BinOp(left, ast.Sub(), right)) for left, right in sides]


def split_chain(text: str, variables: Iterable[Variable]) -> list[str]:
    """Write each link of a chain such as 'a <= b <= c' as an inequality of its own."""
    parser = Parser(text, variables, ())
    tree = parser.inequality()
    if len(tree.ops) == 1:
        return [text]
    sides = [parser.spell(side) for side in (tree.left, *tree.comparators)]
    links = zip(itertools.pairwise(sides), tree.ops, strict=True)
    return [f"{left} {_RELATIONS[type(sign)]} {right}" for (left, right), sign in links]


def list_names(text: str, variables: Iterable[Variable]) -> set[str]:
    """Give the names in an expression, other than those of functions."""
    nodes = list(ast.walk(Parser(text, variables, ()).tree))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}


def _gap(relation: ast.cmpop, left: float, right: float) -> float:
    if math.isnan(left - right):
        return math.inf
    # Rounding must not decide whether 0.1 + 0.2 <= 0.3.
    if math.isclose(left, right, rel_tol=1e-14):
        return math.ulp(left) if isinstance(relation, ast.Lt | ast.Gt) else 0.0
    return left - right if isinstance(relation, ast.Lt | ast.LtE) else right - left


class Parser:
    """One expression's syntax `tree`, whose parts it checks and turns into functions."""

    def __init__(self, text: str, variables: Iterable[Variable], extra: Iterable[str]) -> None:
        self.text = text
        named = {variable.name: variable for variable in variables}
        self.categories = {name: v for name, v in named.items() if isinstance(v, Categorical)}
        self.numbers = {*named, *extra} - set(self.categories)
        if len(text) > MAX_LENGTH:
            raise self.refuse(f"it is longer than {MAX_LENGTH} characters. Shorten it.")
        if "#" in text:
            raise self.refuse("it holds a '#'. Move the comment outside the quotes.")
        plain = " ".join(text.split()).replace("^", "**").replace("≤", "<=").replace("≥", ">=")
        self._plain = plain
        try:
            self.tree = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            reserved = [name for name in (*named, *self.numbers) if keyword.iskeyword(name)]
            fix = f"Rename '{reserved[0]}', a reserved word." if reserved else "Check its syntax."
            if re.search(r"(?<![<>=!])=(?![<>=])", plain):
                fix = "Write an equality with '=='."
            raise self.refuse(f"it is not arithmetic. {fix}") from None
        # Python's parser respells names, turning a keyboard's micro sign into a Greek mu.
        spellings = {unicodedata.normalize("NFKC", name): name for name in self.numbers}
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Name) and node.id not in self.numbers:
                node.id = spellings.get(node.id, node.id)

    def refuse(self, cause: str) -> InputError:
        """Make the error that quotes the expression."""
        shown = self.text if len(self.text) <= 80 else f"{self.text[:77]}..."
        return InputError(f"Cannot use the expression {shown!r}: {cause}")

    def inequality(self) -> ast.Compare:
        """Give the tree, which must be an inequality or a chain of them."""
        tree = self.tree
        if not isinstance(tree, ast.Compare) or any(type(op) not in _RELATIONS for op in tree.ops):
            raise self.refuse("it is not an inequality. Write it like 'a + 2*b <= 3'.")
        return tree

    def spell(self, node: ast.expr) -> str:
        """Give a part's text."""
        text = str(ast.get_source_segment(self._plain, node))
        return f"({text})" if isinstance(node, ast.IfExp | ast.Compare) else text

    def number(self, node: ast.expr, depth: int = 0) -> Formula:
        """Make the function of a part that is a number."""
        if depth > MAX_DEPTH:
            raise self.refuse(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                constant = float(str(value))  # Unlike float(value), this never overflows.
                return lambda values: constant
            case ast.Name(id=name):
                return self._name(name)
            case ast.Attribute(value=ast.Name(id=name), attr=key) if name in self.categories:
                return self._property(self.categories[name], key)
            case ast.UnaryOp(op=sign) if type(sign) in OPERATORS:
                return self._apply(OPERATORS[type(sign)], [node.operand], depth)
            case ast.BinOp(op=sign) if type(sign) in OPERATORS:
                return self._apply(OPERATORS[type(sign)], [node.left, node.right], depth)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self._apply(self._function(name, len(node.args)), node.args, depth)
            case ast.IfExp():
                holds = self.condition(node.test, depth)
                then, otherwise = (self.number(arm, depth + 1) for arm in (node.body, node.orelse))
                return lambda values: then(values) if holds(values) else otherwise(values)
        raise self.refuse(
            "only numbers with a decimal point, names, + - * / **, 'a if x < y else b' and the "
            f"functions {', '.join(_FUNCTIONS)} are allowed."
        )

    def _apply(self, function: Callable[..., Any], nodes: list[ast.expr], depth: int) -> Formula:
        operands = [self.number(node, depth + 1) for node in nodes]
        return lambda values: function(*[operand(values) for operand in operands])

    def _name(self, name: str) -> Formula:
        if name in self.numbers:
            return lambda values: float(values[name])
        if name in self.categories:
            raise self.refuse(f"'{name}' is a choice, not a number. Use a property: {name}.NAME.")
        if name in CONSTANTS:
            return lambda values: CONSTANTS[name]
        known = [*self.numbers, *self.categories, *CONSTANTS]
        raise self.refuse(f"'{name}' is unknown. {suggest(name, known)}")

    def _function(self, name: str, count: int) -> Callable[..., float]:
        if name not in _FUNCTIONS:
            raise self.refuse(f"the function '{name}' is unknown. {suggest(name, _FUNCTIONS)}")
        if name in ("min", "max") and count < 2:
            raise self.refuse(f"{name} takes two or more arguments.")
        if name not in ("min", "max") and count != 1:
            raise self.refuse(f"{name} takes one argument.")
        return _FUNCTIONS[name]

    def _property(self, variable: Categorical, key: str) -> Formula:
        for choice in variable.choices:
            if key not in variable.properties.get(choice, {}):
                raise self.refuse(
                    f"'{choice}' has no property '{key}'. "
                    f"Add it under [design.{variable.name}.choices]."
                )
        return lambda values: variable.properties[values[variable.name]][key]

    def condition(self, test: ast.expr, depth: int = 0) -> Formula:
        """Make the function of a comparison, a chain of them, or several with 'and' or 'or'."""
        match test:
            case ast.BoolOp(op=joint, values=parts) if depth < MAX_DEPTH:
                tests = [self.condition(part, depth + 1) for part in parts]
                join = all if isinstance(joint, ast.And) else any
                return lambda values: join(holds(values) for holds in tests)
            case ast.Compare(
                ast.Name(id=name), [ast.Eq() | ast.NotEq() as sign], [ast.Constant(str(choice))]
            ):
                if name not in self.categories or choice not in self.categories[name].choices:
                    raise self.refuse(f"'{choice}' is not among the choices of '{name}'.")
                return lambda values: OPERATORS[type(sign)](values[name], choice)
            case ast.Compare(ops=signs) if all(type(sign) in OPERATORS for sign in signs):
                pairs = zip(signs, itertools.pairwise([test.left, *test.comparators]), strict=True)
                links = [self._apply(OPERATORS[type(s)], list(pair), depth) for s, pair in pairs]
                return lambda values: all(holds(values) for holds in links)
        raise self.refuse("a condition must compare numbers, as in 'a if x < y and y < 2 else b'.")
