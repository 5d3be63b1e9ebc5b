"""The grouped estimator of each cost: Bell measurements and projectors, with no ancilla."""

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.bell import bell_probes
from bvqpco_hw.estimators.costs import CostEstimator, mismatch
from bvqpco_hw.estimators.projectors import projector_probes
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.tensors import KroneckerSum

_MAX_LOCAL_QUBITS = 9
_MATCH = np.array([0.0, 1.0])


def grouped_estimator(target: Target, ansatz: Ansatz, *, local: bool) -> CostEstimator:
    """Measure the norm by Bell measurements, and the match by a projector unless it is local.

    The target says whether the cost is the energy.
    """
    operator, source = target.operator, target.source
    if target.energy:
        probes = bell_probes(ansatz, [operator.merged(), None], as_squares=True)
        probes += projector_probes(ansatz, source, source, _MATCH)
        return CostEstimator(probes, energy=True, evenly_damped=True)
    if local:
        return CostEstimator(bell_probes(ansatz, _local_matrices(target)))
    transposed = operator.merged().transposed()
    image = transposed.apply(source).merged()
    probes = bell_probes(ansatz, [transposed.times(transposed.transposed()).merged(), None])
    return CostEstimator(probes + projector_probes(ansatz, image, image, _MATCH))


def _local_matrices(target: Target) -> list[KroneckerSum]:
    if target.qubits > _MAX_LOCAL_QUBITS:
        raise InputError(
            f"A local cost has no sparse form, so the grouped estimator measures it on at most "
            f'{_MAX_LOCAL_QUBITS} qubits. Use cost = "global" or estimator = "hadamard".'
        )
    norm = sparse.csr_array(target.matrix.T @ target.matrix)
    root = mismatch(target, target.matrix.toarray(), local=True)
    return [KroneckerSum.of([(1.0, sparse.csr_array(own))]) for own in (norm, norm - root.T @ root)]
