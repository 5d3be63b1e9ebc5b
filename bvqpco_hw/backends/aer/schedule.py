"""A native circuit as a plain list of operations on a line, and the waits between them."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ParameterExpression, QuantumCircuit

_TICK = 1e-12
"""Times are whole picoseconds, so that gates which meet leave no gap from rounding."""
_INSTANT = ("rz", "turn", "barrier")


class Operation(NamedTuple):
    """A native gate, "measure", "barrier", an RZ by an open angle ("turn"), or a wait.

    A wait is "idle" or "zz". `crosstalk.py` rewrites some of the latter as an RZZ by an open angle
    ("rzz"), or as one wire's side of a weak RZZ ("side").
    """

    name: str
    wires: tuple[int, ...]
    value: Any = None
    """An RZ's angle, an open angle's column, a measurement's bit, or a wait's seconds."""


def read_operations(
    circuit: QuantumCircuit, line: Sequence[int]
) -> tuple[list[Operation], np.ndarray]:
    """List a circuit's operations, with each physical qubit replaced by its place in `line`.

    Also gives the matrix F for which the open angles are [parameters, 1] @ F, a column each.
    """
    places = {circuit.qubits[qubit]: wire for wire, qubit in enumerate(line)}
    parameters = {parameter: i for i, parameter in enumerate(circuit.parameters)}
    operations, forms = [], []
    for gate in circuit.data:
        name, value = gate.name, None
        if name == "measure":
            value = circuit.find_bit(gate.clbits[0]).index
        elif gate.is_parameterized():
            forms.append(_linear_form(gate.params[0], parameters))
            name, value = "turn", len(forms) - 1
        elif name == "rz":
            value = float(gate.params[0])
        operations.append(Operation(name, tuple(places[qubit] for qubit in gate.qubits), value))
    return operations, np.reshape(forms, (-1, len(parameters) + 1)).T


def with_waits(
    operations: Sequence[Operation], seconds: Callable[[tuple[int, ...]], float], *, coupled: bool
) -> list[Operation]:
    """Run each gate as late as possible, as IBM does, and put the waits before the pulses.

    A qubit idles when it has no gate. Neighbours, if `coupled`, feel each other unless one is under
    a one-qubit pulse or they share a gate. Until its first pulse a qubit is in |0>, and immune.
    """
    # When the present wait began, for each qubit that has had a pulse and for each pair.
    idle: dict[int, int] = {}
    free: dict[tuple[int, ...], int] = {}
    waited = []
    for start, length, operation in _as_late_as_possible(operations, seconds):
        name, wires, _ = operation
        if name in _INSTANT:
            waited.append(operation)
            continue
        pairs = {(low, low + 1) for wire in wires for low in (wire - 1, wire)} if coupled else ()
        for pair in sorted(pairs):
            since = free.get(pair, start)
            if start > since and all(wire in idle for wire in pair):
                waited.append(Operation("zz", pair, (start - since) * _TICK))
            shielded = len(wires) == 1 or set(wires) == set(pair)
            free[pair] = max(since, start + length * shielded)
        for wire in wires:
            if start > idle.get(wire, start):
                waited.append(Operation("idle", (wire,), (start - idle[wire]) * _TICK))
            idle[wire] = start + length
        waited.append(operation)
    return waited


def _as_late_as_possible(
    operations: Sequence[Operation], seconds: Callable[[tuple[int, ...]], float]
) -> list[tuple[int, int, Operation]]:
    """Give each operation's start and length, in order of time. The measurements start at 0."""
    due: Counter[int] = Counter()
    timed = []
    for operation in reversed(operations):
        instant = operation.name in (*_INSTANT, "measure")
        length = 0 if instant else round(seconds(operation.wires) / _TICK)
        start = min(due[wire] for wire in operation.wires) - length
        for wire in operation.wires:
            due[wire] = start
        timed.append((start, length, operation))
    timed.reverse()  # The sort is stable, which keeps an RZ in its place.
    return sorted(timed, key=lambda entry: entry[0])


def _linear_form(angle: ParameterExpression, columns: dict[object, int]) -> np.ndarray:
    """The slopes and the offset of an angle, which compilation leaves linear in the parameters."""
    form = np.zeros(len(columns) + 1)
    for parameter in angle.parameters:
        form[columns[parameter]] = np.real(angle.gradient(parameter))
    form[-1] = np.real(angle.bind_all(dict.fromkeys(angle.parameters, 0.0)))
    return form
