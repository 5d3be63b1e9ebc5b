"""Transpilation for a line of qubits, shared by all chains that have the same native gates."""

from collections import Counter
from typing import NamedTuple
from weakref import WeakValueDictionary

from qiskit.circuit import Instruction, ParameterVector, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes import SabreSwap
from qiskit.transpiler.preset_passmanagers import generate_preset_pass_manager

from bvqpco_hw.circuits.template import Gate, Template

Place = tuple[str, tuple[int, ...]]
"""An instruction's name and wires."""

_GATES = {
    **{"RY": "ry", "RZ": "rz", "Hadamard": "h", "PauliX": "x", "PauliZ": "z"},
    **{"CNOT": "cx", "CZ": "cz"},
}


class Native(NamedTuple):
    """A template in native gates on the line's wires."""

    circuit: QuantumCircuit
    gates: Counter[Place]
    depth: int
    measured: tuple[int, ...]
    routed: Template | None


class Line:
    """A transpiler that sees the line alone, without its errors, so that it cannot route through
    other qubits and a recalibration cannot change a circuit."""

    def __init__(self, size: int, places: tuple[Place, ...]) -> None:
        target, operations = Target(num_qubits=size), get_standard_gate_name_mapping()
        for name in dict(places):
            own = dict.fromkeys(wires for other, wires in places if other == name)
            target.add_instruction(operations[name], own)
        self._size = size
        self._passes = generate_preset_pass_manager(
            2, target=target, initial_layout=list(range(size)), seed_transpiler=0
        )
        self._compiled: dict[Template, Native] = {}

    def compile(self, template: Template) -> Native:
        """Transpile a template, once."""
        if template not in self._compiled:
            circuit = self._passes.run(_translate(template, self._size))
            gates, depth = Counter(_places(circuit)), circuit.depth(lambda step: step.name != "rz")
            self._compiled[template] = Native(
                circuit, gates, depth, _measured(circuit), _route(template)
            )
        return self._compiled[template]


_LINES: WeakValueDictionary[tuple[int, tuple[Place, ...]], Line] = WeakValueDictionary()


def line_of_shape(size: int, places: tuple[Place, ...]) -> Line:
    """Share one line, and what it has compiled, for as long as any chain uses it."""
    return _LINES.get((size, places)) or _LINES.setdefault((size, places), Line(size, places))


def _translate(template: Template, size: int) -> QuantumCircuit:
    angles = ParameterVector("p", template.parameters)
    logical = QuantumCircuit(size, len(template.measured))
    for name, wires, slot, angle in template.gates:
        if slot is not None:
            angle = angles[slot] if angle == 1 else angle * angles[slot]
        getattr(logical, _GATES[name])(*([] if angle is None else [angle]), *wires)
    logical.measure(template.measured[::-1], logical.clbits)
    return logical


def _route(template: Template) -> Template | None:
    """Let Qiskit add swaps to a skeleton whose gates are named by their positions."""
    if all(abs(gate.wires[0] - gate.wires[-1]) <= 1 for gate in template.gates):
        return None
    skeleton = QuantumCircuit(template.width, len(template.measured))
    for position, gate in enumerate(template.gates):
        skeleton.append(Instruction(str(position), len(gate.wires), 0, []), gate.wires)
    skeleton.barrier()
    skeleton.measure(template.measured[::-1], skeleton.clbits)
    routed = SabreSwap(CouplingMap.from_line(template.width), "decay", 0, trials=20)(skeleton)
    gates = []
    for name, wires in _places(routed):
        if name == "swap":
            gates += [Gate("CNOT", wires), Gate("CNOT", wires[::-1]), Gate("CNOT", wires)]
        elif name.isdigit():
            gates.append(template.gates[int(name)]._replace(wires=wires))
    return Template(template.width, tuple(gates), _measured(routed))


def _places(circuit: QuantumCircuit) -> list[Place]:
    wires = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    return [(step.name, tuple(wires[qubit] for qubit in step.qubits)) for step in circuit.data]


def _measured(circuit: QuantumCircuit) -> tuple[int, ...]:
    """The wire behind each bit of an outcome, from the most significant."""
    wires = {step.clbits[0]: step.qubits[0] for step in circuit.get_instructions("measure")}
    return tuple(circuit.find_bit(wires[bit]).index for bit in reversed(circuit.clbits))
