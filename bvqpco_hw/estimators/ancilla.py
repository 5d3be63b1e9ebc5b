"""Hadamard and Hadamard-overlap tests of a cost, for a matrix A = sum_l c_l A_l of simple terms.

    norm  = sum_lm c_l c_m beta_lm,    beta_lm  = <psi|A_m^T A_l|psi>,
    match = sum_lm c_l c_m gamma_lm,   gamma_lm = <b|A_l|psi> <psi|A_m^T|b>.

The paper tests each term or pair of terms in a circuit of its own. With `shared` circuits the sums
are taken first, axis by axis, which works at any size and is far less noisy:

- All beta terms that flip the same qubits share one Hadamard test, in which the register is read.
  Pauli and sigma terms then add up to the same weights.
- The gamma terms add up to |<v|psi>|^2 for the known vector v = A^T b, which takes one test for
  each product in v, or for each pair of them.

The energy cost has A in place of A^T A, and b in place of v.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits import interferometry
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.lcu import Basis, Terms, decompose, transpose
from bvqpco_hw.circuits.preparation import prepare_product
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.costs import CostEstimator, zero_bit_share
from bvqpco_hw.estimators.measurement import Z_VALUES, Probe, make_probe
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

_MAX_TERMS = 300
_MAX_WEIGHTS = 30_000_000
_MAX_SHARED_TESTS = 2000
_WHOLE_QUBITS = 5
"""Up to here a whole vector is about as cheap to prepare as one of its products."""
_NORM, _MATCH = np.eye(2)
_BELL_VALUES = np.array([1.0, 1.0, 1.0, -1.0])


def hadamard_estimator(
    target: Target, ansatz: Ansatz, *, local: bool, basis: Basis, shared: bool
) -> CostEstimator:
    """Hadamard tests for the beta terms, and for the gamma terms or their local counterparts.

    Args:
        target: The scaled system, which says whether the cost is the energy.
        ansatz: Prepares psi. It is controlled in the gamma tests, and must then be real.
        local: Whether the cost is local. Its pairs of terms never share a circuit.
        basis: The terms of the tests that are not shared.
        shared: Whether terms share circuits.
    """
    n = target.qubits
    probes, known = _norm_probes(target, ansatz, basis, shared=shared)
    if local:
        terms = _terms(target, basis)
        values = np.kron(zero_bit_share(n), Z_VALUES)
        if basis == "sigma":
            values = np.kron(values, [1.0, 0.0])
        for words, weight in _pairs(terms, values.size):
            gates = interferometry.local_test(ansatz.gates, words, target.rhs_circuit)
            wires = range(values.size.bit_length() - 1)
            probes.append(make_probe(ansatz, gates, wires, np.outer([0, weight], values)))
    elif shared:
        for weight, prepared in _products(target):
            gates, places = interferometry.echo_test(ansatz.gates, prepared, n)
            probes.append(make_probe(ansatz, gates, places[n:], np.outer([0, weight], Z_VALUES)))
    else:
        # Every gamma term is a product of two of these amplitudes, so each is measured once.
        for word, weight in _terms(target, basis).items():
            gates = interferometry.amplitude_test(ansatz.gates, word, target.rhs_circuit)
            probes.append(make_probe(ansatz, gates, [n], np.outer([0, weight], Z_VALUES)))
    return _estimator(target, probes, known, shared=shared, measures_amplitude=not local)


def overlap_estimator(
    target: Target, ansatz: Ansatz, *, basis: Basis, shared: bool
) -> CostEstimator:
    """Hadamard tests for the beta terms, and Hadamard-overlap tests for the gamma terms.

    The arguments are those of `hadamard_estimator`. The ansatz is never controlled.
    """
    n = target.qubits
    probes, known = _norm_probes(target, ansatz, basis, shared=shared)
    if shared:
        products = _products(target)
        _check_count(math.comb(len(products) + 1, 2))
        for one, other in combinations_with_replacement(products, 2):
            second = None if one is other else other[1]
            gates, places = interferometry.product_overlap_test(ansatz.gates, one[1], second, n)
            values = [_BELL_VALUES] * n + [Z_VALUES] * (one is not other)
            weight = one[0] * other[0] * (1 if one is other else 2)
            weights = ProductSum.from_terms([(weight, values)]).combine(_MATCH[:, None])
            probes.append(make_probe(ansatz, gates, places, _on_own_axes(target, weights)))
    else:
        for words, weight in _pairs(_terms(target, basis), 2 << 2 * n):
            gates, signs = interferometry.overlap_test(ansatz.gates, words, target.rhs_circuit)
            probes.append(make_probe(ansatz, gates, range(2 * n + 1), np.outer([0, weight], signs)))
    return _estimator(target, probes, known, shared=shared, measures_amplitude=False)


def _estimator(
    target: Target, probes: list[Probe], known: float, *, shared: bool, measures_amplitude: bool
) -> CostEstimator:
    return CostEstimator(
        probes,
        known,
        measures_amplitude=measures_amplitude,
        energy=target.energy,
        evenly_damped=target.energy and shared,
    )


def _products(target: Target) -> list[tuple[float, list[Gate]]]:
    """Write v as a sum of product states, each with its weight and its preparation."""
    vector = target.source if target.energy else target.operator.transposed().apply(target.source)
    vector = ProductSum.of(vector.dense()) if target.qubits <= _WHOLE_QUBITS else vector.merged()
    _check_count(vector.terms)
    return [
        (weight * math.prod(map(np.linalg.norm, factors)), prepare_product(factors))
        for weight, *factors in zip(vector.coefficients[0], *vector.factors, strict=True)
    ]


def _flip_probes(target: Target, ansatz: Ansatz) -> list[Probe]:
    """Measure the norm by one Hadamard test for each set of qubits that some term flips.

    For the energy, each entry A_ij is measured as |A_ij| |psi_i +- psi_j|^2, and that share is
    taken out of the diagonal. No circuit's result then cancels another's.
    """
    operator = target.operator.merged()
    matrix = operator if target.energy else operator.transposed().times(operator).merged()
    shape, n = matrix.shape, target.qubits
    terms: dict[int, list[tuple[float, list[np.ndarray]]]] = defaultdict(list)
    for masks, weight, bands in _bands(matrix):
        mask = int(np.ravel_multi_index(masks, shape))
        terms[mask].append((weight, [*bands, Z_VALUES] if mask else bands))
        if mask and target.energy:
            sizes = [abs(band) for band in bands]
            mirrored = [own[np.arange(own.size) ^ m] for own, m in zip(sizes, masks, strict=True)]
            terms[mask].append((abs(weight), [*sizes, np.ones(2)]))
            terms[0] += [(-abs(weight) / 2, sizes), (-abs(weight) / 2, mirrored)]
        _check_count(len(terms))
    probes = []
    for mask, own in sorted(terms.items()):
        gates, places = list(ansatz.gates), tuple(range(n))
        if mask:
            gates, places = interferometry.flip_test(ansatz.gates, mask, n)
        weights = ProductSum.from_terms(own).merged().combine(_NORM[:, None])
        if weights.terms:
            probes.append(make_probe(ansatz, gates, places, _on_own_axes(target, weights)))
    return probes


def _bands(matrix: KroneckerSum) -> Iterator[tuple[tuple[int, ...], float, list[np.ndarray]]]:
    """Split each term by a mask on every axis, into a weight and the entries M[i, i XOR mask]."""
    for weight, factors in matrix.terms:
        by_axis = []
        for entries in map(sparse.coo_array, factors):
            masks, which = np.unique(entries.row ^ entries.col, return_inverse=True)
            _check_count(len(masks))
            bands = np.zeros((len(masks), entries.shape[0]))
            np.add.at(bands, (which, entries.row), entries.data)
            by_axis.append(
                [pair for pair in zip(masks.tolist(), bands, strict=True) if any(pair[1])]
            )
        for chosen in product(*by_axis):
            yield tuple(mask for mask, _ in chosen), weight, [band for _, band in chosen]


def _on_own_axes(target: Target, weights: ProductSum) -> ProductSum:
    """Give a small problem's weights one axis, as those of its other circuits have."""
    return ProductSum.of(weights.dense()) if target.qubits <= _WHOLE_QUBITS else weights


