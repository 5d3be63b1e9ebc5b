"""Simulating whole state vectors: many rows of angles at once, or one with its derivatives.

States are the columns of an array of shape (2^n, columns), and wire 0 is an index's highest bit.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bvqpco_hw.circuits.blocks import shift
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template

_FIXED = {
    "Hadamard": np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2),
    "PauliX": np.array([[0.0, 1.0], [1.0, 0.0]]),
    "PauliZ": np.array([[1.0, 0.0], [0.0, -1.0]]),
    "CZ": np.diag([1.0, 1.0, 1.0, -1.0]),
    "CNOT": np.eye(4)[[0, 1, 3, 2]],
}
HALF_TURNS = {"RY": np.array([[0.0, -1.0], [1.0, 0.0]]), "RZ": np.diag([-1j, 1j])}
"""R(pi), with which a rotation is R(t) = cos(t / 2) + sin(t / 2) R(pi)."""
_COLUMNS_AT_ONCE, _RUN_WIRES = 64, 4
_SMALL = 7
"""Up to this many qubits, calls cost more than arithmetic, and the circuit is one run. These three
were tuned on brick circuits for time alone, which `benchmarks.ansatzes` would show."""


def bit(values: np.ndarray, wire: int, width: int) -> np.ndarray:
    """Read one wire from basis-state indices; wire 0 is the most significant."""
    return (values >> (width - 1 - wire)) & 1


def zero_states(width: int, columns: int = 1) -> np.ndarray:
    """Make copies of |0...0>, one per column."""
    states = np.zeros((1 << width, columns))
    states[0] = 1
    return states


@lru_cache(maxsize=512)
def _two_qubit_action(name: str, wires: tuple[int, ...], size: int) -> np.ndarray:
    """CZ as a column of signs, or CNOT as a permutation."""
    width, index = size.bit_length() - 1, np.arange(size)
    control = bit(index, wires[0], width)
    if name == "CZ":
        return 1.0 - 2.0 * (control & bit(index, wires[1], width))[:, None]
    return index ^ (control << (width - 1 - wires[1]))


def gate_matrix(gate: Gate, parameters: np.ndarray) -> np.ndarray:
    """Give a gate's matrix. If `parameters[slot]` has an angle for each row, so has the result."""
    if gate.angle is None:
        return _FIXED[gate.name]
    half = gate.angle / 2 * (1.0 if gate.slot is None else parameters[gate.slot])
    turn = HALF_TURNS[gate.name]
    return np.multiply.outer(np.cos(half), np.eye(2)) + np.multiply.outer(np.sin(half), turn)


def apply_gate(states: np.ndarray, gate: Gate, parameters: np.ndarray | None = None) -> np.ndarray:
    """Apply a gate to every column. `parameters[slot]` is one angle, or one for each column."""
    name, wires, slot, angle = gate
    if len(wires) == 2:
        action = _two_qubit_action(name, wires, len(states))
        return states * action if name == "CZ" else states[action]
    if angle is None:
        matrix = _FIXED[name]
    else:
        half = angle / 2 if slot is None or parameters is None else angle / 2 * parameters[slot]
        if isinstance(half, np.ndarray):
            return _rotate_columns(states, name, wires[0], half)
        cos, sin = math.cos(half), math.sin(half)
        if name == "RY":
            matrix = np.array([[cos, -sin], [sin, cos]])
        else:
            matrix = np.diag([complex(cos, -sin), complex(cos, sin)])
    return (matrix @ states.reshape(1 << wires[0], 2, -1)).reshape(states.shape)


def _rotate_columns(states: np.ndarray, name: str, wire: int, half: np.ndarray) -> np.ndarray:
    """RY or RZ with an angle of its own for each column."""
    pairs = states.reshape(1 << wire, 2, -1, states.shape[1])
    if name == "RZ":
        return (pairs * np.exp(np.multiply.outer([[-1j], [1j]], half))).reshape(states.shape)
    result, turned = pairs * np.cos(half), pairs * np.sin(half)
    result[:, 0] -= turned[:, 1]
    result[:, 1] += turned[:, 0]
    return result.reshape(states.shape)


def evolve(
    states: np.ndarray, gates: Iterable[Gate], parameters: np.ndarray | None = None
) -> np.ndarray:
    """Apply gates in order."""
    for gate in gates:
        states = apply_gate(states, gate, parameters)
    return states


@lru_cache(maxsize=4096)
def split_template(template: Template, varying: int) -> tuple[Template, tuple[Gate, ...]]:
    """Cut a template after the last gate whose angle differs between rows."""
    slots = [i for i, g in enumerate(template.gates) if g.slot is not None and g.slot < varying]
    end = slots[-1] + 1 if slots else 0
    head = template.gates[:end]
    width = 1 + max((wire for gate in head for wire in gate.wires), default=0)
    return Template(width, head, ()), template.gates[end:]


