"""Inner products between a shallow circuit's state and its derivatives, contracted along the chain.

A controlled gate is sum_k |k><k| (x) G^k, so it gives each cut that it crosses an index k. The
state is then a train whose core j depends on wire j's angles alone, so a derivative changes one.
"""

from collections.abc import Sequence

import numpy as np

from bvqpco_hw.circuits.mps.trains import Train
from bvqpco_hw.circuits.statevector import HALF_TURNS, gate_matrix
from bvqpco_hw.circuits.template import Gate

_PROJECTORS = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
_POWERS = {
    "CZ": np.array([np.eye(2), np.diag([1.0, -1.0])]),
    "CNOT": np.array([np.eye(2), np.eye(2)[::-1]]),
}


def most_crossings(gates: Sequence[Gate], qubits: int) -> int:
    """Count the two-qubit gates across the busiest cut. The train's rank is 2 to that power."""
    crossings = np.zeros(qubits, dtype=int)
    for gate in gates:
        crossings[min(gate.wires) : max(gate.wires)] += 1
    return int(crossings.max())


def chain_products(
    gates: Sequence[Gate], angles: np.ndarray, operator: Train, vector: Train
) -> tuple[np.ndarray, np.ndarray]:
    """Give <t_i|M|t_j> and <v|t_j>, where t_0 = psi and t_j = d psi / d theta_j.

    Args:
        gates: The circuit, whose open rotations each have a slot of their own.
        angles: theta, in shape (slots,).
        operator: A symmetric M.
        vector: v.
    """
    cores, slots = _cores(gates, len(vector), angles)
    forms, overlaps = [np.ones((1, 1, 1))], [np.ones((1, 1))]
    for own, matrix, part in zip(cores[::-1], operator[::-1], vector[::-1], strict=True):
        closed = _close(own[:1], matrix, forms[-1])[0]
        forms.append(np.tensordot(own[0].conj(), closed, ([1, 2], [2, 3])))
        overlaps.append(np.tensordot(part @ overlaps[-1], own[0], ([1, 2], [1, 2])))
    count = 1 + angles.size
    gram, along = np.zeros((count, count), forms[-1].dtype), np.zeros(count, forms[-1].dtype)
    gram[0, 0], along[0] = forms.pop().item(), overlaps.pop().item()
    # `earlier` is the left part of <t_i|M|psi>, for psi and each derivative met so far.
    earlier, seen, overlap = np.ones((1, 1, 1, 1)), [0], np.ones((1, 1))
    for own, new, matrix, part in zip(cores, slots, operator, vector, strict=True):
        bras = np.concatenate(
            [
                np.tensordot(earlier, own[0].conj(), (1, 0)),
                np.tensordot(earlier[0], own[1:].conj(), (0, 1)).transpose(2, 0, 1, 3, 4),
            ]
        )
        seen += new
        closed = _close(own[1:], matrix, forms.pop())
        block = np.tensordot(bras, closed, ([1, 2, 3, 4], [1, 2, 3, 4]))
        gram[np.ix_(new, seen)], gram[np.ix_(seen, new)] = block.conj().T, block
        opened = np.tensordot(bras, matrix, ([1, 3], [0, 1]))
        earlier = np.tensordot(opened, own[0], ([1, 3], [0, 1]))
        half = np.tensordot(overlap, part, (0, 0))
        along[new] = np.tensordot(own[1:], half @ overlaps.pop(), 3)
        overlap = np.tensordot(half, own[0], ([0, 1], [0, 1]))
    return gram, along


def _close(kets: np.ndarray, operator: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Join cores to the operator and all that follows: (ket, d, ket's left, s, bra's right)."""
    joined = np.tensordot(np.tensordot(kets, right, (3, 2)), operator, ([2, 4], [2, 3]))
    return joined.transpose(0, 3, 1, 4, 2)


def _cores(
    gates: Sequence[Gate], qubits: int, angles: np.ndarray
) -> tuple[list[np.ndarray], list[list[int]]]:
    """Give each wire's core and then its derivatives, stacked, with 1 + the slot of each."""
    cores = [np.eye(1, 2).reshape(1, 1, 2, 1)] * qubits
    slots: list[list[int]] = [[] for _ in range(qubits)]
    for gate in gates:
        first, last = min(gate.wires), max(gate.wires)
        if first == last:
            own = gate_matrix(gate, angles) @ cores[first]
            if gate.slot is not None:
                own = np.concatenate([own, HALF_TURNS[gate.name] / 2 @ own[:1]])
                slots[first].append(1 + gate.slot)
            cores[first] = own
            continue
        ends = dict(zip(gate.wires, (_PROJECTORS, _POWERS[gate.name]), strict=True))
        for wire in range(first, last + 1):
            own, left = cores[wire], cores[wire].shape[1] * (1 if wire == first else 2)
            if wire == first:
                own = np.einsum("kst,patb->pasbk", ends[wire], own)
            elif wire == last:
                own = np.einsum("kst,patb->paksb", ends[wire], own)
            else:
                own = np.einsum("kl,pasb->paksbl", np.eye(2), own)
            cores[wire] = own.reshape(len(own), left, 2, -1)
    return cores, slots
