"""One compiled circuit with its noise, and the choice of how to simulate it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bvqpco_hw.backends.aer import contraction, crosstalk, density, sampling
from bvqpco_hw.backends.aer.network import Block, split_into_blocks
from bvqpco_hw.backends.aer.schedule import Operation
from bvqpco_hw.errors import InputError

MAX_TABLE_BITS = 12
"""Up to this many measured qubits, every outcome's probability is computed."""
MAX_ALIVE = 10
"""With more, this many qubits may be alive at once. Each further one takes four times as long."""
_QUICK_ALIVE = 7
"""Past this, a wide circuit's weak waits lose their entangling part, if that narrows it."""
_MAX_TENSOR = 4**12
"""The density matrix of 12 qubits, which takes 134 MB."""
_MAX_BOUND = 0.1
"""No shortcut is taken whose bound on the total variation distance is larger."""
_LAST_RESORT = 0.3
"""The same for a wide circuit that would otherwise be refused. One that needs this has hundreds of
gates, whose own errors are several times as large."""
_WEAK_WAITS = ((3, 0.02), (2, 0.02), (1, 0.002), (1, 0.005), (1, 0.02), (1, math.inf))
"""The rules that are tried for which waits are weak: the `least` and `largest` of `separate`."""
_BLOCK_ITEMS = 2048
"""Rows times chains whose blocks are held at once."""


_Variant = tuple[list[Block], np.ndarray]
"""Blocks, and the forms of the weak waits' angles."""


class _Network(NamedTuple):
    """A circuit's blocks, for some rows."""

    blocks: list[Block]
    angles: np.ndarray
    """Shape (rows, columns): the open angles."""
    weak: np.ndarray
    """Shape (rows, waits): the angles of the waits that were separated."""
    bound: float
    """The total variation distance that gathering the waits may have caused."""

    @property
    def strength(self) -> float:
        return float(abs(self.weak).sum(axis=1).max())

    @property
    def sweep(self) -> tuple[list[int], int]:
        return sampling.narrowest_sweep(contraction.shape_of(self.blocks))


