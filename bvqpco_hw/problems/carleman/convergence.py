"""Whether Carleman's expansion is expected to converge, from the norms of the system's terms."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Norms:
    """The sizes of the terms of du/dt = F1 u + F2 (u x u) + b at one design."""

    growth: float
    """F1's logarithmic norm mu: its largest eigenvalue's real part, if F1 is normal."""
    quadratic: float
    initial: float
    source: float
    duration: float

    @property
    def ratio(self) -> float:
        """R = (|F2| r + |b| / r) / -mu, at the best r >= |u(0)|; infinite if nothing damps."""
        if not self._drive:
            return 0.0
        return self._drive / -self.growth if self.growth < 0 else math.inf

    @property
    def ratio_at_end(self) -> float:
        """R (1 - exp(mu T)), which allows for the finite time and needs no damping."""
        return self._drive and self._drive * memory(self.growth, self.duration)

    @property
    def _drive(self) -> float:
        if not self.quadratic:
            return 0.0
        radius = max(self.initial, math.sqrt(self.source / self.quadratic))
        return radius and self.quadratic * radius + self.source / radius


def memory(growth: float, duration: float) -> float:
    """The integral of exp(mu t) from 0 to T: how far a unit source can move the state."""
    if growth * duration > 700:
        return math.inf
    return math.expm1(growth * duration) / growth if growth else duration


def logarithmic_norm(operator: sparse.csr_array) -> float:
    """The largest eigenvalue of the symmetric part."""
    return float(np.linalg.eigvalsh((operator + operator.T).toarray() / 2)[-1])


def quadratic_norm(quadratic: sparse.csr_array) -> float:
    """The spectral norm of F2, less the antisymmetric part, which u x u never meets."""
    nodes, entries = quadratic.shape[0], quadratic.tocoo()
    first, second = np.divmod(entries.col, nodes)
    # Only the columns in use are kept, since there are nodes^2 in all.
    used, columns = np.unique([entries.col, second * nodes + first], return_inverse=True)
    places = np.tile(entries.row, 2), columns.ravel()
    even = sparse.csr_array((np.tile(entries.data / 2, 2), places), shape=(nodes, used.size))
    return math.sqrt(max(np.linalg.eigvalsh((even @ even.T).toarray())[-1], 0))