def simulate(requests: Sequence[Request]) -> list[np.ndarray]:
    """Compute each request's probabilities, in shape (rows, outcomes).

    An ansatz that several requests share is run once for each row of angles.
    """
    heads: dict[tuple[Template, int, bytes], np.ndarray] = {}
    tables = []
    for request in requests:
        template, (rows, varying) = request.template, request.angles.shape
        head, tail = split_template(template, varying)
        bound = request.angles if head.parameters <= varying else request.parameter_rows()
        key = (head, rows, bound.tobytes())
        if key not in heads:
            by_slot = bound[0] if rows == 1 else np.ascontiguousarray(bound.T)
            heads[key] = evolve(zero_states(head.width, rows), head.gates, by_slot)
        states = heads[key]
        if head.width < template.width:
            states = np.zeros((1 << template.width, rows), dtype=states.dtype)
            states[:: 1 << (template.width - head.width)] = heads[key]
        states = evolve(states, tail, np.concatenate([request.angles[0], request.constants]))
        tables.append(_measure(states, template))
    return tables


def _measure(states: np.ndarray, template: Template) -> np.ndarray:
    rows = states.shape[1]
    squares = (states * states.conj()).real.reshape((2,) * template.width + (rows,))
    others = [wire for wire in range(template.width) if wire not in template.measured]
    ordered = squares.transpose(template.width, *template.measured, *others)
    return ordered.reshape(rows, template.outcomes, -1).sum(axis=2)


class Run(NamedTuple):
    """Consecutive gates that keep to the wires from `first` to `last`."""

    first: int
    last: int
    gates: list[Gate]


def split_into_runs(gates: Sequence[Gate], qubits: int) -> list[Run]:
    """Cut a circuit wherever a gate would make its run too wide."""
    runs: list[Run] = []
    for gate in gates:
        first, last = min(gate.wires), max(gate.wires)
        if runs:
            wider = Run(min(first, runs[-1].first), max(last, runs[-1].last), runs[-1].gates)
            if qubits <= _SMALL or wider.last - wider.first < _RUN_WIRES:
                wider.gates.append(gate)
                runs[-1] = wider
                continue
        runs.append(Run(first, last, [gate]))
    return runs


def linearise(
    runs: Sequence[Run], qubits: int, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give psi and d psi / d theta, in shapes (2^n,) and (2^n, slots), in one pass of the circuit.

    Carrying the earlier derivatives through each gate is most of the work. So they pass through a
    run of gates on a few neighbouring wires at once, as one matrix.

    Args:
        runs: The circuit, from `split_into_runs`. Its slots are in order, and each is used once.
        qubits: n.
        angles: theta in radians, in shape (slots,).
    """
    state, known = zero_states(qubits), 0
    earlier: np.ndarray = np.zeros((len(state), 0))
    for run in runs:
        columns = _through(run.gates, state, angles)
        state, count = columns[:, :1], columns.shape[1] - 1
        if known:
            earlier = _carry(earlier, run, angles)
        if known + count > earlier.shape[1]:
            more = min(max(count, _COLUMNS_AT_ONCE), angles.size - earlier.shape[1])
            earlier = np.hstack([earlier, np.zeros((len(state), more), columns.dtype)])
        earlier = earlier.astype(columns.dtype, copy=False)
        earlier[:, known : known + count] = columns[:, 1:]
        known += count
    return state[:, 0], earlier


def _carry(columns: np.ndarray, run: Run, angles: np.ndarray) -> np.ndarray:
    width = run.last - run.first + 1
    if width > _RUN_WIRES:
        return evolve(columns, run.gates, angles)
    fused = evolve(np.eye(1 << width), shift(run.gates, -run.first), angles)
    return (fused @ columns.reshape(1 << run.first, 1 << width, -1)).reshape(columns.shape)


def _through(gates: Sequence[Gate], state: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Give the state after the gates, then its derivatives by theirs: dR/dt = R(pi) R(t) / 2."""
    columns, used, total = state, 1, 1 + sum(gate.slot is not None for gate in gates)
    for gate in gates:
        columns = apply_gate(columns, gate, angles)
        if gate.slot is None:
            continue
        if used == columns.shape[1]:
            more = min(_COLUMNS_AT_ONCE, total - used)
            columns = np.hstack([columns, np.zeros((len(columns), more))])
        pairs = columns.reshape(1 << gate.wires[0], 2, -1, columns.shape[1])
        pairs[..., used] = HALF_TURNS[gate.name] / 2 @ pairs[..., 0]
        used += 1
    return columns
