"""PennyLane operators as matrices."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_UNKNOWNS


def expand_operators(values: Sequence[Any], what: str, *, limit: int = MAX_UNKNOWNS) -> list[Any]:
    """Replace the operators among `values` by their matrices on the wires of them all.

    Wires 0, 1, 2, ... count from the most significant bit. Other labels are taken as they appear.
    """
    operators = [value for value in values if _is_operator(value)]
    wires = list(dict.fromkeys(wire for operator in operators for wire in operator.wires))
    numbered = all(isinstance(wire, int | np.integer) and wire >= 0 for wire in wires)
    count, most = max(wires, default=0) + 1 if numbered else len(wires), limit.bit_length() - 1
    if count > most:
        raise InputError(
            f"{what} is too large: it spans {count} wires, and the limit is {most} qubits "
            f"({limit} unknowns). Number its wires from 0, or make it smaller."
        )
    order = list(range(count)) if numbered else wires
    return [_matrix(value, order, what) if _is_operator(value) else value for value in values]


def _is_operator(value: Any) -> bool:
    # Whoever holds an operator has imported PennyLane, which takes seconds.
    if (qml := sys.modules.get("pennylane")) is None:
        return False
    return isinstance(value, qml.operation.Operator | qml.pauli.PauliSentence | qml.pauli.PauliWord)


def _matrix(operator: Any, wires: list[Any], what: str) -> Any:
    import pennylane as qml

    try:
        if operator.pauli_rep is not None:
            return operator.pauli_rep.to_mat(wire_order=wires, format="csr")
        return qml.matrix(operator, wire_order=wires)
    except (qml.exceptions.OperatorPropertyUndefined, ValueError, TypeError):
        raise InputError(f"{what} is a PennyLane operator with no matrix. Give another.") from None
