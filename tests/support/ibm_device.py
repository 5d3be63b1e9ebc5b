"""The small invented QPU behind the IBM stand-in: its documents, its checks and its physics."""

from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.quantum_info import Statevector

DATE = "2026-01-01T00:00:00Z"
QUBITS = 8
EDGES = [[a, b] for a in range(QUBITS) for b in range(QUBITS) if abs(a - b) == 1]
SINGLES = [[qubit] for qubit in range(QUBITS)]
GATES = {"cz": EDGES, "id": SINGLES, "rz": SINGLES, "sx": SINGLES, "x": SINGLES}


def figure(name, value, unit=""):
    return {"date": DATE, "name": name, "unit": unit, "value": value}


@dataclass
class Device:
    """A line of qubits. Each CZ mixes in white noise, and a 1 is sometimes read as 0."""

    name: str
    queue_length: int
    rep_delay: float = 250e-6
    cz_error: float = 1e-6
    decay: float = 1e-6
    dead_qubits: set = field(default_factory=set)

    def configuration(self):
        return {
            "backend_name": self.name,
            "backend_version": "1.0.0",
            "online_date": DATE,
            "n_qubits": QUBITS,
            "basis_gates": list(GATES),
            "supported_instructions": [*GATES, "measure", "delay", "reset"],
            "gates": [
                {"name": name, "parameters": [], "qasm_def": "", "coupling_map": places}
                for name, places in GATES.items()
            ],
            "coupling_map": EDGES,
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
            [
                figure("T1", 200.0, "us"),
                figure("T2", 150.0, "us"),
                figure("readout_error", self.decay / 2),
                figure("readout_length", 1500, "ns"),
                figure("operational", int(qubit not in self.dead_qubits)),
            ]
            for qubit in range(QUBITS)
        ]
        gates = [
            {
                "gate": name,
                "qubits": place,
                "parameters": [
                    figure("gate_error", self.cz_error if name == "cz" else 0.0),
                    figure("gate_length", 60, "ns"),
                ],
            }
            for name, places in GATES.items()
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
        allowed = GATES | {"measure": SINGLES}
        return all(
            name == "barrier"
            or (place in allowed.get(name, []) and not self.dead_qubits & {*place})
            for name, place in ((step.name, _place(circuit, step)) for step in circuit.data)
        )

    def sample(self, circuit, rows, shots, rng):
        """Run a PUB whose rows follow the order of `circuit.parameters`."""
        small, measured = _cut_down(circuit)
        survival = (1 - self.cz_error) ** small.count_ops().get("cz", 0)
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        ideal = [Statevector(small.assign_parameters(r)).probabilities(measured) for r in distinct]
        tables = survival * np.array(ideal) + (1 - survival) / 2 ** len(measured)
        words = np.array([rng.choice(len(tables[i]), shots, p=tables[i]) for i in which.ravel()])
        bits = (words[..., None] >> np.arange(len(measured))) & 1
        bits &= rng.random(bits.shape) >= self.decay
        register = BitArray.from_bool_array(bits.astype(bool), order="little")
        return SamplerPubResult(DataBin(**{circuit.cregs[0].name: register}, shape=(len(rows),)))


def _place(circuit, step):
    return [circuit.find_bit(qubit).index for qubit in step.qubits]


def _cut_down(circuit):
    """Drop idle qubits, and name the qubit behind each classical bit."""
    steps = [step for step in circuit.data if step.name != "barrier"]
    used = sorted({index for step in steps for index in _place(circuit, step)})
    small, measured = QuantumCircuit(len(used)), [0] * circuit.num_clbits
    for step in steps:
        place = [used.index(index) for index in _place(circuit, step)]
        if step.name == "measure":
            measured[circuit.find_bit(step.clbits[0]).index] = place[0]
        else:
            small.append(step.operation, place)
    return small, measured
