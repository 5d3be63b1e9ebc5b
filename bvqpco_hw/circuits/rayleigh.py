"""Maximising R(theta) = |<v|psi>|^2 / <psi|M|psi> over a simulated ansatz's angles, at any width.

With M = 1 this is the fidelity with a known vector. With M = A and v = b it is the energy cost, and
with M = A^T A and v = A^T b it is one less the normalised global cost.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.ansatz import Ansatz
from bvqpco_hw.circuits.fitting import Fit, TrustRegion
from bvqpco_hw.circuits.mps.derivatives import chain_products, most_crossings
from bvqpco_hw.circuits.mps.trains import Train, operator_train, vector_train
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_QUBITS
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum, identity

MAX_CROSSINGS = 6
"""Two-qubit gates across one cut, past 12 qubits. Each more makes a step eight times slower."""
_QUICK_QUBITS, _QUICK_CROSSINGS = 11, 3
"""From this width, circuits this shallow are about as quick along the chain as written out."""
_ROUNDING = 1e-13
_STALL = 5, 0.01
"""A fit ends when so many steps together gain less than this share of what is left to gain."""
_STARTS, _REDRAWN = 8, 6
"""Tries of a fit to a known vector, and the neighbouring wires whose angles each draws anew. With
these, brick circuits fit a Gaussian on 9 to 30 qubits to an infidelity below 0.01."""
_AS_GOOD = 1.5, 1e-3
"""Infidelities within this factor of the least, plus this much, count as equal. A start for
training need be no nearer, as the solution is further from the vector than that."""
_RESOLVED = 1e-2
"""The squared rate at which a direction must move the state, for shots to resolve it."""


class Point(NamedTuple):
    """Angles, with a quadratic model of -log R around them."""

    angles: np.ndarray
    ratio: float
    gradient: np.ndarray
    curvature: np.ndarray
    """The Gauss-Newton matrix. With M = 1, it is twice the Fubini-Study metric."""


class Quotient:
    """R for one ansatz, a symmetric positive definite M and a vector v."""

    def __init__(self, ansatz: Ansatz, operator: KroneckerSum, vector: ProductSum) -> None:
        self._ansatz, self._operator, self._vector = ansatz, operator, vector
        qubits, crossings = ansatz.qubits, most_crossings(ansatz.gates, ansatz.qubits)
        quick = qubits >= _QUICK_QUBITS and crossings <= _QUICK_CROSSINGS and len(vector.shape) > 1
        self._along_chain = quick or qubits > MAX_QUBITS
        if self._along_chain and crossings > MAX_CROSSINGS:
            raise InputError(
                f"An ansatz of {qubits} qubits is simulated along the chain, which takes at most "
                f"{MAX_CROSSINGS} two-qubit gates across any cut, but this one has {crossings}. "
                'Use fewer layers, or vqls.ansatz = "multigrid".'
            )

    @cached_property
    def _trains(self) -> tuple[Train, Train]:
        return operator_train(self._operator), vector_train(self._vector)

    @cached_property
    def _arrays(self) -> tuple[sparse.csr_array, np.ndarray]:
        return self._operator.assemble(), self._vector.dense()[0]

    def at(self, angles: np.ndarray) -> Point:
        """Evaluate R, and model it."""
        ansatz = self._ansatz
        if self._along_chain:
            gram, along = chain_products(ansatz.gates, angles, *self._trains)
        else:
            (matrix, vector), columns = self._arrays, np.column_stack(ansatz.linearise(angles))
            gram, along = columns.conj().T @ (matrix @ columns), vector @ columns
        form, overlap = gram[0, 0].real, along[0] or 1e-150
        rises = gram[0, 1:] / form
        curvature = 2 * (gram[1:, 1:] / form - np.outer(rises.conj(), rises)).real
        gradient = ansatz.confine(2 * (rises - along[1:] / overlap).real)
        ratio = float(abs(overlap) ** 2 / form)
        return Point(angles, ratio, gradient, ansatz.confine(ansatz.confine(curvature).T))

    def maximise(
        self, angles: np.ndarray, score: Callable[[Point], float], threshold: float, steps: int
    ) -> tuple[Point, list[float]]:
        """Take Gauss-Newton steps within a trust region. Gives the last point, and every score.

        Args:
            angles: The start, in radians.
            score: Says how far a point is from the goal, falling to 0 there.
            threshold: The score that ends the fit.
            steps: The most steps.
        """
        region, point = TrustRegion(1.0), self.at(angles)
        history, (patience, share) = [score(point)], _STALL
        logarithms = [np.log(point.ratio)]
        while history[-1] > threshold and len(history) < steps and point.gradient.any():
            curvatures, axes = np.linalg.eigh(point.curvature)
            kept = curvatures > 1e-14 * curvatures[-1]
            curvatures, slopes = curvatures[kept], point.gradient @ axes[:, kept]
            for _ in range(8):
                step = region.diagonal_step(curvatures, slopes)
                promised = -step @ (slopes + curvatures * step / 2)
                tried = self.at(point.angles + axes[:, kept] @ step)
                gain = np.log(tried.ratio / point.ratio) if promised > _ROUNDING else promised
                region.adapt(float(np.linalg.norm(step)), gain / max(promised, 1e-300))
                if gain > 0:
                    break
            else:
                break
            point = tried
            history.append(score(point))
            logarithms.append(logarithms[-1] + gain)
            if len(history) > patience:
                level = min(history[-patience:]) > (1 - share) * history[-patience - 1]
                gained = logarithms[-1] - logarithms[-patience - 1]
                if level and gained < share * min(history[-1], 1):
                    break
        return point, history


def fit_state(
    ansatz: Ansatz, vector: ProductSum, *, seed: int = 0, near: np.ndarray | None = None
) -> Fit:
    """Find angles whose state is near a known vector, up to its sign. The score is the infidelity.

    Of the fits that are about as near as the nearest, it takes the one with the largest
    det(metric + a small constant): the one whose angles move the state in the most directions.
    Training from there is well conditioned.

    Args:
        ansatz: Past 12 qubits, it may have `MAX_CROSSINGS` two-qubit gates across a cut.
        vector: One non-zero vector.
        seed: Fixes the random starts.
        near: Angles to go on from instead. They stay as they are if moving would gain little.
    """
    one = KroneckerSum(((1.0, tuple(map(identity, vector.shape))),))
    quotient = Quotient(ansatz, one, vector * (1 / vector.norms()[0]))
    if near is not None:
        first_score = 1 - quotient.at(near).ratio
        point, history = quotient.maximise(near, lambda own: 1 - own.ratio, _AS_GOOD[1], 10)
        moved = 2 * history[-1] + _AS_GOOD[1] < first_score
        return Fit(point.angles, history[-1], history) if moved else Fit(near, first_score, history)
    rng, wires = (
        np.random.default_rng(seed),
        [g.wires[0] for g in ansatz.gates if g.slot is not None],
    )
    found: list[tuple[Point, list[float]]] = []
    for start in range(_STARTS):
        angles = ansatz.to_slots(rng.uniform(-np.pi, np.pi, ansatz.own_angles))
        if found and not ansatz.tied and ansatz.qubits > MAX_QUBITS:
            # On a long chain, every start has a false minimum somewhere. Mend it piece by piece.
            first = round((ansatz.qubits - _REDRAWN) * (start - 1) / (_STARTS - 2))
            kept = (np.array(wires) < first) | (np.array(wires) >= first + _REDRAWN)
            angles[kept] = max(found, key=lambda own: own[0].ratio)[0].angles[kept]
        found.append(quotient.maximise(angles, lambda own: 1 - own.ratio, _AS_GOOD[1] / 10, 40))
    enough = _AS_GOOD[0] * min(history[-1] for _, history in found) + _AS_GOOD[1]
    floor = 2 * _RESOLVED * np.eye(ansatz.parameters)
    point, history = max(
        (own for own in found if own[1][-1] <= enough),
        key=lambda own: np.linalg.slogdet(own[0].curvature + floor)[1],
    )
    return Fit(point.angles, max(history[-1], 0.0), history)
