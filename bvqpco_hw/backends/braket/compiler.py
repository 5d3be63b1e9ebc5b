"""Templates compiled, once each, to Braket circuits with free parameters."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi, remainder

import numpy as np
from braket.circuits import Circuit, FreeParameter, FreeParameterExpression, Instruction, gates

from bvqpco_hw.backends.braket.native import Angle, NativeCircuit, Step, evaluate, merge_pulses
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.routing import route_on_line
from bvqpco_hw.backends.contract import FoldOrder
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Template
from bvqpco_hw.errors import InputError


@dataclass(frozen=True, eq=False)
class Program:
    """A template as the device runs it.

    Each open angle is an input of its own, computed here, so the device evaluates no expression.
    """

    steps: Sequence[Step]
    """Gates on the device's own qubits."""
    measured: tuple[int, ...]
    verbatim: bool

    @cached_property
    def circuit(self) -> Circuit:
        """The circuit, whose free parameters `inputs` binds."""
        instructions = []
        for position, (name, qubits, angles) in enumerate(self.steps):
            arguments = [
                FreeParameter(_input_name(position, index))
                if angle[:-1].any()
                else remainder(angle[-1], 2 * pi)
                for index, angle in enumerate(angles)
            ]
            instructions.append(Instruction(getattr(gates, name)(*arguments), qubits))
        body = Circuit(instructions)
        return (Circuit().add_verbatim_box(body) if self.verbatim else body).measure(self.measured)

    @cached_property
    def source(self) -> str:
        """The circuit in OpenQASM 3."""
        version, *lines = self.circuit.to_ir().source.splitlines()
        # The SDK declares inputs in the order of a set, but a repeated submission must not differ.
        count = len(self._open_angles)
        return "\n".join([version, *sorted(lines[:count]), *lines[count:]])

    def inputs(self, request: Request) -> dict[str, np.ndarray]:
        """Each free parameter's value in every row."""
        rows = request.parameter_rows()
        return {name: evaluate(angle, rows) for name, angle in self._open_angles.items()}

    def depth(self) -> int:
        """The longest chain of gates, leaving out Z rotations, which take no time."""
        levels: defaultdict[int, int] = defaultdict(int)
        for step in self.steps:
            level = max(levels[qubit] for qubit in step.wires) + (step.name != "Rz")
            levels.update(dict.fromkeys(step.wires, level))
        return max(levels.values())

    @cached_property
    def _open_angles(self) -> dict[str, Angle]:
        return {
            _input_name(position, index): angle
            for position, step in enumerate(self.steps)
            for index, angle in enumerate(step.angles)
            if angle[:-1].any()
        }


class Compiler:
    """Compiles for one line of qubits, on which wire i always starts on `line[i]`."""

    def __init__(
        self, figures: BraketProfile, line: tuple[int, ...], fold: FoldOrder | None
    ) -> None:
        self._figures = figures
        self._line = line
        self._fold = fold
        self._programs: dict[tuple[Template, int], Program] = {}

    def program(self, template: Template, fold: int = 1) -> Program:
        """Compile a template with `fold` times its gates."""
        if (template, fold) not in self._programs:
            self._programs[template, fold] = self._compile(template, fold)
        return self._programs[template, fold]

    def _compile(self, template: Template, factor: int) -> Program:
        figures = self._figures
        if figures.qpu and not figures.fully_connected:
            template = route_on_line(template)
        one = np.append(np.zeros(template.parameters), 1)
        steps = _translate(template, one)
        if figures.qpu:
            native = NativeCircuit(figures.native_gates, template.width, one)
            native.extend(self._folded(merge_pulses(steps, template.width, one), factor))
            steps = native.gates
        else:
            # A simulator drops the qubits that no gate touches.
            idle = set(range(template.width)).difference(*(step.wires for step in steps))
            steps = self._folded(steps + [Step("I", (wire,)) for wire in sorted(idle)], factor)
        if figures.max_gates and len(steps) > figures.max_gates:
            raise InputError(
                f"A circuit has {len(steps):,} gates, and '{figures.name}' takes at most "
                f"{figures.max_gates:,}. Use fewer layers, smaller folding factors or "
                "another device."
            )
        place = self._line.__getitem__
        steps = [step._replace(wires=tuple(map(place, step.wires))) for step in steps]
        return Program(steps, tuple(map(place, template.measured)), figures.qpu)

    def _folded(self, steps: list[Step], factor: int) -> list[Step]:
        if factor == 1:
            return steps
        if self._fold is None:
            raise ValueError("Open the backend with `fold` before asking it to fold circuits.")
        order = self._fold([step.wires for step in steps], factor)
        return [steps[index].inverse() if inverted else steps[index] for index, inverted in order]


def _translate(template: Template, one: Angle) -> list[Step]:
    """Turn PennyLane's gates into Braket's."""
    from braket.pennylane_plugin.translation import translate_operation

    symbols = [FreeParameter(f"p{slot}") for slot in range(template.parameters)]
    slots = {symbol.expression: slot for slot, symbol in enumerate(symbols)}

    def to_affine(value: FreeParameterExpression | float) -> Angle:
        if not isinstance(value, FreeParameterExpression):
            return value * one
        angle = 0 * one
        for term, weight in value.expression.as_coefficients_dict().items():
            angle[slots.get(term, -1)] = weight
        return angle

    steps = []
    for operation in template.to_tape(symbols).operations:
        gate = translate_operation(operation)
        angles = tuple(map(to_affine, getattr(gate, "parameters", ())))
        steps.append(Step(gate.name, tuple(operation.wires), angles))
    return steps


def _input_name(position: int, index: int) -> str:
    return f"g{position}_{index}"
