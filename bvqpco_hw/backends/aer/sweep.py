"""A quicker way to evolve many rows of a narrow circuit: one pass over all of them for each step.

`density.py` multiplies small matrices row by row to spare a large state. Below six qubits the
state is the smaller part, so here the rows are its last axis and each step is one long product.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import product

import numpy as np

_CACHED_FLOATS = 1 << 16
"""A block of states that stays in the processor's cache, with its copy."""
_ZERO = np.array([1.0, 0, 0, 1])
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()
_SIGNS = np.array([-1.0, 1.0])[:, None, None]


@dataclass(eq=False)
class _Pass:
    """A channel on `axis` and perhaps the next, or with no matrix the next open RZ."""

    axis: int
    matrix: np.ndarray | None = None
    turns: np.ndarray = field(default_factory=lambda: np.empty(0))
    """exp(i angle) of that RZ in each row, once it is bound."""


def swap_qubits(matrix: np.ndarray) -> np.ndarray:
    """The same two-qubit channel, with the other qubit as the more significant."""
    return np.ascontiguousarray(matrix[..., _SWAPPED[:, None], _SWAPPED])


def sweep_pays(wires: int, rows: int) -> bool:
    """Whether a sweep is the quicker way, as measured on brick circuits."""
    return wires <= 5 and rows >= 2**wires


class Sweep:
    """The passes of one circuit. Its two-qubit steps must join neighbouring wires."""

    def __init__(
        self, steps: Iterable[tuple[tuple[int, ...], np.ndarray]], wires: list[int]
    ) -> None:
        """Take a circuit's steps, and join each channel to an earlier one that covers it."""
        self._wires = sorted(wires)
        self._passes: list[_Pass] = []
        latest: dict[int, _Pass] = {}
        for places, step in steps:
            axes = sorted(self._wires.index(wire) for wire in places)
            matrix = step.reshape(-1, 1, *step.shape[-2:])
            if places[0] > places[-1]:
                matrix = swap_qubits(matrix)
            last = latest.get(axes[0])
            if last and last.matrix is not None and last is latest.get(axes[-1]):
                if len(axes) == 1:
                    sides = (matrix, np.eye(4)) if last.axis == axes[0] else (np.eye(4), matrix)
                    matrix = np.kron(*sides)
                last.matrix = matrix @ last.matrix
            else:
                self._passes.append(_Pass(axes[0], np.ascontiguousarray(matrix)))
                latest.update(dict.fromkeys(axes, self._passes[-1]))
            if len(axes) == 1:
                self._passes.append(_Pass(axes[0]))
                latest[axes[0]] = self._passes[-1]

    def bind(self, angles: np.ndarray, effects: dict[int, np.ndarray]) -> "Run":
        """Give each open RZ its column of angles. An outcome's bits follow `effects`."""
        turns = iter(np.exp(1j * angles.T))
        passes = [_Pass(p.axis, turns=next(turns)) if p.matrix is None else p for p in self._passes]
        ends = [effects[wire].reshape(-1, 1, *effects[wire].shape[-2:]) for wire in self._wires]
        return Run(passes, ends, [self._wires.index(wire) for wire in effects])


@dataclass(frozen=True, eq=False)
class Run:
    """A circuit's passes for some rows, and how each axis is read at their end."""

    passes: list[_Pass]
    ends: list[np.ndarray]
    order: list[int]
    """The axes, from an outcome's most significant bit to its least."""


def evolve(runs: Sequence[Run], rows: int, chains: int) -> list[np.ndarray]:
    """Each run's (rows, chains, outcomes) table. All have the same wires.

    Circuits that measure one state in different bases begin alike, and that part is evolved once.
    """
    trunk, branches = _split(runs) if len(runs) > 1 else ([], [runs[0].passes])
    start = reduce(np.kron, [_ZERO] * len(runs[0].ends))
    blocks = -(-rows // max(_CACHED_FLOATS // start.size, 64))
    width = -(-rows // blocks)
    group = max(_CACHED_FLOATS // (start.size * width), 1)
    tables = [np.empty((chains, *(end.shape[2] for end in run.ends), rows)) for run in runs]
    for row, chain in product(range(0, rows, width), range(0, chains, group)):
        block, part = slice(row, row + width), slice(chain, chain + group)
        state = np.empty((min(group, chains - chain), start.size, min(width, rows - row)))
        state[:] = start[:, None]
        state = _advance(state, trunk, block, part)
        for run, branch, table in zip(runs, branches, tables, strict=True):
            place = table[part, ..., block]
            final = _advance(state.copy(), branch, block, part)
            place[:] = _read(final, run.ends, part).reshape(place.shape)
    return [
        table.transpose(-1, 0, *np.add(run.order, 1)).reshape(rows, chains, -1)
        for run, table in zip(runs, tables, strict=True)
    ]


def _split(runs: Sequence[Run]) -> tuple[list[_Pass], list[list[_Pass]]]:
    """Find the passes that every run has after the same history, and the rest of each."""
    known: dict[object, int] = {}
    histories = []
    for run in runs:
        latest: dict[int, int] = {}
        history = {}
        for step in run.passes:
            figures = step.turns if step.matrix is None else step.matrix
            axes = range(step.axis, step.axis + 1 + (figures.shape[-2:] == (16, 16)))
            # Adding zero turns a negative zero into the usual one.
            key = (figures.round(13) + 0.0).tobytes(), axes, *map(latest.get, axes)
            number = known.setdefault(key, len(known))
            latest.update(dict.fromkeys(axes, number))
            history[number] = step
        histories.append(history)
    shared = set(known.values()).intersection(*histories)
    trunk = [step for number, step in histories[0].items() if number in shared]
    return trunk, [[step for n, step in own.items() if n not in shared] for own in histories]


def _advance(state: np.ndarray, passes: Iterable[_Pass], block: slice, part: slice) -> np.ndarray:
    """Apply passes to the (chains, Pauli terms, rows) state of some rows and chains."""
    (chains, _, rows), spare = state.shape, np.empty_like(state)
    for step in passes:
        if step.matrix is None:
            turns = step.turns[block]
            plane = state.reshape(chains * 4**step.axis, 4, -1, rows)[:, 1:3]
            crossed = spare.reshape(2, *plane.shape)[0]
            np.multiply(plane[:, ::-1], _SIGNS * turns.imag, out=crossed)
            plane *= turns.real.copy()
            plane += crossed
        else:
            shape = (chains, 4**step.axis, step.matrix.shape[-1], -1)
            np.matmul(_of_chains(step.matrix, part), state.reshape(shape), out=spare.reshape(shape))
            state, spare = spare, state
    return state


def _read(state: np.ndarray, ends: Iterable[np.ndarray], part: slice) -> np.ndarray:
    outcomes = 1
    for end in ends:
        state = _of_chains(end, part) @ state.reshape(len(state), outcomes, 4, -1)
        outcomes *= end.shape[2]
    return state


def _of_chains(matrix: np.ndarray, part: slice) -> np.ndarray:
    return matrix if len(matrix) == 1 else matrix[part]
