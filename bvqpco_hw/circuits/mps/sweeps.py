"""Minimising <x|M|x> - 2 <v|x> over a train x, one core at a time.

With the other cores orthonormal and fixed, the best core solves a linear system of 2 r^2 unknowns,
where r is the rank. Sweeping that along the chain is alternating least squares, or one-site DMRG
(Holtz, Rohwedder and Schneider, SIAM J. Sci. Comput. 34, A683). At the minimum, the gain <v|x> is
the largest |<v|psi>|^2 / <psi|M|psi> of any state psi with those ranks.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bvqpco_hw.circuits.mps.trains import Train, extend_form, extend_overlap, mirrored, rounded, svd


class Quadratic(NamedTuple):
    """A symmetric positive definite M, and v."""

    operator: Train
    vector: Train

    def mirrored(self) -> "Quadratic":
        """Reverse the order of the qubits."""
        return Quadratic(mirrored(self.operator), mirrored(self.vector))


class _Side(NamedTuple):
    """M and v in the basis of the cores on one side of a cut."""

    form: np.ndarray = np.ones((1, 1, 1))
    overlap: np.ndarray = np.ones((1, 1))

    def extended(self, core: np.ndarray, cost: Quadratic, site: int) -> "_Side":
        form = extend_form(self.form, core, cost.operator[site])
        return _Side(form, extend_overlap(self.overlap, core, cost.vector[site]))


def with_rank(train: Train, rank: int, rng: np.random.Generator) -> Train:
    """Cut or pad every bond to a rank, as far as the chain's ends allow. It is right-canonical.

    Padding adds random directions of no weight, which the next sweep can take up.
    """
    train, count = rounded(train, max_rank=rank), len(train)
    ranks = [min(rank, 2**site, 2 ** (count - site)) for site in range(count + 1)]
    for site, core in enumerate(train):
        rows = np.pad(core, [(0, 0), (0, 0), (0, ranks[site + 1] - core.shape[2])])
        rows = rows.reshape(len(core), -1)
        more = rng.normal(size=(ranks[site] - len(rows), rows.shape[1]))
        added = np.linalg.qr(np.vstack([rows, more]).T)[0].T[len(rows) :]
        train[site] = np.vstack([rows, added]).reshape(ranks[site], 2, -1)
    return train


def minimise(
    cost: Quadratic, train: Train, *, sweeps: int, stall: float = 0.0, spare: float = 0.0
) -> tuple[Train, float]:
    """Sweep there and back. Gives the train, which is right-canonical, and its gain.

    Args:
        cost: M and v.
        train: A right-canonical start.
        sweeps: The most sweeps.
        stall: A sweep that adds less than this share of the gain is the last.
        spare: The share of the gain that each cut may lose, in a sweep, to lower its rank.
    """
    costs, sides, gain = (cost, cost.mirrored()), [_Side()], 0.0
    for site, core in enumerate(mirrored(train)[:-1]):
        sides.append(sides[-1].extended(core, costs[1], site))
    for _ in range(sweeps):
        before = gain
        _, sides, _ = _half_sweep(*costs, sides, spare)
        train, sides, gain = _half_sweep(*costs[::-1], sides, 0.0)
        if gain - before < stall * gain:
            break
    return mirrored(train), gain


def _half_sweep(
    cost: Quadratic, mirror: Quadratic, ahead: list[_Side], spare: float
) -> tuple[Train, list[_Side], float]:
    """Solve for each core in turn. `ahead[k]` stands for the last k; the result's, the first."""
    behind, train = [_Side()], []
    for site, right in enumerate(reversed(ahead)):
        core, gain = _solve(cost, site, behind[-1], right)
        if further := len(ahead) - 1 - site:
            if spare:
                ends = behind[-1], ahead[further - 1]
                core = _lower_rank(cost, mirror, site, core, ends, (1 - spare) * gain)
            core = _orthonormal(core)
            behind.append(behind[-1].extended(core, cost, site))
        train.append(core)
    return train, behind, gain


def _lower_rank(
    cost: Quadratic,
    mirror: Quadratic,
    site: int,
    core: np.ndarray,
    ends: tuple[_Side, _Side],
    least: float,
) -> np.ndarray:
    """Drop Schmidt components after a core while the gain stays above the least.

    The weakest component may carry the field's slope within cells, which M weighs heavily. So the
    two cores beside the cut are solved for again, before the loss is judged.
    """
    (left, right), opposite = ends, len(cost.vector) - site - 2
    while core.shape[2] > 1:
        basis = svd(core.reshape(-1, core.shape[2]))[0][:, : core.shape[2] - 1]
        tried = basis.reshape(len(core), 2, -1)
        for _ in range(2):
            after, _ = _solve(
                mirror, opposite, right, left.extended(_orthonormal(tried), cost, site)
            )
            tried, gain = _solve(
                cost, site, left, right.extended(_orthonormal(after), mirror, opposite)
            )
        if gain < least:
            break
        core = tried
    return core


def _orthonormal(core: np.ndarray) -> np.ndarray:
    return np.linalg.qr(core.reshape(-1, core.shape[2]))[0].reshape(len(core), 2, -1)


def _solve(cost: Quadratic, site: int, left: _Side, right: _Side) -> tuple[np.ndarray, float]:
    """Give the best core between two sides, and its gain."""
    operator, vector, a, b = (
        cost.operator[site],
        cost.vector[site],
        len(left.overlap),
        len(right.overlap),
    )
    load = (left.overlap @ vector.reshape(len(vector), -1)).reshape(a, 2, -1) @ right.overlap.T
    halves = left.form.reshape(-1, a * a).T @ operator.reshape(len(operator), -1)
    matrix = (halves.reshape(4 * a * a, -1) @ right.form.reshape(-1, b * b)).reshape(
        a, a, 2, 2, b, b
    )
    matrix = matrix.transpose(0, 2, 4, 1, 3, 5).reshape(load.size, -1)
    _, core, failed = linalg.lapack.dposv(matrix.T, load.ravel(), lower=True)
    if failed:  # A coarse level may be singular, and rounding may make it seem so.
        core = linalg.pinvh(matrix) @ load.ravel()
    return core.reshape(load.shape), float(core @ load.ravel())
