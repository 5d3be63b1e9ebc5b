"""Starting angles that prepare a known vector. Only here does this trainer simulate a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, AxesAnsatz
from bvqpco_hw.circuits.fitting import Fit, fit_angles
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.tensors import ProductSum


def fit_state(ansatz: Ansatz, vector: ProductSum, seed: int, start: np.ndarray | None) -> Fit:
    """Fit the angles that prepare a vector."""
    unit, rng = vector.dense()[0] / vector.norms()[0], np.random.default_rng(seed)

    def residual(state: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        values = (state - unit * (unit @ state)).real
        return values, (tangents - np.outer(unit, unit @ tangents)).real, values @ values

    starts = rng.uniform(-np.pi, np.pi, (6, ansatz.parameters)) if start is None else [start]
    fits = (fit_angles(ansatz, residual, own, threshold=1e-7, iterations=40) for own in starts)
    return min(fits, key=lambda fit: fit.score)


def known_vector(target: Target) -> ProductSum:
    """Choose b, or A^T b if its global cost is lower, as it is when A is far from definite."""
    if target.energy:
        return target.source

    def match(vector: ProductSum) -> float:
        image = target.operator.apply(vector)
        return float(abs(image.inner(target.source)[0, 0]) / image.norms()[0])

    return max(target.source, target.operator.transposed().apply(target.source).merged(), key=match)


def fit_start(
    ansatz: Ansatz, vector: ProductSum, seed: int, near: Sequence[Any] | None = None
) -> tuple[np.ndarray, list[list[float]]]:
    """Fit angles that prepare a vector, or with the "axes" ansatz its nearest product.

    Args:
        ansatz: The circuit.
        vector: One vector, of any length.
        seed: Fixes the fit's random starts.
        near: The second result for a similar vector, from which the fit then goes on.

    Returns:
        The angles, and those of each part that was fitted apart.
    """
    parts: list[tuple[Ansatz, ProductSum]] = [(ansatz, vector)]
    if isinstance(ansatz, AxesAnsatz):
        factors = vector.nearest_product([1 << qubits for qubits in ansatz.axes])
        parts = list(zip(ansatz.bricks, map(ProductSum.of, factors), strict=True))
    starts = [np.array(own) for own in near] if near else [None] * len(parts)
    fits = [
        fit_state(circuit, own, seed, start=start).angles
        for (circuit, own), start in zip(parts, starts, strict=True)
    ]
    angles = ansatz.product_angles(fits) if isinstance(ansatz, AxesAnsatz) else fits[0]
    return angles, [own.tolist() for own in fits]
