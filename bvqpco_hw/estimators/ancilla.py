"""The paper's cost estimators: Hadamard and Hadamard-overlap tests on a sum of unitaries."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from bvqpco_hw.circuits import interferometry
from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.lcu import Basis, Terms, decompose, transpose
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.costs import CostEstimator, zero_bit_share
from bvqpco_hw.estimators.measurement import Z_VALUES, Probe, make_probe
from bvqpco_hw.estimators.target import Target

_MAX_TERMS = 300
_MAX_WEIGHTS = 30_000_000


def hadamard_estimator(
    target: Target, ansatz: Ansatz, *, local: bool, basis: Basis
) -> CostEstimator:
    """Hadamard tests for the beta terms, and for the gamma terms or their local counterparts."""
    n, terms = target.qubits, _terms(target, basis)
    probes, known = _norm_probes(target, ansatz, basis)
    if local:
        values = np.kron(zero_bit_share(n), Z_VALUES)
        if basis == "sigma":
            values = np.kron(values, [1.0, 0.0])
        for words, weight in _pairs(terms, values.size):
            gates = interferometry.local_test(ansatz.gates, words, target.rhs_circuit)
            wires = range(values.size.bit_length() - 1)
            probes.append(make_probe(ansatz, gates, wires, np.outer([0, weight], values)))
    else:
        # Every gamma term is a product of two of these amplitudes, so each is measured once.
        for word, weight in terms.items():
            gates = interferometry.amplitude_test(ansatz.gates, word, target.rhs_circuit)
            probes.append(make_probe(ansatz, gates, [n], np.outer([0, weight], Z_VALUES)))
    return CostEstimator(probes, known, measures_amplitude=not local)


def overlap_estimator(target: Target, ansatz: Ansatz, *, basis: Basis) -> CostEstimator:
    """Hadamard tests for the beta terms, and Hadamard-overlap tests for the gamma terms."""
    width, terms = 2 * target.qubits + 1, _terms(target, basis)
    probes, known = _norm_probes(target, ansatz, basis)
    for words, weight in _pairs(terms, 1 << width):
        gates, values = interferometry.overlap_test(ansatz.gates, words, target.rhs_circuit)
        probes.append(make_probe(ansatz, gates, range(width), np.outer([0, weight], values)))
    return CostEstimator(probes, known)


def _terms(target: Target, basis: Basis) -> Terms:
    terms = decompose(target.parts, basis)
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


def _norm_probes(target: Target, ansatz: Ansatz, basis: Basis) -> tuple[list[Probe], float]:
    """Test each distinct product of two terms once. The identity needs no test."""
    products = [(a * b, left.T @ right) for a, left in target.parts for b, right in target.parts]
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
