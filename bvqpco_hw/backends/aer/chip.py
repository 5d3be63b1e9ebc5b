"""The simulated chip, which alone knows its true noise and answers with outcomes only."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import sparse

from bvqpco_hw.backends.aer import contraction, density, sampling
from bvqpco_hw.backends.aer.crosstalk import Gathered, Stretches
from bvqpco_hw.backends.aer.network import Block, distinct_rows, split_into_blocks
from bvqpco_hw.backends.aer.schedule import Operation, read_operations, with_waits
from bvqpco_hw.backends.aer.true_noise import TrueNoise, transfer_matrix
from bvqpco_hw.backends.aer.unreported import Unreported
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError

MAX_TABLE_BITS = 12
"""Up to this many measured qubits, every outcome's probability is computed."""
MAX_ALIVE = 9
"""With more, this many qubits may be alive at once. Each further one takes four times as long."""
_MAX_TENSOR = 4**12
"""The density matrix of 12 qubits, which takes 134 MB."""
_DENSITY_WIRES = 5
"""Up to this width a density matrix is quickest, by `benchmarks/noisy_speed.py`."""
_BLOCK_ITEMS = 2048
"""Rows times chains whose blocks are held at once."""
_SWAPPED = np.arange(16).reshape(4, 4).T.ravel()
_LINK = transfer_matrix(np.eye(4)[[0, 1, 3, 2]])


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
        return self._tables(requests, self._noise.confusions(None), quick=False)[0]

    def run(
        self, requests: Sequence[Request], seed: int
    ) -> tuple[list[np.ndarray | sparse.csr_array], float]:
        """Draw one job's counts, in shape (rows, chains * outcomes) for each request.

        Also bounds the total variation distance between any row's distribution and the exact one.
        """
        for family, request in product(self._families, requests):
            family.check(request)
        rng, confusions = np.random.default_rng(seed), self._noise.confusions(seed)
        narrow = [r for r in requests if len(r.template.measured) <= MAX_TABLE_BITS]
        tables, bound = self._tables(narrow, confusions, quick=True)
        counts: list[np.ndarray | sparse.csr_array] = []
        for request in requests:
            if len(request.template.measured) <= MAX_TABLE_BITS:
                chances = np.maximum(tables.pop(0), 0)
                chances /= chances.sum(axis=-1, keepdims=True)
                drawn = rng.multinomial(request.shots[:, None], chances)
                counts.append(drawn.reshape(len(drawn), -1))
                continue
            entries = []
            for family in self._families:
                for row, chain, found in family.distributions(request, confusions):
                    measured = family.circuit(request).measured
                    outcomes, amounts = found.sample(request.shots[row], measured, rng)
                    columns = chain * request.template.outcomes + outcomes
                    entries.append((amounts, np.full(len(amounts), row), columns))
                    bound = max(bound, found.bound)
            amounts, rows, columns = map(np.concatenate, zip(*entries, strict=True))
            shape = len(request.shots), self._chains * request.template.outcomes
            counts.append(sparse.csr_array((amounts, (rows, columns)), shape=shape))
        return counts, bound

    def _tables(
        self, requests: Sequence[Request], confusions: dict[int, np.ndarray], *, quick: bool
    ) -> tuple[list[np.ndarray], float]:
        alike = defaultdict(list)
        for place, request in enumerate(requests):
            alike[request.template, request.fold].append(place)
        batches = [[requests[place] for place in places] for places in alike.values()]
        found = [family.tables(batches, confusions, quick=quick) for family in self._families]
        order = np.argsort([place for family in self._families for place in family.places])
        tables: dict[int, np.ndarray] = {}
        by_family = (own for own, _ in found)
        for places, batch, *parts in zip(alike.values(), batches, *by_family, strict=True):
            whole = np.concatenate(parts, axis=1)[:, order]
            ends = np.cumsum([len(request.shots) for request in batch])
            tables.update(zip(places, np.split(whole, ends[:-1]), strict=True))
        return [tables[place] for place in range(len(requests))], max(b for _, b in found)


