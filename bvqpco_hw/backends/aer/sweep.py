"""A quicker way to evolve many rows of a narrow circuit: one pass over all of them for each step.

`density.py` multiplies small matrices row by row to spare a large state. Below six qubits the
state is the smaller part, so here the rows are its last axis and each step is one long product.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_CACHED_FLOATS = 1 << 16
"""A block of states that stays in the processor's cache, with its copy."""
_ZERO = np.array([1.0, 0, 0, 1])
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()


@dataclass(eq=False)
class _Pass:
    """A channel on `axis` and perhaps the next, or with no matrix the next open RZ."""

    axis: int
    matrix: np.ndarray | None = None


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

    def evolve(self, angles: np.ndarray, effects: dict[int, np.ndarray], chains: int) -> np.ndarray:
        """The (rows, chains, outcomes) table, with an outcome's bits in the order of `effects`."""
        size = 4 ** len(self._wires)
        blocks = np.array_split(angles, -(-len(angles) // max(_CACHED_FLOATS // size, 64)))
        group = max(_CACHED_FLOATS // (size * len(blocks[0])), 1)
        ends = [effects[wire].reshape(-1, 1, *effects[wire].shape[-2:]) for wire in self._wires]
        tables = []
        for block in blocks:
            turned = np.ascontiguousarray(block.T)
            cosines, sines = np.cos(turned), np.sin(turned)
            sines = np.stack([-sines, sines], axis=1)[:, :, None]
            parts = (range(i, min(i + group, chains)) for i in range(0, chains, group))
            tables.append(np.vstack([self._run(cosines, sines, ends, part) for part in parts]))
        table = np.concatenate(tables, axis=-1).reshape(chains, *(e.shape[2] for e in ends), -1)
        order = [1 + self._wires.index(wire) for wire in effects]
        return table.transpose(-1, 0, *order).reshape(len(angles), chains, -1)

    def _run(
        self, cosines: np.ndarray, sines: np.ndarray, ends: list[np.ndarray], part: range
    ) -> np.ndarray:
        def own(matrix: np.ndarray) -> np.ndarray:
            return matrix if len(matrix) == 1 else matrix[part.start : part.stop]

        chains, rows, start = len(part), cosines.shape[1], np.ones(1)
        for _ in self._wires:
            start = np.outer(start, _ZERO).ravel()
        state, spare = np.empty((2, chains, len(start), rows))
        state[:] = start[:, None]
        turns = zip(cosines, sines, strict=True)
        for step in self._passes:
            if step.matrix is None:
                cosine, sine = next(turns)
                plane = state.reshape(chains * 4**step.axis, 4, -1, rows)[:, 1:3]
                crossed = spare.reshape(2, *plane.shape)[0]
                np.multiply(plane[:, ::-1], sine, out=crossed)
                plane *= cosine
                plane += crossed
            else:
                shape = (chains, 4**step.axis, step.matrix.shape[-1], -1)
                np.matmul(own(step.matrix), state.reshape(shape), out=spare.reshape(shape))
                state, spare = spare, state
        read = 1
        for end in ends:
            state = own(end) @ state.reshape(chains, read, 4, -1)
            read *= end.shape[2]
        return state.reshape(chains, read, rows)
