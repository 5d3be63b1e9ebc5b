"""The circuit of a matrix product state: a staircase with one stage of gates for each qubit.

A bond of rank r is held by the next ceil(log2 r) wires. Stage j applies core j, as an isometry from
the wires that hold its left bond to wire j and those that hold its right bond (Schoen et al.,
quant-ph/0501096). It takes about r 2^ceil(log2 r) / 4 general real gates on neighbours, whose
angles are found by least squares, to rounding error.

Such a gate is a rotation of four dimensions: RY on both wires, then twice CZ and RY on both. It is
a product of two commuting unit quaternions, and its six angles are their Euler angles.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bvqpco_hw.circuits.mps.trains import Train
from bvqpco_hw.circuits.template import Gate

MAX_STAGE_RANK = 16
"""The highest rank of a bond. Its stage has about 70 gates, and one of twice the rank 280."""

Stages = tuple[tuple[int, ...], ...]
"""For each stage, the first wire of each of its gates on two neighbours."""

_EXACT = 1e-27
"""The squared amplitude that a stage may leave on its new wires, which is rounding."""
_STEPS, _PATIENCE = 150, 12
"""A fit ends after so many steps, or so many that do not halve its error. Tuned for the time and
the gates of `benchmarks.chain`; they cannot change the state."""

_I, _Z, _W = np.eye(2), np.diag([1.0, -1.0]), np.array([[0.0, -1.0], [1.0, 0.0]])
_UNITS = np.array(
    [
        [np.eye(4), outer, middle, outer @ middle]
        for outer, middle in (
            (np.kron(_W, _I), np.kron(_Z, _W)),
            (np.kron(_I, _W), np.kron(_W, _Z)),
        )
    ]
)
"""For each wire, the quaternion units whose first is its RY's generator."""
_GENERATORS = _UNITS[:, 1:].reshape(6, 4, 4)
"""The six antisymmetric matrices whose combinations generate every real gate on two wires."""


class Staircase(NamedTuple):
    """Stages, and the angles of their `pair_circuit`."""

    stages: Stages
    angles: np.ndarray
    entry: np.ndarray
    """Column a is the state in which the first wires must start, to give the train's vector a."""


def compile_train(train: Train) -> Staircase:
    """Find the gates that prepare a right-canonical train, the same ones every time.

    Args:
        train: With ranks up to `MAX_STAGE_RANK`. Its first core has orthonormal rows too. If that
            has one row, the circuit starts from |0...0>, and the sign is right. If it has two,
            they are two vectors, and the circuit is an isometry from wire 0.
    """
    rng, entry = np.random.default_rng(0), np.ones((1, 1))
    stages: list[tuple[int, ...]] = []
    matrices: list[np.ndarray] = [np.zeros((0, 4, 4))]
    turns = np.zeros(len(train))
    # Undo the state from its last core. Whatever basis a stage leaves its bond in suits the next.
    for site, core in reversed(list(enumerate(train))):
        columns = (core @ entry.T).reshape(len(core), -1).T
        held = 1 << (len(core) - 1).bit_length()
        if len(columns) == held:
            entry = columns
        elif len(columns) == 2:
            turns[site], entry = 2 * math.atan2(columns[1, 0], columns[0, 0]), np.ones((1, 1))
        else:
            pairs, undoing, entry = _disentangle(columns, held, rng)
            if held == 1:
                undoing[-1], entry = undoing[-1] * np.sign(entry), np.ones((1, 1))
            stages.insert(0, tuple(site + pair for pair in reversed(pairs)))
            matrices.insert(0, undoing[::-1].swapaxes(1, 2))
    pairs = [pair for stage in stages for pair in stage]
    angles = _to_angles(len(train), pairs, np.concatenate(matrices))
    angles[: len(train)] += turns
    return Staircase(tuple(stages), angles, entry)


