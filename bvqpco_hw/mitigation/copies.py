"""Copies side by side: the counts of a chip's chains, weighed into those of one device.

A weighted mixture of chains is itself a noisy device. Reference and calibration circuits are mixed
with the same weights, so mitigation corrects the mixture once, however few shots each chain has.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.estimators.outcomes import Counts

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


@dataclass(frozen=True, eq=False)
class Pooled(Counts):
    """One request's counts on several chains."""

    by_chain: np.ndarray = field(repr=False, kw_only=True)
    """Shape (rows, chains, outcomes)."""
    chain_weights: np.ndarray = field(kw_only=True)

    @cached_property
    def _weighted_shots(self) -> np.ndarray:
        return self.by_chain.sum(axis=2) * self.chain_weights

    @property
    def shots(self) -> np.ndarray:
        """The equally weighted samples that would be as precise."""
        weighted = self._weighted_shots
        return weighted.sum(axis=1) ** 2 / (weighted @ self.chain_weights)

    def frequencies(self) -> np.ndarray:
        """Each row's weighted share of every outcome."""
        return self.chain_weights @ self.by_chain / self._weighted_shots.sum(axis=1)[:, None]

    def merged(self, starts: np.ndarray) -> "Pooled":
        """Add up runs of rows, which begin at `starts`."""
        table, by_chain = (np.add.reduceat(own, starts) for own in (self.table, self.by_chain))
        return replace(self, table=table, by_chain=by_chain)

    def gaps(self) -> np.ndarray:
        """Each chain's frequencies less the pooled ones, in shape (rows, chains, outcomes)."""
        shots = self.by_chain.sum(axis=2, keepdims=True)
        return (shots > 0) * (self.by_chain / shots.clip(1) - self.frequencies()[:, None])

    def scatter(self, gaps: np.ndarray, variance: float) -> np.ndarray:
        """Turn the chains' departures from k pooled values into their pulls on those values.

        Both have shape (rows, k, chains). What the values' summed `variance` explains is left out.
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
        tables: Sequence[np.ndarray],
        chains: Sequence[Sequence[int]],
        figures: Figures | None = None,
        quality: Sequence[float] | None = None,
    ) -> None:
        """`quality` is each chain's chance of running a typical circuit without an error."""
        self._chains = chains
        self._tables = [table.reshape(len(table), len(chains), -1) for table in tables]
        self.weights = self._weigh(figures, quality) if len(chains) > 1 else np.ones(1)

    @property
    def shots(self) -> int:
        """The executions that came back."""
        return sum(int(table.sum(axis=2).max(axis=1).sum()) for table in self._tables)

    @cached_property
    def counts(self) -> list[Counts]:
        """Each request's counts, as if from one device."""
        if len(self._chains) == 1:
            return [Counts(table[:, 0]) for table in self._tables]
        live = self.weights > 0
        return [
            Pooled(table[:, live].sum(axis=1), by_chain=table, chain_weights=self.weights)
            for table in self._tables
        ]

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
        ran = np.mean([table.any(axis=2).mean(axis=0) for table in self._tables], axis=0)
        weights = (ran == ran.max()) * (1.0 if quality is None else np.square(quality) + 1e-12)
        alive = np.array([not figures or figures.on(chain).alive for chain in self._chains])
        if (weights * alive).any():
            weights = weights * alive
        if np.count_nonzero(weights) > 2:
            weights[weights > 0] *= ~_find_silent([t[:, weights > 0] for t in self._tables])
        # Rows that had to be bought again may have run on other chains than the rest.
        if not all((table.sum(axis=2) @ weights).all() for table in self._tables):
            weights = weights + 1e-6 * (ran > 0)
        return np.asarray(weights / weights.sum())


def _find_silent(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Mark the chains whose counts surely lack most of the pattern that the others show."""
    signal, variance = np.zeros((2, tables[0].shape[1]))
    for table in tables:
        others = table.sum(axis=1, keepdims=True) - table
        pattern = others / others.sum(axis=2, keepdims=True).clip(1) - 1 / table.shape[2]
        signal += np.sum(table * pattern, axis=(0, 2))
        variance += np.sum(table * pattern**2, axis=(0, 2))
    typical = np.median(signal)
    return (signal + _SURE_SIGMAS * np.sqrt(variance) < _DEAD_CONTRAST * typical) & (typical > 0)
