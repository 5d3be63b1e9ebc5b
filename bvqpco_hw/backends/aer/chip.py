"""The simulated chip, which alone knows its true noise and answers with outcomes only."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np
from scipy import sparse

from bvqpco_hw.backends.aer import density, scheduled
from bvqpco_hw.backends.aer.network import distinct_rows
from bvqpco_hw.backends.aer.schedule import Operation, read_operations, with_waits
from bvqpco_hw.backends.aer.true_noise import TrueNoise
from bvqpco_hw.backends.aer.unreported import Unreported
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template

_DENSITY_WIRES = 5
"""Up to this width a density matrix is quickest, by `benchmarks/noisy_speed.py`."""
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()


class SimulatedChip:
    """Runs requests on disjoint chains of qubits, each with its own noise."""

    def __init__(
        self,
        compilers: Sequence[QiskitCompiler],
        shapes: Sequence[object],
        noise: TrueNoise,
        table: Unreported,
    ) -> None:
        """Chains of equal `shapes` must compile alike."""
        places = defaultdict(list)
        for place, (compiler, shape) in enumerate(zip(compilers, shapes, strict=True)):
            parts = [*zip(compiler.qubits), *pairwise(compiler.qubits)]
            places[shape, tuple(map(noise.seconds, parts)) if table.timed else ()].append(place)
        self._noise, self._chains = noise, len(compilers)
        self._families = [
            _Family([compilers[place] for place in family], family, noise, table)
            for family in places.values()
        ]

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """Each request's exact (rows, chains, outcomes) table, without any job's drift."""
        return self._tables(requests, self._noise.confusions(None), exact=True)[0]

    def run(
        self, requests: Sequence[Request], seed: int
    ) -> tuple[list[np.ndarray | sparse.csr_array], float]:
        """Draw one job's counts, in shape (rows, chains * outcomes) for each request.

        Also bounds the total variation distance between any row's distribution and the exact one.
        """
        for family, request in product(self._families, requests):
            family.check(request)
        rng, confusions = np.random.default_rng(seed), self._noise.confusions(seed)
        narrow = [r for r in requests if len(r.template.measured) <= scheduled.MAX_TABLE_BITS]
        tables, bound = self._tables(narrow, confusions, exact=False)
        counts: list[np.ndarray | sparse.csr_array] = []
        for request in requests:
            if len(request.template.measured) <= scheduled.MAX_TABLE_BITS:
                chances = np.maximum(tables.pop(0), 0)
                chances /= chances.sum(axis=-1, keepdims=True)
                drawn = rng.multinomial(request.shots[:, None], chances)
                counts.append(drawn.reshape(len(drawn), -1))
                continue
            entries = []
            for family in self._families:
                for row, chain, outcomes, amounts, own in family.draw(request, confusions, rng):
                    columns = chain * request.template.outcomes + outcomes
                    entries.append((amounts, np.full(len(amounts), row), columns))
                    bound = max(bound, own)
            amounts, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            shape = len(request.shots), self._chains * request.template.outcomes
            counts.append(sparse.csr_array((amounts, (rows, columns)), shape=shape))
        return counts, bound

    def _tables(
        self, requests: Sequence[Request], confusions: dict[int, np.ndarray], *, exact: bool
    ) -> tuple[list[np.ndarray], float]:
        alike = defaultdict(list)
        for place, request in enumerate(requests):
            alike[request.template, request.fold].append(place)
        batches = [[requests[place] for place in places] for places in alike.values()]
        found = [family.tables(batches, confusions, exact=exact) for family in self._families]
        order = np.argsort([place for family in self._families for place in family.places])
        tables: dict[int, np.ndarray] = {}
        by_family = (own for own, _ in found)
        for places, batch, *parts in zip(alike.values(), batches, *by_family, strict=True):
            whole = np.concatenate(parts, axis=1)[:, order]
            ends = np.cumsum([len(request.shots) for request in batch])
            tables.update(zip(places, np.split(whole, ends[:-1]), strict=True))
        return [tables[place] for place in range(len(requests))], max(b for _, b in found)


class _Family:
    """Chains that share their compiled circuits and their schedules."""

    def __init__(
        self,
        compilers: Sequence[QiskitCompiler],
        places: Sequence[int],
        noise: TrueNoise,
        table: Unreported,
    ) -> None:
        self.places = places
        self._compiler, self._noise, self._table = compilers[0], noise, table
        self._chains = [compiler.qubits for compiler in compilers]
        self._circuits: dict[tuple[Template, int], scheduled.ScheduledCircuit] = {}
        self._channels: dict[Operation, np.ndarray] = {}
        self._deviations: dict[Operation, float] = {}

    def tables(
        self,
        batches: Sequence[Sequence[Request]],
        confusions: dict[int, np.ndarray],
        *,
        exact: bool,
    ) -> tuple[list[np.ndarray], float]:
        """Give the table of each batch of requests for one circuit, and a bound on their error.

        A repeated row is computed once.
        """
        by_wire, bound = self._by_wire(confusions), 0.0
        circuits = [self.circuit(batch[0]) for batch in batches]
        values = [np.vstack(list(map(self._compiler.values, batch))) for batch in batches]
        alike = defaultdict(list)
        for place, (circuit, own) in enumerate(zip(circuits, values, strict=True)):
            alike[circuit.wires, own.shape, own.tobytes()].append(place)
        tables: dict[int, np.ndarray] = {}
        for (wires, _, _), places in alike.items():
            distinct, rows = distinct_rows(values[places[0]])
            if len(wires) <= _DENSITY_WIRES:
                angles = [circuits[place].angles(distinct) for place in places]
                found = density.simulate([circuits[p].whole for p in places], angles, by_wire)
            else:
                results = [circuits[p].contract(distinct, by_wire, exact=exact) for p in places]
                found = [table for table, _ in results]
                bound = max(bound, *(own for _, own in results))
            tables.update(zip(places, (table[rows] for table in found), strict=True))
        return [tables[place] for place in range(len(batches))], bound

    def draw(
        self, request: Request, confusions: dict[int, np.ndarray], rng: np.random.Generator
    ) -> Iterator[tuple[int, int, np.ndarray, np.ndarray, float]]:
        """Give a row, a chain's place, the outcomes that occurred, their counts, and a bound."""
        circuit = self.circuit(request)
        distinct, rows = distinct_rows(self._compiler.values(request))
        items = product(range(len(distinct)), self.places)
        distributions = circuit.distributions(distinct, self._by_wire(confusions))
        for (number, place), found in zip(items, distributions, strict=True):
            for row in np.flatnonzero(rows == number).tolist():
                yield (
                    row,
                    place,
                    *found.sample(request.shots[row], circuit.measured, rng),
                    found.bound,
                )

    def check(self, request: Request) -> None:
        if request.template.width > scheduled.MAX_TABLE_BITS:
            self.circuit(request).check(self._compiler.values(request))

    def circuit(self, request: Request) -> scheduled.ScheduledCircuit:
        key = request.template, request.fold
        if key not in self._circuits:
            line = self._chains[0]
            operations, forms = read_operations(self._compiler.circuit(*key), line)
            if self._table.timed:
                operations = with_waits(
                    operations,
                    lambda wires: self._noise.seconds(tuple(line[wire] for wire in wires)),
                    coupled=self._noise.zz_rate > 0,
                )
            operations = [operation for operation in operations if operation.name != "barrier"]
            self._circuits[key] = scheduled.ScheduledCircuit(
                operations, forms, self._channel, self._deviation, self._noise.zz_rate
            )
        return self._circuits[key]

    def _by_wire(self, confusions: dict[int, np.ndarray]) -> np.ndarray:
        return np.array([[confusions[q] for q in wire] for wire in zip(*self._chains, strict=True)])

    def _qubits(self, operation: Operation) -> list[tuple[int, ...]]:
        return [tuple(chain[wire] for wire in operation.wires) for chain in self._chains]

    def _deviation(self, operation: Operation) -> float:
        if operation not in self._deviations:
            name, _, seconds = operation
            self._deviations[operation] = max(
                self._noise.deviation(name, qubits, seconds) for qubits in self._qubits(operation)
            )
        return self._deviations[operation]

    def _channel(self, operation: Operation) -> np.ndarray:
        if operation not in self._channels:
            name, wires, seconds = operation
            if name == "zz":
                matrices = np.array([self._noise.coupling(seconds)])
            elif name == "idle":
                matrices = np.array(
                    [self._noise.idle(q, seconds) for [q] in self._qubits(operation)]
                )
            else:
                matrices = np.array([self._noise.gate(name, q) for q in self._qubits(operation)])
                # Qiskit's matrices have the gate's first qubit as the least significant.
                if wires[0] < wires[-1]:
                    matrices = matrices[:, _SWAPPED[:, None], _SWAPPED]
            self._channels[operation] = np.ascontiguousarray(matrices[:, None])
        return self._channels[operation]
