"""The invented QPU behind the IBM stand-in: its documents, its checks and its physics."""

import json
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from itertools import pairwise

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

DATE = "2026-01-01T00:00:00Z"


def figure(name, value, unit=""):
    """A list of one figure, or of none if it was not measured."""
    return [] if value is None else [{"date": DATE, "name": name, "unit": unit, "value": value}]


@dataclass
class Device:
    """A line of qubits. Each two-qubit gate mixes in white noise, and a 1 may be read as 0."""

    name: str
    queue_length: int
    qubits: int = 8
    entangler: str = "cz"
    """"cz" works both ways, and "ecr" one way only."""
    rep_delay: float = 250e-6
    cz_error: float = 1e-6
    decay: float = 1e-6
    coupler_errors: dict = field(default_factory=dict)
    """Exceptions to `cz_error` by (lower, upper) qubit: 1 if it is bad, None if unmeasured."""
    decays: dict = field(default_factory=dict)
    """Exceptions to `decay`, by qubit."""
    dead_qubits: set = field(default_factory=set)

    @property
    def gates(self):
        pairs = [list(pair) for pair in pairwise(range(self.qubits))]
        if self.entangler == "cz":
            pairs += [pair[::-1] for pair in pairs]
        else:
            pairs = [pair if pair[0] % 3 else pair[::-1] for pair in pairs]
        singles = [[qubit] for qubit in range(self.qubits)]
        return {self.entangler: pairs, **dict.fromkeys(["id", "rz", "sx", "x"], singles)}

    def configuration(self):
        gates = self.gates
        return {
            "backend_name": self.name,
            "backend_version": "1.0.0",
            "online_date": DATE,
            "n_qubits": self.qubits,
            "basis_gates": list(gates),
            "supported_instructions": [*gates, "measure", "delay", "reset"],
            "gates": [
                {"name": name, "parameters": [], "qasm_def": "", "coupling_map": places}
                for name, places in gates.items()
            ],
            "coupling_map": gates[self.entangler],
            **dict.fromkeys(["local", "simulator", "conditional", "open_pulse"], False),
            "memory": True,
            "max_shots": 100_000,
            "dt": 4.0,
            "dynamic_reprate_enabled": True,
            "default_rep_delay": self.rep_delay * 1e6,
            "rep_delay_range": [0.0, 5000.0],
        }

    def properties(self):
        qubits = [
            figure("T1", 200.0, "us")
            + figure("T2", 150.0, "us")
            + figure("readout_error", self.decays.get(qubit, self.decay) / 2)
            + figure("readout_length", 1500, "ns")
            + figure("operational", int(qubit not in self.dead_qubits))
            for qubit in range(self.qubits)
        ]
        gates = [
            {
                "gate": name,
                "qubits": place,
                "parameters": figure("gate_error", self._error(place))
                + figure("gate_length", 60, "ns"),
            }
            for name, places in self.gates.items()
            for place in places
        ]
        return {
            "backend_version": "1.0.0",
            "last_update_date": DATE,
            "qubits": qubits,
            "gates": gates,
            "general": [],
        }

    def accepts(self, circuit):
        """Whether every instruction is native to the qubits it acts on."""
        allowed = {(name, *place) for name, places in self.gates.items() for place in places}
        return all(
            ((step.name, *place) in allowed or step.name == "measure")
            and not self.dead_qubits & {*place}
            for step, place in _steps(circuit)
        )

    def sample(self, circuit, rows, shots, rng):
        """Run a PUB whose rows follow the order of `circuit.parameters`.

        Qubits that no gate joins are simulated apart, so a circuit may fill the chip.
        """
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        angle, read = _binder(circuit, distinct), {}
        for qubits, steps in _parts(circuit):
            survival = np.prod([1 - (self._error(place) or 0) for _, place in steps])
            ideal = _probabilities(qubits, steps, angle, len(distinct))
            edges = np.cumsum(survival * ideal + (1 - survival) / 2 ** len(qubits), axis=1)
            words = np.array(
                [np.searchsorted(edges[i, :-1], rng.random(shots)) for i in which.ravel()]
            )
            for step, (qubit, *_) in steps:
                if step.name == "measure":
                    ones = (words >> (len(qubits) - 1 - qubits.index(qubit))) & 1 == 1
                    kept = rng.random(ones.shape) >= self.decays.get(qubit, self.decay)
                    read[step.clbits[0]] = ones & kept
        registers = {
            register.name: BitArray.from_bool_array(
                np.stack([read[bit] for bit in register], axis=-1), order="little"
            )
            for register in circuit.cregs
        }
        return SamplerPubResult(DataBin(**registers, shape=(len(rows),)))

    def _error(self, place):
        return self.coupler_errors.get((*sorted(place),), self.cz_error) if place[1:] else 0.0


