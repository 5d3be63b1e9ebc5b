"""The docstrings under a class's fields, which Python does not keep.

They are read from the source only when a schema or the manual needs them. Pydantic could read
them itself, but would do so whenever a command starts.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise


def describe_fields(cls: type) -> dict[str, str]:
    """Give the docstring of each field that has one, inherited fields included, on one line."""
    described: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("bvqpco_hw."):
            described |= _read_module(base.__module__).get(base.__name__, {})
    return described


@cache
def _read_module(name: str) -> dict[str, dict[str, str]]:
    tree = ast.parse(inspect.getsource(sys.modules[name]))
    return {node.name: _read_class(node) for node in tree.body if isinstance(node, ast.ClassDef)}


def _read_class(node: ast.ClassDef) -> dict[str, str]:
    described = {}
    for pair in pairwise(node.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                described[name] = " ".join(text.split())
    return described
