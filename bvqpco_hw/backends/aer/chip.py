"""The simulated chip, which alone knows its true noise and answers with probabilities only."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bvqpco_hw.backends.aer.density import NoisyCircuit, multiply_out, simulate
from bvqpco_hw.backends.aer.schedule import Operation, read_operations, with_waits
from bvqpco_hw.backends.aer.true_noise import TrueNoise
from bvqpco_hw.backends.aer.unreported import Unreported
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template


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
        self._noise = noise
        self._order = np.argsort(np.concatenate(list(places.values())))
        self._families = [
            _Family([compilers[place] for place in family], noise, table)
            for family in places.values()
        ]

    def probabilities(self, requests: Sequence[Request], job_seed: int | None) -> list[np.ndarray]:
        """Each request's (rows, chains, outcomes) table, with the drift of one job or with none."""
        confusions = self._noise.confusions(job_seed)
        alike = defaultdict(list)
        for place, request in enumerate(requests):
            alike[request.template, request.fold].append(place)
        batches = [[requests[place] for place in places] for places in alike.values()]
        by_family = [family.probabilities(batches, confusions) for family in self._families]
        tables: dict[int, np.ndarray] = {}
        for places, batch, *parts in zip(alike.values(), batches, *by_family, strict=True):
            whole = np.concatenate(parts, axis=1)[:, self._order]
            ends = np.cumsum([len(request.shots) for request in batch])
            tables.update(zip(places, np.split(whole, ends[:-1]), strict=True))
        return [tables[place] for place in range(len(requests))]


class _Family:
    """Chains that share their compiled circuits and their schedules."""

    def __init__(
        self, compilers: Sequence[QiskitCompiler], noise: TrueNoise, table: Unreported
    ) -> None:
        self._compiler, self._noise, self._table = compilers[0], noise, table
        self._chains = [compiler.qubits for compiler in compilers]
        self._circuits: dict[tuple[Template, int], NoisyCircuit] = {}
        self._channels: dict[Operation, np.ndarray] = {}

    def probabilities(
        self, batches: Sequence[Sequence[Request]], confusions: dict[int, np.ndarray]
    ) -> list[np.ndarray]:
        """The rows of each batch of requests for one circuit. A repeated row is computed once."""
        by_wire = np.array(
            [[confusions[q] for q in wire] for wire in zip(*self._chains, strict=True)]
        )
        # A last digit can break a tie in the draw, and runs stored without either must repeat.
        quick = len(self._chains) > 1 or self._table != Unreported()
        circuits = [self._circuit(batch[0]) for batch in batches]
        values = [np.vstack(list(map(self._compiler.values, batch))) for batch in batches]
        alike = defaultdict(list)
        for place, (circuit, own) in enumerate(zip(circuits, values, strict=True)):
            alike[frozenset(circuit.last), own.shape, own.tobytes()].append(place)
        tables: dict[int, np.ndarray] = {}
        for places in alike.values():
            distinct, rows = np.unique(values[places[0]], axis=0, return_inverse=True)
            found = simulate([circuits[place] for place in places], distinct, by_wire, quick=quick)
            tables.update(zip(places, (table[rows.ravel()] for table in found), strict=True))
        return [tables[place] for place in range(len(batches))]

    def _circuit(self, request: Request) -> NoisyCircuit:
        key = request.template, request.fold
        if key not in self._circuits:
            circuit, line = self._compiler.circuit(*key), self._chains[0]
            operations = read_operations(circuit, line)
            if self._table.timed:
                operations = with_waits(
                    operations,
                    lambda wires: self._noise.seconds(tuple(line[wire] for wire in wires)),
                    coupled=self._table.zz_hz > 0,
                )
            self._circuits[key] = multiply_out(operations, circuit.num_parameters, self._channel)
        return self._circuits[key]

    def _channel(self, operation: Operation) -> np.ndarray:
        if operation not in self._channels:
            name, wires, seconds = operation
            places = [tuple(chain[wire] for wire in wires) for chain in self._chains]
            if name == "zz":
                matrices = [self._noise.coupling(seconds)]
            elif name == "idle":
                matrices = [self._noise.idle(qubit, seconds) for [qubit] in places]
            else:
                matrices = [self._noise.gate(name, qubits) for qubits in places]
            self._channels[operation] = np.array(matrices)
        return self._channels[operation]
