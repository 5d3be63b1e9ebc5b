"""Calling a user's function or a PennyLane template with a flat list of angles."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError

Shape = tuple[int, ...]
Call = Callable[[np.ndarray, list[int]], Any]
"""Applies gates, from flat angles and the wires."""

_WIRES = ("wires", "wire", "qubits")


def adapt(function: Callable[..., Any], shape: Shape, qubits: int) -> Call:
    """Find how a function takes its angles and wires, or refuse it with the wrapper to write.

    Args:
        function: A function of the angles and the wires, in either order, or a template. A template
            whose `shape` method lists several arrays gets the angles in that order.
        shape: `vqls.angles`. A template's flat count is cut into its layers.
        qubits: The number of wires.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    wires = next((p for p in named if p.name in _WIRES), named[1] if len(named) > 1 else None)
    arrays = [p for p in named if p is not wires and p.default is p.empty]
    if (
        not arrays
        or any(p.kind is p.POSITIONAL_ONLY for p in named)
        or (wires is None and len(named) < len(parameters))
    ):
        return lambda angles, own: function(angles.reshape(shape), own)
    shapes = _template_shapes(function, shape, qubits)
    if len(shapes) != len(arrays):
        names = [p.name for p in arrays]
        raise InputError(_show_wrapper(function, names, wires.name if wires else None))
    ends = np.cumsum([math.prod(own) for own in shapes])[:-1]

    def call(angles: np.ndarray, own: list[int]) -> Any:
        pieces = zip(arrays, np.split(angles, ends), shapes, strict=True)
        arguments = {p.name: piece.reshape(form) for p, piece, form in pieces}
        return function(**arguments, **({wires.name: own} if wires else {}))

    return call


def _template_shapes(function: Any, shape: Shape, qubits: int) -> list[Shape]:
    """Ask a template for the shapes of its arrays, with as many layers as the angles fill."""
    if len(shape) > 1 or not (isinstance(function, type) and hasattr(function, "shape")):
        return [shape]
    sizes = [
        p for p in inspect.signature(function.shape).parameters.values() if p.default is p.empty
    ]
    layered = len(sizes) == 2 and sizes[0].name == "n_layers"
    if not layered and [p.name for p in sizes] not in (["n_wires"], ["num_wires"]):
        return [shape]

    def shapes_of(layers: int) -> tuple[list[Shape], int]:
        found = function.shape(layers, qubits) if layered else function.shape(qubits)
        shapes = list(found) if found and isinstance(found[0], tuple) else [tuple(found)]
        return shapes, sum(map(math.prod, shapes))

    first, layer = shapes_of(1)[1], shapes_of(2)[1] - shapes_of(1)[1]
    shapes, total = shapes_of(1 + max(shape[0] - first, 0) // layer if layer else 1)
    if total == shape[0]:
        return shapes
    more = f" with one layer, and {layer} more with each further one" if layer else ""
    raise InputError(
        f"on {qubits} qubits it takes {first} angles{more}. Set vqls.angles = {total}, say."
    )


def _show_wrapper(function: Any, arrays: list[str], wires: str | None) -> str:
    name = getattr(function, "__name__", "template")
    prefix = "qml." if getattr(function, "__module__", "").startswith("pennylane") else ""
    trained = "weights" if "weights" in arrays else arrays[0]
    arguments = [f"{own}={'angles' if own == trained else '...'}" for own in arrays]
    others = ", ".join(f"'{own}'" for own in arrays if own != trained) or "its angles in one array"
    return (
        f"it also needs {others}. Name a function that fills that in as vqls.ansatz:\n\n"
        "    def ansatz(angles, wires):\n"
        f"        {prefix}{name}({', '.join(arguments + [f'{wires}=wires'] * bool(wires))})"
    )