def _check_count(tests: int) -> None:
    if tests > _MAX_SHARED_TESTS:
        raise InputError(
            f"This cost needs over {_MAX_SHARED_TESTS:,} Hadamard or overlap tests. Use "
            'estimator = "grouped", or write the problem with fewer and sparser terms.'
        )


def _terms(target: Target, basis: Basis) -> Terms:
    """The terms between b and psi in the match: A's, or for the energy the identity."""
    terms = {"I" * target.qubits: 1.0} if target.energy else decompose(target.parts, basis)
    if len(terms) > _MAX_TERMS:
        raise InputError(
            f"The matrix has {len(terms):,} {basis} terms, and Hadamard and overlap tests take at "
            f'most {_MAX_TERMS}. Use estimator = "grouped", or the other decomposition.'
        )
    return terms


def _pairs(terms: Terms, outcomes: int) -> Iterator[tuple[tuple[str, str], float]]:
    """Each unordered pair of terms, with its weight in a symmetric sum over all pairs."""
    circuits = len(terms) * (len(terms) + 1) // 2
    if circuits * outcomes > _MAX_WEIGHTS:
        raise InputError(
            f"This cost needs {circuits:,} circuits of {outcomes:,} outcomes each, past the limit "
            f'of {_MAX_WEIGHTS:,} outcomes in all. Use estimator = "grouped".'
        )
    for first, second in combinations_with_replacement(terms, 2):
        yield (first, second), terms[first] * terms[second] * (1 if first == second else 2)


def _norm_probes(
    target: Target, ansatz: Ansatz, basis: Basis, *, shared: bool
) -> tuple[list[Probe], float]:
    """List the beta tests, and give the part of the norm that needs none."""
    if shared:
        return _flip_probes(target, ansatz), 0.0
    target.system.require_small("A test for each term", "Set vqls.share_circuits = true.")
    products = list(target.parts)
    if not target.energy:
        _terms(target, basis)
        products = [(a * b, left.T @ right) for a, left in products for b, right in products]
    merged: Terms = defaultdict(float)
    for word, weight in decompose(products, basis).items():
        # On a real state, a term and its transpose have the same expectation.
        merged[min(word, transpose(word)[0])] += weight
    known = merged.pop("I" * target.qubits, 0.0)
    probes = []
    for word, weight in merged.items():
        gates = interferometry.expectation_test(ansatz.gates, word)
        probes.append(make_probe(ansatz, gates, [target.qubits], np.outer([weight, 0], Z_VALUES)))
    return probes, known
