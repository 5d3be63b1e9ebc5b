"""Measuring <v|rho|w> for known vectors, by undoing their preparation and counting zeros.

For products v = v_1 (x) ... (x) v_d and w that differ on d axes, take the 2d product states

    s_j = (x)_a (v_a + exp(i (pi j / d + delta_a)) w_a),    with sum_a delta_a = 0.

<s_j|rho|s_j> is a trigonometric polynomial in pi j / d whose highest term is v's with w, so

    Re <v|rho|w> = sum_j (-1)^j <s_j|rho|s_j> / (4 d).

With one axis this is the polarisation identity. Every circuit acts on each axis apart, and needs no
ancilla. Offsets delta_a spread evenly round the circle keep |s_j| small when v is near w.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.blocks import invert
from bvqpco_hw.circuits.preparation import prepare, prepare_product
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.measurement import Probe, make_probe
from bvqpco_hw.problems.tensors import ProductSum

_ROUNDING = 1e-13
_SHALLOW_QUBITS, _DENSE_QUBITS = 5, 12
"""Up to the first, a whole vector is cheap to prepare. Up to the second, it can be."""
_FEW_PAIRS, _MAX_PAIRS = 8, 400
"""Pairs of products: past the first, a whole vector is prepared if it can be."""


def projector_probes(
    ansatz: Ansatz, left: ProductSum, right: ProductSum, scales: np.ndarray
) -> list[Probe]:
    """List the circuits whose weighted counts add up to Re <left|rho|right>.

    Args:
        ansatz: Prepares rho.
        left, right: One vector each. For <v|rho|v>, pass the same object twice.
        scales: Shape (k,): what that value adds to each of k quantities.
    """
    same, pairs = left is right, left.terms * right.terms
    whole = pairs > _FEW_PAIRS and ansatz.qubits <= _DENSE_QUBITS
    if whole or ansatz.qubits <= _SHALLOW_QUBITS or len(left.shape) == 1:
        left, right = ProductSum.of(left.dense()), ProductSum.of(right.dense())
    elif pairs > _MAX_PAIRS:
        raise InputError(
            f"Measuring this problem needs {pairs:,} pairs of products, past the limit of "
            f"{_MAX_PAIRS}. Write the source and the outputs with fewer terms."
        )
    firsts, seconds = range(left.terms), range(right.terms)
    probes = []
    for s, t in combinations_with_replacement(firsts, 2) if same else product(firsts, seconds):
        weight = left.coefficients[0, s] * right.coefficients[0, t] * (2 if same and s != t else 1)
        factors = [(v[s], w[t]) for v, w in zip(left.factors, right.factors, strict=True)]
        for share, state in _interfering_states(factors):
            probes.append(_count_zeros(ansatz, state, weight * share * scales))
    return probes


def _interfering_states(
    factors: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Iterator[tuple[float, list[np.ndarray]]]:
    """Give each product state s_j, with the weight of its probability."""
    lengths = np.array([[np.linalg.norm(own) for own in pair] for pair in factors])
    if not lengths.all():
        return
    units = [(v / a, w / b) for (v, w), (a, b) in zip(factors, lengths, strict=True)]
    size, differing = float(lengths.prod()), []
    for axis, (v, w) in enumerate(units):
        if np.abs(v - (v @ w) * w).max() > _ROUNDING:
            differing.append(axis)
        else:
            size *= np.sign(v @ w)
    if not (count := len(differing)):
        yield size, [v for v, _ in units]
    for step in range(2 * count):
        state = [v for v, _ in units]
        for place, axis in enumerate(differing):
            phase = np.exp(1j * np.pi * (step + 2 * place - count + 1) / count)
            state[axis] = state[axis] + np.real_if_close(phase) * units[axis][1]
        squared = np.prod([np.vdot(own, own).real for own in state])
        yield (-1) ** step * size * squared / (4 * count), state


def _count_zeros(ansatz: Ansatz, state: Sequence[np.ndarray], scales: np.ndarray) -> Probe:
    """Measure the probability of a product state, times one scale for each quantity."""
    # Stored runs on one axis go on with the circuits that they began with.
    gates = [*ansatz.gates, *invert(prepare_product(state) if state[1:] else prepare(state[0]))]
    zeros = tuple(np.eye(1, factor.size) for factor in state)
    return make_probe(ansatz, gates, range(ansatz.qubits), ProductSum(scales[:, None], zeros))
