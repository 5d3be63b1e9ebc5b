"""Copies side by side: the counts of a chip's chains, weighed into those of one device.

A weighted mixture of chains, p = sum_c weight_c p_c, is itself a noisy device. Its weights go with
the squares of the chains' fidelities, which gives a damped signal the least variance. Reference and
calibration circuits are mixed alike, so mitigation corrects the mixture once, however few shots
each chain has.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.counts import (
    Table,
    as_table,
    chain_totals,
    count_table,
    entry_rows,
    split_columns,
)
from bvqpco_hw.estimators.outcomes import Counts, merge_rows, read_table
from bvqpco_hw.problems.tensors import ProductSum

_DEAD_CONTRAST = 0.5
"""A chain that keeps less than this share of the others' signal is dropped."""
_SURE_SIGMAS = 3.0


class Figures(Protocol):
    """What pooling needs to know of a device's own error figures."""

    @property
    def alive(self) -> bool:
        """Whether every qubit and coupler is in service."""

    def on(self, qubits: Any) -> "Figures":
        """Keep some qubits and the couplers between them."""


def share_shots(requests: Sequence[Request], chains: int) -> list[Request]:
    """Turn samples into executions, each of which gives one sample on every chain."""
    if chains == 1:
        return list(requests)
    # Rounding the running total keeps the sum within what was asked for.
    edges = np.cumsum(np.concatenate([[0], *(request.shots for request in requests)])) // chains
    shots = np.split(np.diff(edges).clip(1), np.cumsum([len(r.shots) for r in requests]))
    return [replace(request, shots=own) for request, own in zip(requests, shots, strict=False)]


class Pooled(Counts):
    """One request's counts on several chains, read as the mixture p = sum_c weight_c p_c.

    Args:
        table: The count table, with each chain's columns in turn.
        chain_weights: What one sample of each chain counts for, in shape (chains,).
    """

    def __init__(self, table: sparse.csr_array, chain_weights: np.ndarray) -> None:
        super().__init__(table)
        self.chain_weights = chain_weights

    @property
    def outcomes(self) -> int:
        return int(self.table.shape[1]) // len(self.chain_weights)

    @cached_property
    def _samples(self) -> np.ndarray:
        return chain_totals(self.table, len(self.chain_weights))

    @cached_property
    def shots(self) -> np.ndarray:
        """The equally weighted samples that would be as precise (Kish's effective size)."""
        return (self._samples @ self.chain_weights) ** 2 / (self._samples @ self.chain_weights**2)

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = entry_rows(self.table)
        chains, outcomes = split_columns(self.table, len(self.chain_weights))
        totals = self._samples @ self.chain_weights
        return rows, outcomes, self.table.data * self.chain_weights[chains] / totals[rows]

    def merged(self, owners: np.ndarray) -> "Pooled":
        return Pooled(merge_rows(self.table, owners), self.chain_weights)

    @cached_property
    def by_chain(self) -> Counts:
        """The same counts, with a row for each row and chain."""
        count = len(self.chain_weights)
        chains, outcomes = split_columns(self.table, count)
        rows, shape = entry_rows(self.table) * count + chains, (self.rows * count, self.outcomes)
        return Counts(count_table(rows, outcomes, self.table.data, shape))

    def gaps(self, weights: ProductSum) -> np.ndarray:
        """Give each chain's means of k weights less the pooled ones, in shape (rows, k, chains)."""
        means = self.by_chain.mean(weights).reshape(*self._samples.shape, len(weights)).mT
        return (self._samples[:, None] > 0) * (means - self.mean(weights)[..., None])

    def scatter(self, gaps: np.ndarray, variance: float) -> np.ndarray:
        """Turn the chains' departures from k pooled values into their pulls on those values.

        Args:
            gaps: The departures, in shape (rows, k, chains), as is the result.
            variance: The pooled values' summed variance. What it explains is left out.
        """
        others = max(np.count_nonzero(self.chain_weights) - 1, 1)
        pulls = gaps * self.chain_weights * np.sqrt((others + 1) / others)
        # Shot noise alone would give this much, and now and then a standard deviation more.
        chance = variance * (1 + np.sqrt(2 / (others * len(pulls))))
        return pulls * np.sqrt(max(1 - chance / max(np.sum(pulls**2), 1e-300), 0))


