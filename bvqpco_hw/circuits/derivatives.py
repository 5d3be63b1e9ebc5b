"""A simulated state's derivatives by all its angles, in one pass through the circuit.

Carrying the earlier derivatives through each gate is most of the work. So they pass through each
run of gates on a few neighbouring wires at once, as one matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bvqpco_hw.circuits.blocks import shift
from bvqpco_hw.circuits.statevector import HALF_TURNS, apply_gate, evolve, zero_states
from bvqpco_hw.circuits.template import Gate

_COLUMNS_AT_ONCE = 64
_RUN_WIRES = 4
_SMALL = 7
"""Up to this many qubits, calls cost more than arithmetic, and the circuit is one run."""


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
    """Give the state, and its derivative by each slot as a column. Slots must be in order."""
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