class ScheduledCircuit:
    """A native circuit with its waits, on chains that share it."""

    def __init__(
        self,
        operations: list[Operation],
        forms: np.ndarray,
        channels: density.Channels,
        deviation: Callable[[Operation], float],
        zz_rate: float,
    ) -> None:
        """The open angles are [parameters, 1] @ `forms`. See `crosstalk.py` for the last two."""
        self._operations, self._channels = operations, channels
        self._deviation, self._rate = deviation, zz_rate
        # A sparse product sums each column alone, so equal angles stay equal to the last digit.
        self._slopes, self._offsets = sparse.csr_array(forms[:-1].T), forms[-1]
        self._rewritten: dict[bytes, tuple[crosstalk.Gathered, list[_Variant]]] = {}
        self.wires = frozenset(wire for operation in operations for wire in operation.wires)
        read = {o.value: o.wires[0] for o in operations if o.name == "measure"}
        self.measured = [read[bit] for bit in sorted(read, reverse=True)]

    @cached_property
    def whole(self) -> density.NoisyCircuit:
        """The circuit as steps on one density matrix."""
        return density.multiply_out(self._operations, self._channels)

    def angles(self, values: np.ndarray) -> np.ndarray:
        """The open angles for rows of the circuit's parameters."""
        return (self._slopes @ values.T).T + self._offsets

    def contract(
        self, values: np.ndarray, confusions: np.ndarray, *, exact: bool
    ) -> tuple[np.ndarray, float]:
        """Compute all outcomes' probabilities, in the cheapest way.

        Args:
            values: The circuit's parameters, shape (rows, parameters).
            confusions: The chances [wire, chain, read, prepared].
            exact: False allows single precision and the shortcuts of `crosstalk.py`.

        Returns:
            Shape (rows, chains, outcomes), and a bound on any row's total variation distance.
        """
        chains = confusions.shape[1]
        network, bound = self._cheapest(values, exact=exact)
        order = contraction.order_for(network.blocks, network.angles, chains * len(values))
        weights = np.hstack([np.ones((len(values), 1)), np.repeat(network.weak, 2, axis=1)])
        weights = weights.astype(np.float64 if exact else np.float32)
        parts, size = [], max(_BLOCK_ITEMS // chains, 1)
        for start in range(0, len(values), size):
            angles, own = network.angles[start : start + size], weights[start : start + size]
            tensors = [block.tensor(angles, confusions, own.shape[1]) for block in network.blocks]
            own = np.tile(own, (chains, 1))
            table = contraction.probabilities(tensors, order, own, self.measured)
            parts.append(table.reshape(chains, len(angles), -1))
        return np.concatenate(parts, axis=1).transpose(1, 0, 2), bound

    def distributions(
        self, values: np.ndarray, confusions: np.ndarray
    ) -> Iterator[sampling.Distribution]:
        """Give the first row's distribution on each chain, then the second's, and so on."""
        network, order, bound = self._narrowest(values)
        for angles in network.angles:
            tensors = [block.tensor(angles[None], confusions) for block in network.blocks]
            for chain in range(confusions.shape[1]):
                found = sampling.distribution(tensors, order, chain)
                if found.bound > _MAX_BOUND:
                    raise self._too_deep(network)
                yield found._replace(bound=found.bound + bound)

    def check(self, values: np.ndarray) -> None:
        """Refuse a circuit that is both too wide and too deep, without simulating it."""
        if len(self.measured) > MAX_TABLE_BITS:
            self._narrowest(values)
        elif len(self.wires) > MAX_TABLE_BITS:
            self._cheapest(values, exact=False)

    def _cheapest(self, values: np.ndarray, *, exact: bool) -> tuple[_Network, float]:
        networks, options = self._networks(values, exact=exact), []
        for network in networks:
            strength = min(network.strength, 1)
            bound = network.bound + (math.expm1(strength) - strength) / 2
            order = contraction.order_for(network.blocks, network.angles, 1)
            if bound <= _MAX_BOUND and order.largest <= _MAX_TENSOR:
                options.append((order.cost, network, bound))
        if not options:
            raise self._too_deep(networks[0])
        return min(options, key=lambda option: option[0])[1:]

    def _narrowest(self, values: np.ndarray) -> tuple[_Network, list[int], float]:
        networks, options = self._networks(values, exact=False), []
        for network in networks:
            (order, alive), bound = network.sweep, network.bound + network.strength / 2
            if alive <= MAX_ALIVE and bound <= _LAST_RESORT:
                rank = max(bound, _MAX_BOUND), max(alive, _QUICK_ALIVE), bound
                options.append((rank, network, order, bound))
        if not options:
            raise self._too_deep(networks[0])
        return min(options, key=lambda option: option[0])[1:]

    def _networks(self, values: np.ndarray, *, exact: bool) -> list[_Network]:
        """The circuit with its waits gathered, and then with more and more of them separated."""
        angles = self.angles(values)
        passable, flips = self._stretches.classify(angles)
        gathered, variants = self._rewrite(passable & (not exact))
        if gathered.bound > _MAX_BOUND:
            gathered, variants = self._rewrite(np.zeros_like(passable))
        angles = gathered.extend(angles, flips)
        return [
            _Network(blocks, angles, angles @ forms[:-1] + forms[-1], gathered.bound)
            for blocks, forms in variants[: 1 if exact else None]
        ]

    def _rewrite(self, passable: np.ndarray) -> tuple[crosstalk.Gathered, list[_Variant]]:
        if (key := passable.tobytes()) not in self._rewritten:
            gathered = self._stretches.gather(passable, self._rate, self._deviation)
            blocks = split_into_blocks(gathered.operations, self._channels)
            groups = [block.operations for block in blocks]
            columns = len(self._offsets) + gathered.sums.shape[1]
            variants = [(blocks, np.zeros((columns + 1, 0)))]
            for least, largest in _WEAK_WAITS:
                apart, forms = crosstalk.separate(groups, columns, self._rate, least, largest)
                if all(forms.size != known.size for _, known in variants):
                    variants.append((split_into_blocks(apart, self._channels), forms))
            self._rewritten[key] = gathered, variants
        return self._rewritten[key]

    @cached_property
    def _stretches(self) -> crosstalk.Stretches:
        return crosstalk.Stretches(self._operations, len(self._offsets))

    def _too_deep(self, network: _Network) -> InputError:
        gates = sum(len(o.wires) == 2 and o.name != "zz" for o in self._operations)
        return InputError(
            f"A circuit of {len(self.wires)} qubits and {gates} two-qubit gates is too deep for "
            f"the noisy simulator. Past {MAX_TABLE_BITS} qubits it goes along the chain with at "
            f"most {MAX_ALIVE} qubits at a time, which suits about as many layers of gates, and "
            f"this circuit needs {network.sweep[1]}. Use fewer layers or a smaller problem; "
            "'bvqpco plan' prices a circuit of any depth."
        )
