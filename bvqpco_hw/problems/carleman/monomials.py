"""The monomials of a state up to some degree, and the linear equations that they obey."""

import math
from collections import Counter
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse


def count_monomials(nodes: int, order: int) -> int:
    """How many monomials of degree 1 to `order` there are."""
    return math.comb(nodes + order, nodes) - 1


class Monomials:
    """Each monomial once, by degree, so that the state itself comes first.

    One of degree k is weighted by the root of how often it recurs in the k-fold Kronecker power.
    The block then has that power's length, and a symmetric or dissipative operator stays so.
    """

    def __init__(self, nodes: int, order: int) -> None:
        self.nodes, self.order = nodes, order
        # Place 0 holds the constant 1, which is no unknown.
        listed = [
            m for k in range(order + 1) for m in combinations_with_replacement(range(nodes), k)
        ]
        places = {monomial: place for place, monomial in enumerate(listed)}
        self.size = len(listed) - 1
        self._degrees = np.array([len(monomial) for monomial in listed])
        self._weights = np.ones(len(listed))
        self._powers = np.zeros((len(listed), nodes), dtype=np.int16)
        self._times = np.zeros((1 + count_monomials(nodes, order - 1), nodes), dtype=int)
        derivatives = []
        for place, monomial in enumerate(listed):
            for node, power in Counter(monomial).items():
                at = monomial.index(node)
                rest = places[monomial[:at] + monomial[at + 1 :]]
                self._powers[place, node], self._times[rest, node] = power, place
                self._weights[place] = self._weights[rest] * math.sqrt(len(monomial) / power)
                derivatives.append((place, node, power, rest))
        self._derivatives = np.array(derivatives)

    def of(self, state: np.ndarray, scale: float) -> np.ndarray:
        """The weighted monomials of a state, those of degree k over scale^(k - 1)."""
        higher = slice(1 + self.nodes, None)
        products = np.prod((state / scale) ** self._powers[higher], axis=1)
        return np.concatenate([state, scale * self._weights[higher] * products])

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each monomial, the sum of its factors' values."""
        return self._powers[1:] @ values

    def lift(self, term: sparse.csr_array, degree: int) -> sparse.csr_array:
        """The matrix that du/dt = term u^(x degree) gives the monomials, at a scale of 1.

        By the product rule. Monomials past the order are dropped.
        """
        fits = self._degrees[self._derivatives[:, 0]] + degree - 1 <= self.order
        places, nodes, powers, rests = self._derivatives[fits].T
        entries = term[nodes].tocoo()
        rows, columns = places[entries.row], rests[entries.row]
        for factor in range(degree):
            columns = self._times[columns, entries.col // self.nodes**factor % self.nodes]
        values = powers[entries.row] * entries.data * self._weights[rows] / self._weights[columns]
        return sparse.csr_array((values, (rows, columns)), shape=[self.size + 1] * 2)[1:, 1:]

    def drive(self, sources: np.ndarray) -> sparse.csr_array:
        """A diagonal block for each row b of `sources`: how du/dt = b raises each degree."""
        places, nodes, powers, rests = self._derivatives[self.nodes :].T
        values = sources[:, nodes] * (powers * self._weights[places] / self._weights[rests])
        starts = self.size * np.arange(len(sources))[:, None] - 1
        entries = values.ravel(), ((starts + places).ravel(), (starts + rests).ravel())
        return sparse.csr_array(entries, shape=[self.size * len(sources)] * 2)
