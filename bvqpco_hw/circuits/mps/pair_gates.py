"""The general real gate on two neighbours, as a 4 x 4 rotation and as angles.

It is RY on both wires, then twice CZ and RY on both. Rotations of four dimensions are products of
two commuting unit quaternions, and the six angles are the Euler angles of those.
"""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.circuits.template import Gate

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
GENERATORS = _UNITS[:, 1:].reshape(6, 4, 4)
"""The six antisymmetric matrices whose combinations generate every real gate on two wires."""


def rotations(turns: np.ndarray) -> np.ndarray:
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


def to_angles(qubits: int, pairs: Sequence[int], matrices: np.ndarray) -> np.ndarray:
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
