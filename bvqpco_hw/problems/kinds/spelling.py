"""Settings that may be written in several shapes, each with its own error messages."""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

from pydantic import BeforeValidator, ConfigDict, TypeAdapter

_SHAPES = {
    "number": "a number",
    "listed": "a list",
    "text": "text",
    "table": "a table",
    "by_name": "a table",
}


def one_of(**types: Any) -> BeforeValidator:
    """Validate by the value's shape, where a plain union would report every shape's failure.

    The keys are `number`, `listed`, `text`, `table`, `column` for a table that names a file, and
    `by_name` for a table whose keys the user chooses.
    """
    finite = ConfigDict(allow_inf_nan=False)
    adapters = {
        shape: TypeAdapter(kind, config=None if shape in ("table", "column") else finite)
        for shape, kind in types.items()
    }

    def check(value: Any) -> Any:
        if isinstance(value, Mapping):
            shape = "column" if "file" in value and "column" in types else "table"
            shape = "by_name" if "by_name" in types else shape
        elif isinstance(value, list | tuple):
            shape = "listed"
        else:
            shape = "text" if isinstance(value, str) else "number"
        if shape not in adapters:
            raise ValueError(f"must be {' or '.join(_SHAPES[s] for s in types if s in _SHAPES)}.")
        return adapters[shape].validate_python(value)

    return BeforeValidator(check, json_schema_input_type=reduce(operator.or_, types.values()))