class Pool:
    """One batch's counts, with one weight for each chain."""

    def __init__(
        self,
        tables: Sequence[Table],
        chains: Sequence[Sequence[int]],
        figures: Figures | None = None,
        quality: Sequence[float] | None = None,
    ) -> None:
        """Weigh the chains.

        Args:
            tables: Each request's count table.
            chains: Each chain's physical qubits.
            figures: The device's own error figures when the job ran, which may show a chain dead.
            quality: Each chain's chance of running a typical circuit without an error.
        """
        self._chains = chains
        self._tables = [as_table(table) for table in tables]
        self.weights = self._weigh(figures, quality) if len(chains) > 1 else np.ones(1)

    @cached_property
    def _samples(self) -> list[np.ndarray]:
        return [chain_totals(table, len(self._chains)) for table in self._tables]

    @property
    def shots(self) -> int:
        """The executions that came back."""
        return sum(int(samples.max(axis=1).sum()) for samples in self._samples)

    @cached_property
    def counts(self) -> list[Counts]:
        """Each request's counts, as if from one device."""
        if len(self._chains) == 1:
            return list(map(read_table, self._tables))
        return [Pooled(table, self.weights) for table in self._tables]

    def confusion(self, measured: Mapping[int, Any]) -> dict[int, Any]:
        """Mix the chains' tables [prepared, read], under the labels of the first chain's qubits."""
        if len(self._chains) == 1:
            return dict(measured)
        mixed = {}
        for place, label in enumerate(self._chains[0]):
            known = [i for i, chain in enumerate(self._chains) if chain[place] in measured]
            tables = np.array([measured[self._chains[i][place]] for i in known], dtype=float)
            weights = self.weights[known]
            mixed[label] = np.tensordot(weights, tables, 1) * weights.sum() / (weights @ weights)
        return mixed

    def compiled(self, compiled: Callable[[Template, int], Any]) -> Callable[[Template], Any]:
        """Describe a template on the first chain, with the weighted fidelities of all."""

        def describe(template: Template) -> Any:
            live = np.flatnonzero(self.weights).tolist()
            facts = [compiled(template, chain) for chain in live]
            means = {
                name: float(self.weights[live] @ [getattr(own, name) for own in facts])
                for name in ("fidelity", "gate_fidelity")
            }
            # The first chain may be the one that died, so its qubits are found by their places.
            places = map(self._chains[live[0]].index, facts[0].measured_qubits)
            measured = tuple(self._chains[0][place] for place in places)
            return replace(facts[0], measured_qubits=measured, **means)

        return describe if len(self._chains) > 1 else lambda template: compiled(template, 0)

    def _weigh(self, figures: Figures | None, quality: Sequence[float] | None) -> np.ndarray:
        """A signal falls with a chain's fidelity, so its worth falls with the square."""
        ran = np.mean([(samples > 0).mean(axis=0) for samples in self._samples], axis=0)
        weights = (ran == ran.max()) * (1.0 if quality is None else np.square(quality) + 1e-12)
        alive = np.array([not figures or figures.on(chain).alive for chain in self._chains])
        if (weights * alive).any():
            weights = weights * alive
        if np.count_nonzero(weights) > 2:
            weights[weights > 0] *= ~_find_silent(self._tables, weights > 0)
        # Rows that had to be bought again may have run on other chains than the rest.
        if not all((samples @ weights).all() for samples in self._samples):
            weights = weights + 1e-6 * (ran > 0)
        return np.asarray(weights / weights.sum())


def _find_silent(tables: Sequence[sparse.csr_array], live: np.ndarray) -> np.ndarray:
    """Mark those of the live chains whose counts surely lack most of the others' pattern.

    A chain's signal is sum_x counts(x) (q(x) - 2^-n), with q the other chains' frequencies.
    """
    signal, variance, largest = np.zeros(len(live)), np.zeros(len(live)), 0.0
    for table in tables:
        chains, outcomes = split_columns(table, len(live))
        rows, counts, size = (
            entry_rows(table),
            table.data * live[chains],
            table.shape[1] // len(live),
        )
        if not counts.any():
            continue
        together = count_table(rows, outcomes, counts, (table.shape[0], size))
        samples = chain_totals(table, len(live)) * live
        others = (samples.sum(axis=1, keepdims=True) - samples).clip(1)
        pattern = (together[rows, outcomes] - counts) / others[rows, chains] - 1 / size
        signal += np.bincount(chains, counts * pattern, len(live))
        variance += np.bincount(chains, counts * pattern**2, len(live))
        largest = max(largest, pattern.max())
    # Wide circuits seldom repeat an outcome, and a chain with no repeat would seem certain.
    signal, error = signal[live], np.sqrt(variance[live] + largest**2)
    typical = np.median(signal)
    return (signal + _SURE_SIGMAS * error < _DEAD_CONTRAST * typical) & (typical > 0)