class StoredDevice(Device):
    """A real chip's documents, as they come with the client, over the same simple physics."""

    def __init__(self, chip):
        folder = files(f"qiskit_ibm_runtime.fake_provider.backends.{chip}")
        self._configuration, self._properties = (
            json.loads((folder / f"{kind}_{chip}.json").read_text()) for kind in ("conf", "props")
        )
        errors = {
            (*sorted(gate["qubits"]),): entry["value"]
            for gate in self._properties["gates"]
            for entry in gate["parameters"]
            if gate["gate"] in ("cz", "ecr") and entry["name"] == "gate_error"
        }
        size, delay = (self._configuration[key] for key in ("n_qubits", "default_rep_delay"))
        super().__init__(f"ibm_{chip}", 0, size, rep_delay=delay * 1e-6, coupler_errors=errors)

    @property
    def gates(self):
        return {gate["name"]: gate.get("coupling_map", []) for gate in self._configuration["gates"]}

    def configuration(self):
        return self._configuration | {"backend_name": self.name}

    def properties(self):
        return self._properties


def _steps(circuit):
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    steps = (step for step in circuit.data if step.name != "barrier")
    return [(step, [index[qubit] for qubit in step.qubits]) for step in steps]


def _parts(circuit):
    """List each connected set of qubits with its instructions."""
    steps, joined, parts = _steps(circuit), {}, {}
    for place in {tuple(place) for _, place in steps}:
        together = tuple(sorted({other for q in place for other in joined.get(q, (q,))}))
        joined.update(dict.fromkeys(together, together))
    for step, place in steps:
        parts.setdefault(joined[place[0]], []).append((step, place))
    return parts.items()


def _binder(circuit, rows):
    """Make a function from an angle, linear in the parameters, to its value in each row."""
    columns = dict(zip(circuit.parameters, rows.T, strict=True))

    @cache
    def angle(value):
        if not isinstance(value, ParameterExpression):
            return np.full(len(rows), value)
        origin = dict.fromkeys(value.parameters, 0.0)
        offset = np.real(value.bind_all(origin))
        slopes = {p: np.real(value.bind_all(origin | {p: 1.0})) - offset for p in origin}
        return offset + sum((k * columns[p] for p, k in slopes.items()), np.zeros(len(rows)))

    return angle


def _probabilities(qubits, steps, angle, rows):
    """The (rows, outcomes) table, with the first qubit as the most significant bit."""
    state = np.zeros((rows, *[2] * len(qubits)), complex)
    state.reshape(rows, -1)[:, 0] = 1
    for step, place in steps:
        # Qiskit's matrices have a gate's first qubit as the least significant.
        axes = [1 + qubits.index(qubit) for qubit in place[::-1]]
        if step.name == "rz":
            np.moveaxis(state, (axes[0], 0), (0, -1))[1] *= np.exp(1j * angle(step.params[0]))
        elif step.name != "measure":
            ends = range(-len(axes), 0)
            moved = np.moveaxis(state, axes, ends)
            turned = moved.reshape(-1, 2 ** len(axes)) @ step.matrix.T
            state = np.moveaxis(turned.reshape(moved.shape), ends, axes)
    return np.abs(state.reshape(rows, -1)) ** 2
