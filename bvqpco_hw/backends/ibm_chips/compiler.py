"""Templates compiled, once each, for a line of qubits on a Qiskit target."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import InstructionProperties, Target

from bvqpco_hw.backends.contract import Compiled, FoldOrder
from bvqpco_hw.backends.device_errors import CouplerErrors, DeviceErrors, QubitErrors
from bvqpco_hw.backends.ibm_chips.line import Line, line_of_shape
from bvqpco_hw.backends.layout import best_line, dephasing_errors
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError

_ENTANGLERS = ("cz", "ecr", "cx")
_PULSES_PER_QUBIT = 20
"""About how many one-qubit pulses a circuit applies to each qubit."""


class QiskitCompiler:
    """Compiles for one line of qubits, on which wire i always starts on `qubits[i]`."""

    def __init__(
        self,
        target: Target,
        width: int,
        *,
        qubits: Sequence[int] | None = None,
        fold: FoldOrder | None = None,
    ) -> None:
        entangler = next((name for name in _ENTANGLERS if name in target), None)
        if entangler is None or not all(name in target for name in ("rz", "sx", "measure")):
            raise InputError(
                f"The device lacks the gates rz, sx and one of {', '.join(_ENTANGLERS)}. "
                "Choose another device."
            )
        self._target = target
        self._entangler = entangler
        self._fold = fold
        self._circuits: dict[tuple[Template, int], QuantumCircuit] = {}
        self._facts: dict[tuple[Template, DeviceErrors | None], Compiled] = {}
        self.qubits = tuple(qubits) if qubits else best_line(width, *self.chip_errors())

    def circuit(self, template: Template, fold: int = 1) -> QuantumCircuit:
        """The native circuit on the whole device. Classical bits, read as an integer in Qiskit's
        own order, give the template's outcome. The circuit is cached: do not change it."""
        if (template, fold) not in self._circuits:
            built = self._transpile(template) if fold == 1 else self._folded(template, fold)
            self._circuits[template, fold] = built
        return self._circuits[template, fold]

    def values(self, request: Request) -> np.ndarray:
        """A request's rows in the order of its circuit's parameters, of which some may be gone."""
        parameters = self.circuit(request.template, request.fold).parameters
        return request.parameter_rows()[:, [parameter.index for parameter in parameters]]

    def compiled(self, template: Template, figures: DeviceErrors | None = None) -> Compiled:
        """Describe the circuit before folding, by `figures` or else by the target's own."""
        if (template, figures) not in self._facts:
            native, gates, readout = self._line.compile(template), 1.0, 1.0
            for (name, wires), count in native.gates.items():
                error, _ = self._figures(name, self._place(wires))
                if figures and name != "rz":
                    error = figures.error(self._place(wires), measuring=name == "measure")
                if name == "measure":
                    readout *= 1 - error
                else:
                    gates *= (1 - error) ** count
            self._facts[template, figures] = Compiled(
                two_qubit_gates=native.circuit.num_nonlocal_gates(),
                depth=native.depth,
                measured_qubits=self._place(native.measured),
                fidelity=gates * readout,
                gate_fidelity=gates,
                routed=native.routed,
            )
        return self._facts[template, figures]

    def errors(self) -> DeviceErrors:
        """The target's figures for the line."""
        qubits = []
        for qubit in self.qubits:
            error, seconds = self._figures("sx", (qubit,))
            misread = self._figures("measure", (qubit,))[0]
            times = self._target.qubit_properties and self._target.qubit_properties[qubit]
            qubits.append(
                QubitErrors(
                    qubit=qubit,
                    gate_error=error,
                    gate_seconds=seconds,
                    readout_errors=(misread, misread),
                    t1_seconds=getattr(times, "t1", None) or None,
                    t2_seconds=getattr(times, "t2", None) or None,
                )
            )
        couplers = []
        for pair in pairwise(self.qubits):
            native = pair if pair in self._target[self._entangler] else pair[::-1]
            error, seconds = self._figures(self._entangler, native)
            couplers.append(CouplerErrors(qubits=pair, gate_error=error, gate_seconds=seconds))
        return DeviceErrors(qubits=tuple(qubits), couplers=tuple(couplers))

    def _figures(self, name: str, qubits: tuple[int, ...]) -> tuple[float, float]:
        """An instruction's error and duration; one that the target lacks always errs."""
        if qubits not in self._target[name]:
            return 1.0, 0.0
        properties = self._target[name][qubits] or InstructionProperties()
        return properties.error or 0.0, properties.duration or 0.0

    def chip_errors(self) -> tuple[dict[tuple[int, int], float], dict[int, float]]:
        """The whole chip's couplers and qubits, as `best_line` and `choose_chains` take them."""
        couplers = {
            pair: self._figures(self._entangler, pair)[0] for pair in self._target[self._entangler]
        }
        qubits = {
            one[0]: self._figures("measure", one)[0]
            + _PULSES_PER_QUBIT * self._figures("sx", one)[0]
            for one in self._target["measure"].keys() & self._target["sx"].keys()
        }
        times = enumerate(self._target.qubit_properties or [])
        waiting = dephasing_errors({qubit: getattr(own, "t2", None) for qubit, own in times})
        return couplers, {qubit: error + waiting.get(qubit, 0) for qubit, error in qubits.items()}

    @cached_property
    def _line(self) -> Line:
        size = len(self.qubits)
        singles = [(wire,) for wire in range(size)]
        pairs = [pair for ends in pairwise(range(size)) for pair in (ends, ends[::-1])]
        places = tuple(
            (name, wires)
            for name in ("rz", "sx", "x", "measure", self._entangler)
            for wires in singles + pairs
            if name in self._target and self._place(wires) in self._target[name]
        )
        return line_of_shape(size, places)

    def _place(self, wires: Sequence[int]) -> tuple[int, ...]:
        return tuple(self.qubits[wire] for wire in wires)

    def _transpile(self, template: Template) -> QuantumCircuit:
        physical = QuantumCircuit(self._target.num_qubits, len(template.measured))
        physical.compose(self._line.compile(template).circuit, self.qubits, inplace=True)
        return physical

    def _folded(self, template: Template, factor: int) -> QuantumCircuit:
        if self._fold is None:
            raise ValueError("The device was opened without a way to fold circuits.")
        return fold_native(self.circuit(template), factor, self._fold)


def fold_native(circuit: QuantumCircuit, factor: int, order: FoldOrder) -> QuantumCircuit:
    """Multiply a native circuit's pulses by `factor`, keeping its unitary up to a phase.

    RZ takes no pulse, so neighbouring ones are merged. SX is undone by Z SX Z, and each other
    native gate by itself.
    """
    gates = [step for step in circuit.data if step.name != "measure"]
    places = [tuple(circuit.find_bit(qubit).index for qubit in step.qubits) for step in gates]
    folded = circuit.copy_empty_like()
    phases: defaultdict[int, float] = defaultdict(float)

    def settle(qubits: Sequence[int]) -> None:
        for qubit in qubits:
            if (phase := phases.pop(qubit, 0)) != 0:
                folded.rz(phase, qubit)

    for index, inverted in order(places, factor):
        step, qubits = gates[index], places[index]
        if step.name == "rz":
            phases[qubits[0]] += -step.params[0] if inverted else step.params[0]
            continue
        turn = math.pi if inverted and step.name == "sx" else 0
        phases[qubits[0]] += turn
        settle(qubits)
        folded.append(step)
        phases[qubits[0]] -= turn
    settle(list(phases))
    for step in circuit.data:
        if step.name == "measure":
            folded.append(step)
    return folded