@dataclass(eq=False)
class _Scheduled:
    """A compiled circuit with its waits, and the forms in which it has been simulated."""

    operations: list[Operation]
    forms: np.ndarray
    channels: density.Channels
    networks: dict[bytes, tuple[Gathered, list[Block]]] = field(default_factory=dict)
    """By the stretches that waits were moved past."""

    @cached_property
    def wires(self) -> frozenset[int]:
        return frozenset(wire for operation in self.operations for wire in operation.wires)

    @cached_property
    def measured(self) -> list[int]:
        wires = {o.value: o.wires[0] for o in self.operations if o.name == "measure"}
        return [wires[bit] for bit in sorted(wires, reverse=True)]

    @cached_property
    def whole(self) -> density.NoisyCircuit:
        return density.multiply_out(self.operations, self.channels)

    @cached_property
    def stretches(self) -> Stretches:
        return Stretches(self.operations, self.forms.shape[1])

    def angles(self, values: np.ndarray) -> np.ndarray:
        # Each column is summed alone, so that equal angles stay equal to the last digit.
        return values @ sparse.csc_array(self.forms[:-1]) + self.forms[-1]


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
        self._circuits: dict[tuple[Template, int], _Scheduled] = {}
        self._channels: dict[Operation, np.ndarray] = {}
        self._deviations: dict[Operation, float] = {}

    def tables(
        self,
        batches: Sequence[Sequence[Request]],
        confusions: dict[int, np.ndarray],
        *,
        quick: bool,
    ) -> tuple[list[np.ndarray], float]:
        """Give the table of each batch of requests for one circuit, and a bound on their error.

        A repeated row is computed once. `quick` allows single precision, and moving ZZ waits.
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
            angles = [circuits[place].angles(distinct) for place in places]
            if len(wires) <= _DENSITY_WIRES:
                found = density.simulate([circuits[p].whole for p in places], angles, by_wire)
            else:
                found = []
                for place, own in zip(places, angles, strict=True):
                    table, moved = self._contract(circuits[place], own, by_wire, quick=quick)
                    found.append(table)
                    bound = max(bound, moved)
            tables.update(zip(places, (table[rows] for table in found), strict=True))
        return [tables[place] for place in range(len(batches))], bound

    def distributions(
        self, request: Request, confusions: dict[int, np.ndarray]
    ) -> Iterator[tuple[int, int, sampling.Distribution]]:
        """Give each row's number, each chain's place, and their distribution of outcomes."""
        circuit, by_wire = self.circuit(request), self._by_wire(confusions)
        distinct, rows = distinct_rows(self._compiler.values(request))
        blocks, angles, moved = self._network(circuit, circuit.angles(distinct), quick=True)
        order, _ = sampling.narrowest_sweep(contraction.shape_of(blocks))
        for number, own in enumerate(angles):
            tensors = [block.tensor(own[None], by_wire) for block in blocks]
            for item, place in enumerate(self.places):
                found = sampling.distribution(tensors, order, item)
                for row in np.flatnonzero(rows == number):
                    yield int(row), place, found._replace(bound=found.bound + moved)

    def check(self, request: Request) -> None:
        """Refuse a circuit that is both too wide and too deep, without simulating it."""
        circuit = self.circuit(request)
        if len(circuit.wires) <= MAX_TABLE_BITS:
            return
        angles = circuit.angles(self._compiler.values(request))
        shape = contraction.shape_of(self._network(circuit, angles, quick=True)[0])
        if len(circuit.measured) <= MAX_TABLE_BITS:
            if contraction.find_order(shape, len(shape), 0).largest <= _MAX_TENSOR:
                return
        elif sampling.narrowest_sweep(shape)[1] <= MAX_ALIVE:
            return
        gates = self._compiler.compiled(request.template).two_qubit_gates
        raise InputError(
            f"A circuit of {len(circuit.wires)} qubits and {gates} two-qubit gates is too deep for "
            f"the noisy simulator. Past {MAX_TABLE_BITS} qubits it goes along the chain with at "
            f"most {MAX_ALIVE} qubits at a time, which suits about as many layers of gates, and "
            f"this circuit needs {sampling.narrowest_sweep(shape)[1]}. Use fewer layers or a "
            "smaller problem; 'bvqpco plan' prices a circuit of any depth."
        )

    def circuit(self, request: Request) -> _Scheduled:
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
            self._circuits[key] = _Scheduled(operations, forms, self._channel)
        return self._circuits[key]

    def _contract(
        self, circuit: _Scheduled, angles: np.ndarray, confusions: np.ndarray, *, quick: bool
    ) -> tuple[np.ndarray, float]:
        blocks, angles, moved = self._network(circuit, angles, quick=quick)
        shape, chains = contraction.shape_of(blocks), len(self._chains)
        parts = []
        for own in np.array_split(angles, -(-len(angles) // max(_BLOCK_ITEMS // chains, 1))):
            tensors = [block.tensor(own, confusions) for block in blocks]
            precision = np.float32 if quick else np.float64
            table = contraction.probabilities(tensors, shape, circuit.measured, precision)
            parts.append(table.reshape(chains, len(own), -1))
        return np.concatenate(parts, axis=1).transpose(1, 0, 2), moved

    def _network(
        self, circuit: _Scheduled, angles: np.ndarray, *, quick: bool
    ) -> tuple[list[Block], np.ndarray, float]:
        """The circuit's blocks for these rows, their open angles, and a bound on the error."""
        passable, flips = circuit.stretches.classify(angles)
        passable &= quick
        if (key := passable.tobytes()) not in circuit.networks:
            gathered = circuit.stretches.gather(passable, self._noise.zz_rate, self._deviation)
            circuit.networks[key] = gathered, split_into_blocks(gathered.operations, self._channel)
        gathered, blocks = circuit.networks[key]
        return blocks, gathered.extend(angles, flips), gathered.bound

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
            if name in ("zz", "link"):
                matrices = np.array([_LINK if name == "link" else self._noise.coupling(seconds)])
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
