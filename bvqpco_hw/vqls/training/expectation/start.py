"""Starting angles that prepare a known vector. Only here does this trainer simulate a state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, AxesAnsatz
from bvqpco_hw.circuits.rayleigh import fit_state
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.tensors import ProductSum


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
        fit_state(circuit, own, seed=seed, near=start).angles
        for (circuit, own), start in zip(parts, starts, strict=True)
    ]
    angles = ansatz.product_angles(fits) if isinstance(ansatz, AxesAnsatz) else fits[0]
    return angles, [own.tolist() for own in fits]
