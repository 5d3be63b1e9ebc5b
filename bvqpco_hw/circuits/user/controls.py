"""Gates with angles under several controls, decomposed so that they stay linear in the angles.

PennyLane decomposes such a gate through its matrix, whose Euler angles wrap round. Here it becomes
uniformly controlled rotations (Mottonen et al., quant-ph/0407010), which keep an RY real.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from bvqpco_hw.circuits.blocks import multiplexed_ry
from bvqpco_hw.errors import InputError

_MAX_CONTROLS = 12
"""A rotation takes a CNOT for each setting of its controls."""


class _Turn(NamedTuple):
    """A rotation that acts when each control wire reads its value."""

    name: str
    target: int
    controls: Mapping[int, int]
    angle: float


def has_several_controls(operation: Any) -> bool:
    """Tell whether a PennyLane operation is one that `expand_controls` decomposes."""
    import pennylane as qml

    count, base = 0, operation
    while isinstance(base, qml.ops.Controlled):
        count, base = count + len(base.control_wires), base.base
    return count > 1 and operation.num_params > 0


def expand_controls(operations: Iterable[Any]) -> list[Any]:
    """Decompose those operations. Successive rotations of one wire share their CNOTs."""
    import pennylane as qml

    parts = (p for op in operations for p in (_open(op, {}) if has_several_controls(op) else [op]))
    expanded = []
    with qml.QueuingManager.stop_recording():
        for key, group in groupby(parts, _multiplexer):
            own = list(group)
            expanded += _multiplex(*key, own) if key else own
    return expanded


def _open(operation: Any, controls: Mapping[int, int]) -> Iterator[Any]:
    """Pass the controls down, to rotations and to gates without angles."""
    import pennylane as qml

    if not operation.num_params:
        yield qml.ctrl(operation, list(controls), list(controls.values()))
    elif isinstance(operation, qml.ops.Controlled):
        more = zip(operation.control_wires, map(int, operation.control_values), strict=True)
        yield from _open(operation.base, {**controls, **dict(more)})
    elif operation.name in ("RX", "RY", "RZ"):
        if np.ndim(angle := operation.data[0]):
            raise InputError(f"a rotation is given {angle}, and takes one finite number.")
        yield _Turn(operation.name, operation.wires[0], controls, float(angle))
    elif operation.name == "GlobalPhase":
        # exp(-i t) on one value of a control is an RZ there, and exp(-i t / 2) under the others.
        rest, angle = dict(controls), float(operation.data[0])
        while rest:
            wire, value = rest.popitem()
            yield _Turn("RZ", wire, dict(rest), -angle if value else angle)
            angle /= 2
    elif operation.has_decomposition:
        for part in operation.decomposition():
            yield from _open(part, controls)
    else:
        yield operation


def _multiplexer(part: Any) -> tuple[str, int, tuple[int, ...]] | None:
    return (
        (part.name, part.target, tuple(sorted(part.controls))) if isinstance(part, _Turn) else None
    )


def _multiplex(
    name: str, target: int, controls: tuple[int, ...], turns: Iterable[_Turn]
) -> list[Any]:
    import pennylane as qml

    if len(controls) > _MAX_CONTROLS:
        raise InputError(
            f"a rotation has {len(controls)} controls, and would take 2^{len(controls)} CNOTs. "
            f"The limit is {_MAX_CONTROLS} controls."
        )
    angles = np.zeros((2,) * len(controls))
    for turn in turns:
        angles[tuple(turn.controls[wire] for wire in controls)] += turn.angle
    # X reverses RY and RZ, and Z reverses RX.
    rotation, link = getattr(qml, name), qml.CZ if name == "RX" else qml.CNOT
    return [
        link(gate.wires) if gate.angle is None else rotation(gate.angle, target)
        for gate in multiplexed_ry(controls, target, angles.ravel())
    ]
