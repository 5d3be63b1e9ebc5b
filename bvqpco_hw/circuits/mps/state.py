"""The states of one template for rows of angles, and what a measurement of them gives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bvqpco_hw.problems.tensors import ProductSum

_ROUNDING = 1e-15
_NUMBERS_AT_ONCE = 1 << 21
"""Work is cut into blocks of about this many numbers, 16 MB. It affects memory alone."""


@dataclass(frozen=True, eq=False)
class MatrixProductState:
    """psi(s_1 ... s_n) = B_1[s_1] B_2[s_2] ... B_n[s_n], for each row of angles.

    The tensors are right-canonical, sum_s B[s] B[s]^H = 1, so the probability of a leading string
    of bits is the squared length of its product of matrices (Schollwoeck, arXiv:1008.3477).
    """

    tensors: tuple[np.ndarray, ...]
    """For each site of the chain, B in shape (rows, left rank, 2, right rank)."""
    places: tuple[int, ...]
    """Each site's place among the measured bits, the most significant being 0; -1 if unmeasured."""
    truncation: float = 0.0
    """A bound on the distance |psi - exact psi| that dropping rounding noise caused, in any row."""

    def __len__(self) -> int:
        return len(self.tensors[0])

    def __getitem__(self, rows: slice | Sequence[int] | np.ndarray) -> "MatrixProductState":
        """Keep some rows."""
        kept = tuple(tensor[rows] for tensor in self.tensors)
        return MatrixProductState(kept, self.places, self.truncation)

    @property
    def bits(self) -> int:
        """How many wires are measured."""
        return max(self.places) + 1

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and outcomes of the table of probabilities that these states stand for."""
        return len(self), 1 << self.bits

    @property
    def rank(self) -> int:
        """The largest Schmidt rank across any cut of the chain."""
        return max(tensor.shape[-1] for tensor in self.tensors)

    def sample(
        self, row: int, shots: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Measure one row `shots` times. Gives the distinct outcomes, ascending, and their counts.

        The shots that agree so far are split between 0 and 1 by one binomial draw, which is exact,
        and costs no more for many shots than there are distinct outcomes.
        """
        end = 1 + max(site for site, place in enumerate(self.places) if place >= 0)
        block, bits = max(_NUMBERS_AT_ONCE // (8 * self.rank), 1), self.bits
        pending: list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]
        pending = [(0, np.ones((1, 1)), np.zeros(1, np.int64), np.array([shots], np.int64))]
        found = []
        while pending:
            site, vectors, outcomes, counts = pending.pop()
            if site == end:
                found.append((outcomes, counts))
                continue
            tensor, place = self.tensors[site][row], self.places[site]
            branches = (vectors @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[-1])
            weights = np.einsum("ij,ij->i", branches, branches.conj()).real
            ones = rng.binomial(counts, weights[1::2] / (weights[::2] + weights[1::2]))
            counts = np.column_stack([counts - ones, ones]).ravel()
            value = 1 << (bits - 1 - place) if place >= 0 else 0
            outcomes = np.add.outer(outcomes, [0, value]).ravel()
            occurred = np.flatnonzero(counts)
            for start in range(0, occurred.size, block):
                own = occurred[start : start + block]
                pending.append((site + 1, branches[own], outcomes[own], counts[own]))
        if not found:
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        outcomes, counts = map(np.concatenate, zip(*found, strict=True))
        distinct, index = np.unique(outcomes, return_inverse=True)
        return distinct, np.bincount(index, counts).astype(np.int64)

    def expectations(self, weights: ProductSum) -> np.ndarray:
        """Give sum_x p(x) w_i(x) over the outcomes x, in shape (rows, k).

        Args:
            weights: k vectors w_i over the outcomes. Their axes split the measured bits in order.
        """
        if not weights.terms:
            return np.zeros((len(self), len(weights)))
        cores = self._weight_cores(weights)
        size = weights.terms * max(core.shape[-1] for core in cores) * self.rank**2
        block, means = max(_NUMBERS_AT_ONCE // size, 1), []
        for start in range(0, len(self), block):
            carried = np.ones((1, weights.terms, 1, 1, 1))
            for tensor, core in zip(self.tensors, cores, strict=True):
                own, total = tensor[start : start + block, None, None], 0
                for value in (0, 1):
                    matrix = own[..., value, :]
                    both = matrix.conj().swapaxes(-1, -2) @ carried @ matrix
                    total += core[:, :, value].swapaxes(1, 2) @ both.reshape(*both.shape[:3], -1)
                carried = np.reshape(total, (*np.shape(total)[:3], *both.shape[3:]))
            means.append(carried[:, :, 0, 0, 0].real)
        return np.vstack(means) @ weights.coefficients.T

    def overlaps(self, vectors: ProductSum) -> np.ndarray:
        """Give <v_i|psi> for k real vectors, in shape (rows, k). Every wire must be measured."""
        if not vectors.terms:
            return np.zeros((len(self), len(vectors)))
        carried = np.ones((1, vectors.terms, 1, 1))
        for tensor, core in zip(self.tensors, self._weight_cores(vectors), strict=True):
            zero, one = (
                core[:, :, value].swapaxes(1, 2) @ carried @ tensor[:, None, :, value]
                for value in (0, 1)
            )
            carried = zero + one
        return carried[:, :, 0, 0] @ vectors.coefficients.T

    def amplitudes(self, indices: np.ndarray, row: int = 0) -> np.ndarray:
        """Give one row's psi at some basis states. Every wire must be measured."""
        indices = np.asarray(indices)
        vectors: np.ndarray = np.ones((indices.size, 1))
        for tensor, place in zip(self.tensors, self.places, strict=True):
            ones = indices.reshape(-1, 1) >> (self.bits - 1 - place) & 1
            vectors = np.where(ones, vectors @ tensor[row, :, 1], vectors @ tensor[row, :, 0])
        return vectors.reshape(indices.shape)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Describe the states in plain arrays, as `numpy.savez` takes them."""
        return {
            "entries": np.hstack([tensor.reshape(len(self), -1) for tensor in self.tensors]),
            "ranks": np.array([1, *(tensor.shape[-1] for tensor in self.tensors)]),
            "places": np.array(self.places),
            "truncation": np.array(self.truncation),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "MatrixProductState":
        """Invert `to_arrays`."""
        left, right = arrays["ranks"][:-1], arrays["ranks"][1:]
        pieces = np.split(arrays["entries"], np.cumsum(2 * left * right)[:-1], axis=1)
        tensors = (p.reshape(-1, a, 2, b) for p, a, b in zip(pieces, left, right, strict=True))
        return cls(tuple(tensors), tuple(arrays["places"].tolist()), float(arrays["truncation"]))

    def _weight_cores(self, weights: ProductSum) -> list[np.ndarray]:
        """Write each of T products as a chain over the sites, in shapes (T, left, 2, right)."""
        if weights.size != 1 << self.bits:
            raise ValueError(f"Axes of {weights.shape} do not fit {self.bits} measured bits.")
        axis_of = [a for a, size in enumerate(weights.shape) for _ in range(size.bit_length() - 1)]
        chains, scales = [], np.ones(weights.terms)
        for axis, factors in enumerate(weights.factors):
            order = [p - axis_of.index(axis) for p in self.places if p >= 0 and axis_of[p] == axis]
            by_bit = factors.reshape(-1, *(2,) * len(order)).transpose(0, *(1 + p for p in order))
            chains.append(iter(_split_bits(by_bit.reshape(factors.shape))))
            scales = scales if order else scales * factors[:, 0]
        cores, ranks = [], [1] * len(chains)
        for place in self.places:
            # Axes may be interleaved along the chain. The others' bonds pass through this site.
            axis = axis_of[place] if place >= 0 else len(ranks)
            own = next(chains[axis]) if place >= 0 else np.ones((weights.terms, 1, 2, 1))
            before, after = np.eye(math.prod(ranks[:axis])), np.eye(math.prod(ranks[axis + 1 :]))
            core = np.einsum("ab,tlsr,cd->talcsbrd", before, own, after)
            cores.append(core.reshape(weights.terms, math.prod(ranks), 2, -1))
            if place >= 0:
                ranks[axis] = own.shape[-1]
        cores[0] = cores[0] * scales[:, None, None, None]
        return cores


def _split_bits(vectors: np.ndarray) -> list[np.ndarray]:
    """Factor each row into a chain over its bits by successive SVDs, exactly but for rounding."""
    cores, rest = [], vectors[:, None, :]
    while rest.shape[2] > 2:
        count, rank, length = rest.shape
        table = rest.reshape(count, 2 * rank, length // 2)
        left, values, right = np.linalg.svd(table, full_matrices=False)
        kept = max(int(np.sum(values > _ROUNDING * values[:, :1], axis=1).max()), 1)
        cores.append(left[:, :, :kept].reshape(count, rank, 2, kept))
        rest = values[:, :kept, None] * right[:, :kept]
    return [*cores, rest[..., None]]