def _disentangle(
    columns: np.ndarray, held: int, rng: np.random.Generator
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Find few gates that leave all but the first log2(held) wires in |0>, for every column.

    Gives each gate's first wire, its matrix, and what the columns become on the first wires.
    """
    size, rank = columns.shape
    wires, spacing = size.bit_length() - 1, size // held
    # Each gate brings four angles, and each amplitude that must vanish takes one.
    gates = max(math.ceil((rank * (size - held) - math.log2(spacing)) / 4), wires - 1)
    while True:
        pairs = [wires - 2 - index % (wires - 1) for index in range(gates)][::-1]
        for _ in range(2 if gates < 12 else 1):
            if found := _fit(columns, pairs, np.arange(size) % spacing > 0, rng):
                return pairs, found[0], found[1][::spacing]
        gates += 1 + gates // 16


def _fit(
    columns: np.ndarray, pairs: list[int], emptied: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Take Levenberg-Marquardt steps from random gates, until the `emptied` rows vanish."""
    size, identity = len(columns), np.eye(len(columns))
    generators = _embedded_generators(size)[pairs]

    def products(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def then(before: np.ndarray, at: int) -> np.ndarray:
            return (matrices[at] @ before.reshape(1 << pairs[at], 4, -1)).reshape(size, size)

        partial = np.array(list(accumulate(range(len(pairs)), then, initial=identity))[1:])
        return partial, (partial[-1, emptied] @ columns).ravel()

    matrices, damping = _rotations(rng.normal(size=(len(pairs), 6))), 1.0
    partial, residual = products(matrices)
    errors = [residual @ residual]
    while errors[-1] > _EXACT * columns.shape[1]:
        slow = len(errors) > _PATIENCE and errors[-1] > errors[-_PATIENCE] / 2
        if slow or len(errors) > _STEPS:
            return None
        after = partial[-1, emptied] @ partial.swapaxes(1, 2)
        slopes = (after[:, None] @ generators @ (partial @ columns)[:, None]).reshape(
            -1, residual.size
        )
        gram = slopes.T @ slopes
        for _ in range(8):
            shift = (damping * errors[-1] + 1e-13) * np.eye(len(gram))
            tried = _rotations(-slopes @ np.linalg.solve(gram + shift, residual)) @ matrices
            own, missed = products(tried)
            if missed @ missed < errors[-1]:
                matrices, partial, residual, damping = tried, own, missed, damping / 2
                break
            damping *= 4
        errors.append(residual @ residual)
    return matrices, partial[-1] @ columns


@lru_cache(maxsize=8)
def _embedded_generators(size: int) -> np.ndarray:
    """Each generator on each pair of wires, as a matrix on all `size` amplitudes."""
    spaces = [(np.eye(1 << w), np.eye(size >> (w + 2))) for w in range(size.bit_length() - 2)]
    return np.array([[np.kron(np.kron(a, own), b) for own in _GENERATORS] for a, b in spaces])


def _rotations(turns: np.ndarray) -> np.ndarray:
    """Exponentiate each row of six weights of the generators."""
    vectors = turns.reshape(-1, 2, 3)
    lengths = np.linalg.norm(vectors, axis=2, keepdims=True)
    parts = np.concatenate([np.cos(lengths), vectors * np.sinc(lengths / np.pi)], axis=2)
    first, second = (parts[:, wire] @ _UNITS[wire].reshape(4, 16) for wire in range(2))
    return first.reshape(-1, 4, 4) @ second.reshape(-1, 4, 4)


def pair_circuit(qubits: int, pairs: Sequence[int]) -> list[Gate]:
    """List the gates on each pair (wire, wire + 1) in turn, with neighbouring RYs merged."""
    gates = [Gate("RY", (wire,)) for wire in range(qubits)]
    for wire in pairs:
        gates += [Gate("CZ", (wire, wire + 1)), Gate("RY", (wire,)), Gate("RY", (wire + 1,))] * 2
    return gates


def _to_angles(qubits: int, pairs: Sequence[int], matrices: np.ndarray) -> np.ndarray:
    """Find the angles of `pair_circuit` that apply the matrices."""
    angles, latest = np.zeros(qubits + 4 * len(pairs)), list(range(qubits))
    products = np.einsum("iab,jbc->ijac", *_UNITS)
    for index, (wire, matrix) in enumerate(zip(pairs, matrices, strict=True)):
        left, _, right = np.linalg.svd(np.tensordot(products, matrix, 2))
        slot = qubits + 4 * index
        for side, (one, outer, middle, both) in enumerate((left[:, 0], right[0])):
            total, difference = np.arctan2(outer, one), np.arctan2(both, middle)
            angles[latest[wire + side]] += total - difference
            angles[slot + 1 - side] = 2 * np.arctan2(np.hypot(middle, both), np.hypot(one, outer))
            latest[wire + side] = slot + 2 + side
            angles[slot + 2 + side] = total + difference
    return angles
