"""Cost estimation by extended Bell measurement, with no ancilla."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.blocks import invert
from bvqpco_hw.circuits.interferometry import bell_basis
from bvqpco_hw.circuits.preparation import prepare
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.costs import CostEstimator, mismatch
from bvqpco_hw.estimators.measurement import Probe, make_probe
from bvqpco_hw.estimators.target import Target

_MAX_LOCAL_QUBITS = 9


def bell_probes(
    ansatz: Ansatz, masks: Iterable[int], entries: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[Probe]:
    """Measure k symmetric matrices, whose entries(rows, columns) have shape (k, len(rows))."""
    probes = []
    for mask in masks:
        gates, index, sign = bell_basis(int(mask), ansatz.qubits)
        weights = sign * entries(index, index ^ mask)
        probes.append(make_probe(ansatz, ansatz.gates + gates, range(ansatz.qubits), weights))
    return probes


def projector_probe(ansatz: Ansatz, vector: np.ndarray, scales: np.ndarray) -> Probe:
    """Measure <vector|psi>^2, times one scale for each quantity, by undoing its preparation."""
    weights = np.zeros((len(scales), vector.size))
    weights[:, 0] = scales * (vector @ vector)
    gates = [*ansatz.gates, *invert(prepare(vector))]
    return make_probe(ansatz, gates, range(ansatz.qubits), weights)


def grouped_estimator(target: Target, ansatz: Ansatz, *, local: bool) -> CostEstimator:
    """One circuit for each value of i ^ j among the entries, and one for a global match."""
    norm = sparse.csr_array(target.matrix.T @ target.matrix)
    match = sparse.csr_array(norm.shape)
    if local:
        if target.qubits > _MAX_LOCAL_QUBITS:
            raise InputError(
                f"A local cost has no sparse form, so the grouped estimator measures it on at most "
                f'{_MAX_LOCAL_QUBITS} qubits. Use cost = "global" or estimator = "hadamard".'
            )
        root = mismatch(target, target.matrix.toarray(), local=True)
        match = sparse.csr_array(norm - root.T @ root)
    rows, columns = (abs(norm) + abs(match) > 1e-14).nonzero()
    probes = bell_probes(
        ansatz, np.unique(rows ^ columns), lambda i, j: np.array([norm[i, j], match[i, j]])
    )
    if not local:
        probes.append(projector_probe(ansatz, target.matrix.T @ target.rhs, np.array([0.0, 1.0])))
    return CostEstimator(probes)
