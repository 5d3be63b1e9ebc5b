"""Braket on the user's own machine: its simulator, and rehearsals of its QPUs.

Both run the OpenQASM and the inputs that a task would carry.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from braket.circuits import Circuit, Instruction
from braket.circuits.translations import BRAKET_GATES
from braket.emulation.local_emulator import LocalEmulator
from braket.emulation.pass_manager import EmulatorValidationError

from bvqpco_hw.backends.braket.backend import BraketBackend
from bvqpco_hw.backends.braket.capabilities import UNREADABLE, check_readable, under_load
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.qasm import Chain, Program, Statement, read_statements
from bvqpco_hw.backends.braket.simulation import NoisySimulator, Run, Simulator
from bvqpco_hw.backends.contract import (
    Backend,
    Job,
    JobRejected,
    JobResult,
    LocalBackend,
    Opening,
    Piece,
)
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError

_MAX_REHEARSED_QUBITS = 11


class LocalSimulatorBackend(BraketBackend, LocalBackend):
    """Braket's simulator, which has no limits to pack for and no price."""

    def __init__(self, profile: BraketProfile, opening: Opening) -> None:
        super().__init__(profile, opening, profile.capabilities or {})
        self._simulator = Simulator()
        self._statements = cache(_statements_by_chain)

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        return Backend.pack(self, requests)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """Give each chain's probabilities in turn, and zeros for one that is left out."""
        # Requests with the same angles begin with the same ansatz, which then runs once.
        groups: defaultdict[tuple[int, int, bytes], list[Request]] = defaultdict(list)
        for request in requests:
            groups[request.fold, len(request.angles), request.angles.tobytes()].append(request)
        tables: dict[Request, np.ndarray] = {}
        for group in groups.values():
            tables |= dict(zip(group, self._run_alike(group), strict=True))
        return [tables[request] for request in requests]

    def fetch(self, job_id: str, job: Job) -> JobResult:
        rng, counts = np.random.default_rng(job.seed), []
        for request, table in zip(job.requests, self.probabilities(job.requests), strict=True):
            chances = np.maximum(table, 0).reshape(len(table), len(self.chains), -1)
            totals = chances.sum(axis=2, keepdims=True)
            shots = request.shots[:, None] * (totals[:, :, 0] > 0)
            drawn = rng.multinomial(shots, chances / np.where(totals > 0, totals, 1))
            counts.append(drawn.reshape(table.shape))
        return JobResult(counts, self.price(job.requests))

    def _run_alike(self, group: Sequence[Request]) -> list[np.ndarray]:
        # Packing repeats a row to give it more shots.
        places: dict[bytes, int] = {}
        firsts = [places.setdefault(row.tobytes(), i) for i, row in enumerate(group[0].angles)]
        rows, repeats = np.unique(firsts, return_inverse=True)
        programs = list(map(self.program, group))
        inputs = [self.native(r).inputs(r.select(rows, r.shots[rows])) for r in group]
        tables = [np.zeros((len(rows), len(self.chains), r.template.outcomes)) for r in group]
        for place, chain in enumerate(self.chains):
            runs = {
                i: Run(self._statements(p)[chain], inputs[i], [chain[w] for w in p.native.measured])
                for i, p in enumerate(programs)
                if chain in p.chains
            }
            results = self._simulator.probabilities(list(runs.values()), len(rows)) if runs else []
            for i, result in zip(runs, results, strict=True):
                tables[i][:, place] = result
        return [table[repeats].reshape(len(repeats), -1) for table in tables]


class RehearsalBackend(LocalSimulatorBackend):
    """A QPU's circuits, tasks and prices, with the checks and the noise of Braket's emulator."""

    def __init__(self, profile: BraketProfile, opening: Opening) -> None:
        if opening.width > _MAX_REHEARSED_QUBITS:
            raise InputError(
                f"A rehearsal simulates at most {_MAX_REHEARSED_QUBITS} noisy qubits, and the "
                f"circuits need {opening.width}. Use a smaller problem."
            )
        try:
            self._emulator = LocalEmulator.from_json(json.dumps(under_load(profile.capabilities)))
            check_readable(profile, profile.capabilities)
        except (*UNREADABLE, ImportError) as error:
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(
                f"Braket's emulator cannot load the capabilities of '{profile.name}': "
                f"{cause}. Use the whole document of a gate-based QPU."
            ) from None
        super().__init__(profile, opening)
        self._simulator = NoisySimulator(self._emulator.noise_model)
        self._validated: set[Statement] = set()
        self._accepted: set[Program] = set()
        self._coming: Sequence[Request] = ()
        self._known: dict[tuple[Template, int, bytes], np.ndarray] = {}

    @property
    def name(self) -> str:
        # Its calibrations must not pass for the QPU's own.
        return f"{self.profile.name}-rehearsal"

    def capabilities(self) -> dict[str, Any] | None:
        return dict(self.profile.capabilities)

    def pack(self, requests: Sequence[Request]) -> list[list[Piece]]:
        self._coming = requests
        return BraketBackend.pack(self, requests)

    def probabilities(self, requests: Sequence[Request]) -> list[np.ndarray]:
        """A round is cut into many small tasks, so the first has all of it simulated at once."""
        keys = list(map(_row_keys, requests))
        if not (wanted := set().union(*keys)) <= self._known.keys():
            # What was last packed may have been only priced.
            foreseen = wanted <= set().union(*map(_row_keys, self._coming))
            batch, self._coming = self._coming if foreseen else requests, ()
            self._known = {
                key: row
                for request, table in zip(batch, super().probabilities(batch), strict=True)
                for key, row in zip(_row_keys(request), table, strict=True)
            }
        return [np.array([self._known[key] for key in own]) for own in keys]

    def submit(self, job: Job) -> str:
        """The emulator judges each gate and its qubits, whatever the angles, so it sees it once."""
        programs = set(map(self.program, job.requests)) - self._accepted
        gates = {
            Statement(name, qubits, ("0",) * len(arguments))
            for program in programs
            for statements in self._statements(program).values()
            for name, qubits, arguments in statements
            if name != "measure"
        }
        if new := sorted(gates - self._validated):
            box = Circuit(
                Instruction(BRAKET_GATES[name](*map(float, arguments)), qubits)
                for name, qubits, arguments in new
            )
            try:
                self._emulator.validate(Circuit().add_verbatim_box(box))
            except EmulatorValidationError as error:
                raise JobRejected(f"Braket's emulator refused a circuit: {error}") from None
        self._validated |= gates
        self._accepted |= programs
        return super().submit(job)


def _row_keys(request: Request) -> list[tuple[Template, int, bytes]]:
    return [(request.template, request.fold, row.tobytes()) for row in request.parameter_rows()]


def _statements_by_chain(program: Program) -> dict[Chain, list[Statement]]:
    """Read a program's text. No gate joins two chains, so each is simulated alone."""
    parts: dict[Chain, list[Statement]] = {chain: [] for chain in program.chains}
    owners = {qubit: parts[chain] for chain in program.chains for qubit in chain}
    for statement in read_statements(program.source):
        owners[statement.qubits[0]].append(statement)
    return parts
