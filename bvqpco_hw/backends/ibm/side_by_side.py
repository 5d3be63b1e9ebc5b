"""Circuits that run a template on several chains at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import Target

from bvqpco_hw.backends.contract import Compiled, FoldOrder
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.ibm.chip import Chains
from bvqpco_hw.backends.ibm_chips.compiler import QiskitCompiler
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template


def register_name(chain: int) -> str:
    """Name a chain's classical register, by which a result shows the chains that ran."""
    return f"c{chain or ''}"


class SideBySide:
    """Compiles once for all chains whose couplers point the same ways, on a bare line of wires."""

    def __init__(self, chains: Chains, wiring: Mapping[str, Any], fold: FoldOrder | None) -> None:
        self._chains, self._size = chains, wiring["size"]
        shapes = [_shape(chain, wiring["couplers"]) for chain in chains]
        lines = {s: _line(len(chains[0]), wiring["entangler"], s, fold) for s in set(shapes)}
        self._lines = [lines[shape] for shape in shapes]
        self._circuits: dict[tuple[Template, int, tuple[int, ...]], QuantumCircuit] = {}

    def pub(
        self, requests: Sequence[Request], chains: Sequence[int]
    ) -> tuple[QuantumCircuit, np.ndarray]:
        """Give the circuit that some requests share, and their rows, which serve all chains."""
        key = requests[0].template, requests[0].fold, tuple(chains)
        if key not in self._circuits:
            self._circuits[key] = self._build(*key)
        columns = [parameter.index for parameter in self._circuits[key].parameters]
        return self._circuits[key], np.vstack([r.parameter_rows()[:, columns] for r in requests])

    def compiled(self, template: Template, chain: int, figures: DeviceErrors) -> Compiled:
        """Describe a template on one chain, judged by the given figures."""
        qubits = self._chains[chain]
        own, wire = figures.on(qubits), qubits.index
        on_wires = DeviceErrors.model_construct(
            qubits=tuple(q.model_copy(update={"qubit": wire(q.qubit)}) for q in own.qubits),
            couplers=tuple(
                c.model_copy(update={"qubits": tuple(map(wire, c.qubits))}) for c in own.couplers
            ),
        )
        facts = self._lines[chain].compiled(template, on_wires)
        return replace(facts, measured_qubits=tuple(qubits[w] for w in facts.measured_qubits))

    def _build(self, template: Template, fold: int, chains: tuple[int, ...]) -> QuantumCircuit:
        whole, parts = QuantumCircuit(self._size), {}
        for chain in chains:
            line = self._lines[chain]
            if line not in parts:
                # Each compiler has parameters of its own, under the same names.
                part = line.circuit(template, fold)
                shared = {p.name: p for p in whole.parameters}
                same = {p: shared[p.name] for p in part.parameters if p.name in shared}
                parts[line] = part.assign_parameters(same) if same else part
            register = ClassicalRegister(len(template.measured), register_name(chain))
            whole.add_register(register)
            whole.compose(parts[line], self._chains[chain], register, inplace=True)
        return whole


def _shape(chain: Sequence[int], couplers: Sequence[Sequence[int]]) -> frozenset[tuple[int, int]]:
    return frozenset((chain.index(a), chain.index(b)) for a, b in couplers if a in chain)


def _line(
    width: int, entangler: str, couplers: frozenset[tuple[int, int]], fold: FoldOrder | None
) -> QiskitCompiler:
    gates, target = get_standard_gate_name_mapping(), Target(num_qubits=max(width, 2))
    for name in ("rz", "sx", "x", "measure"):
        target.add_instruction(gates[name], {(wire,): None for wire in range(width)})
    target.add_instruction(gates[entangler], dict.fromkeys(sorted(couplers) or [(0, 1)]))
    return QiskitCompiler(target, width, qubits=range(width), fold=fold)
