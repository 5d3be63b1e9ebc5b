"""A circuit that takes in its qubits one at a time, and can grow without changing its state.

Stage k is the first to touch wire k + 1, and acts on that and a few wires before it. So the rank
across any cut stays low, as it is for a smooth field, and early stages are cheap to simulate.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bvqpco_hw.circuits.mps.pair_gates import GENERATORS, OWN_TURNS, rotations

Stages = tuple[tuple[int, ...], ...]
"""For each stage, the first wire of each of its gates on two neighbours."""


@dataclass(frozen=True, eq=False)
class Staged:
    """The stages, and every gate's 4 x 4 matrix in order."""

    stages: Stages
    matrices: np.ndarray

    @property
    def qubits(self) -> int:
        """How many wires it has taken in."""
        return len(self.stages) + 1

    @property
    def pairs(self) -> list[int]:
        """Each gate's first wire."""
        return [wire for stage in self.stages for wire in stage]

    @cached_property
    def state(self) -> np.ndarray:
        """The simulated state."""
        state, matrices = np.array([1.0, 0.0]), iter(self.matrices)
        for stage in self.stages:
            first = min(stage)
            # With the stage's wires slowest, the gates meet long contiguous rows.
            window = np.zeros((state.size >> first, 2, 1 << first))
            window[:, 0] = state.reshape(1 << first, -1).T
            for wire, matrix in zip(stage, matrices, strict=False):
                window = matrix @ window.reshape(1 << (wire - first), 4, -1)
            state = window.reshape(-1, 1 << first).T.ravel()
        return state

    def tangents(self, frozen: int = 0) -> np.ndarray:
        """Differentiate the state by each entry of a step of `turned`, as rows."""
        free, start = _free_turns(self.stages, frozen), 0
        rows = np.array([[1.0, 0.0]])
        for last, stage in enumerate(self.stages, 1):
            first = min(stage)
            size = 2 << (last - first)
            product, prefixes = np.eye(size), []
            for wire, matrix in zip(stage, self.matrices[start:], strict=False):
                product = (matrix @ product.reshape(1 << (wire - first), 4, -1)).reshape(size, size)
                prefixes.append(product)
            gates, turns = np.nonzero(free[start : start + len(stage)])
            generators = _embedded(size)[np.array(stage)[gates] - first, turns]
            before = np.array(prefixes)[gates]
            # The new wire starts in |0>, so only the even columns act.
            slopes = product @ before.transpose(0, 2, 1) @ generators @ before[:, :, ::2]
            wider = np.empty((len(rows) + len(slopes), 1 << first, size))
            old, new = wider[: len(rows)].reshape(-1, size), wider[len(rows) :]
            np.matmul(rows.reshape(-1, size // 2), product[:, ::2].T, out=old)
            np.matmul(rows[0].reshape(-1, size // 2), slopes.transpose(0, 2, 1), out=new)
            rows, start = wider.reshape(len(wider), -1), start + len(stage)
        return rows[1:]

    def turned(self, step: np.ndarray, frozen: int = 0) -> "Staged":
        """Turn every gate but those of the first `frozen` stages."""
        turns = np.zeros((len(self.matrices), 6))
        turns[_free_turns(self.stages, frozen)] = step
        return Staged(self.stages, rotations(turns) @ self.matrices)

    def with_qubit(self) -> "Staged":
        """Add a last qubit in |+>, which splits each amplitude into two equal ones."""
        plus = rotations(np.pi / 4 * np.eye(6)[[OWN_TURNS[1]]])
        return Staged((*self.stages, (self.qubits - 1,)), np.concatenate([self.matrices, plus]))

    def deepened(self, stage: int, gates: int, reach: int, rng: np.random.Generator) -> "Staged":
        """Add an even number of gates to a stage, on its last `reach` pairs.

        They are random gates and then their inverses. Identities would keep the state too, but
        would all move it in the same few directions.
        """
        sweep = range(stage, max(stage - reach, -1), -1)
        wires = [sweep[index % len(sweep)] for index in range(gates // 2 + 1)]
        there = rotations(rng.normal(size=(gates // 2, 6)))
        added = np.concatenate([there, [np.eye(4)], there[::-1].transpose(0, 2, 1)])
        end = sum(map(len, self.stages[: stage + 1]))
        # Every stage ends on its last pair, where the added gates begin.
        added[0] = added[0] @ self.matrices[end - 1]
        own = (*self.stages[stage], *wires[1:], *wires[-2::-1])
        return Staged(
            (*self.stages[:stage], own, *self.stages[stage + 1 :]),
            np.concatenate([self.matrices[: end - 1], added, self.matrices[end:]]),
        )

    def pulls(self, gradient: np.ndarray, reach: int) -> np.ndarray:
        """Find how steeply a general gate after each stage could lower a cost of this gradient."""
        both, end, pulls = np.column_stack([self.state, gradient]), len(self.matrices), []
        for index, stage in reversed(list(enumerate(self.stages))):
            window = both.reshape(1 << max(index + 1 - reach, 0), -1, 2)
            torque = window[..., 0].T @ window[..., 1]
            pulls.append(np.linalg.norm(torque - torque.T))
            for wire, matrix in zip(stage[::-1], self.matrices[:end][::-1], strict=False):
                both = matrix.T @ both.reshape(1 << wire, 4, -1)
            both, end = both.reshape(-1, 2, 2)[:, 0], end - len(stage)
        return np.array(pulls[::-1])


@lru_cache(maxsize=8)
def _free_turns(stages: Stages, frozen: int) -> np.ndarray:
    """Mark each gate's generators, less its turns of one wire where a later gate has them."""
    pairs = [wire for stage in stages for wire in stage]
    free = np.ones((len(pairs), 6), dtype=bool)
    free[:, OWN_TURNS] = False
    last = {wire + side: (at, OWN_TURNS[side]) for at, wire in enumerate(pairs) for side in (0, 1)}
    for place in last.values():
        free[place] = True
    free[: sum(map(len, stages[:frozen]))] = False
    return free


@lru_cache(maxsize=8)
def _embedded(size: int) -> np.ndarray:
    """Each generator on each pair of a window with `size` amplitudes."""
    spaces = [(np.eye(1 << w), np.eye(size >> (w + 2))) for w in range(size.bit_length() - 2)]
    return np.array([[np.kron(np.kron(a, own), b) for own in GENERATORS] for a, b in spaces])
