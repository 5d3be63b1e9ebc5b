"""Templates compiled, once each, to Braket's gates with open angles."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import pi, remainder

import numpy as np

from bvqpco_hw.backends.braket.native import Angle, NativeCircuit, Step, merge_pulses
from bvqpco_hw.backends.braket.profile import BraketProfile
from bvqpco_hw.backends.braket.routing import route_on_line
from bvqpco_hw.backends.contract import FoldOrder
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.circuits.template import Gate, Template


@dataclass(frozen=True, eq=False)
class NativeTemplate:
    """A template as the device runs it, on the wires of any one chain.

    Each open angle is an input of its own, computed here, so the device evaluates no expression.
    """

    steps: Sequence[Step]
    width: int
    measured: tuple[int, ...]
    verbatim: bool

    @cached_property
    def arguments(self) -> list[tuple[str, ...]]:
        """Each step's angles as text: a number, or the name of an input."""
        return [
            tuple(
                f"g{position}_{index}" if angle[:-1].any() else repr(remainder(angle[-1], 2 * pi))
                for index, angle in enumerate(step.angles)
            )
            for position, step in enumerate(self.steps)
        ]

    @property
    def input_names(self) -> list[str]:
        """The inputs, in the order of their gates."""
        return self._open_angles[0]

    def inputs(self, request: Request) -> dict[str, np.ndarray]:
        """Each input's value in every row, between -pi and pi."""
        names, angles = self._open_angles
        if not names:
            return {}
        rows = request.parameter_rows()[:, : angles.shape[1] - 1]
        values = (angles[:, :-1] @ rows.T + angles[:, -1:] + pi) % (2 * pi) - pi
        return dict(zip(names, values, strict=True))

    @cached_property
    def pulses(self) -> Counter[tuple[int, ...]]:
        """How many gates act on each wire or pair, but for Z rotations, which are virtual."""
        return Counter(step.wires for step in self.steps if step.name != "Rz")

    @cached_property
    def depth(self) -> int:
        """The longest chain of gates, leaving out Z rotations, which take no time."""
        levels: defaultdict[int, int] = defaultdict(int)
        for step in self.steps:
            level = max(levels[qubit] for qubit in step.wires) + (step.name != "Rz")
            levels.update(dict.fromkeys(step.wires, level))
        return max(levels.values())

    @cached_property
    def _open_angles(self) -> tuple[list[str], np.ndarray]:
        angles = {
            name: angle
            for step, names in zip(self.steps, self.arguments, strict=True)
            for name, angle in zip(names, step.angles, strict=True)
            if name.startswith("g")
        }
        return list(angles), np.array(list(angles.values()))


class Compiler:
    """Compiles for a line of qubits, on which wire i always starts on the i-th."""

    def __init__(self, figures: BraketProfile, fold: FoldOrder | None) -> None:
        self._figures = figures
        self._fold = fold
        self.compile = cache(self._compile)
        self.route = cache(self._route)

    def _route(self, template: Template) -> Template | None:
        """The template with its swaps, on a device that needs them."""
        routes = self._figures.qpu and not self._figures.fully_connected
        return route_on_line(template) if routes else None

    def _compile(self, template: Template, factor: int) -> NativeTemplate:
        """Compile a template with `factor` times its gates."""
        figures = self._figures
        template = self.route(template) or template
        one = np.append(np.zeros(template.parameters), 1)
        steps = [_translate(gate, one) for gate in template.gates]
        if figures.qpu:
            native = NativeCircuit(figures.native_gates, template.width, one)
            native.extend(self._folded(merge_pulses(steps, template.width, one), factor))
            steps = native.gates
        else:
            # A simulator drops the qubits that no gate touches.
            idle = set(range(template.width)).difference(*(step.wires for step in steps))
            steps = self._folded(steps + [Step("I", (wire,)) for wire in sorted(idle)], factor)
        return NativeTemplate(steps, template.width, template.measured, figures.qpu)

    def _folded(self, steps: list[Step], factor: int) -> list[Step]:
        if factor == 1:
            return steps
        if self._fold is None:
            raise ValueError("Open the backend with `fold` before asking it to fold circuits.")
        order = self._fold([step.wires for step in steps], factor)
        return [steps[index].inverse() if inverted else steps[index] for index, inverted in order]


def _translate(gate: Gate, one: Angle) -> Step:
    """Turn one of PennyLane's gates into Braket's."""
    name = _braket_name(gate.name, len(gate.wires), gate.angle is not None)
    if gate.angle is None:
        return Step(name, gate.wires)
    angle = 0 * one
    angle[-1 if gate.slot is None else gate.slot] = gate.angle
    return Step(name, gate.wires, (angle,))


@cache
def _braket_name(name: str, wires: int, turns: bool) -> str:
    from braket.pennylane_plugin.translation import translate_operation

    alone = Gate(name, tuple(range(wires)), angle=1.0 if turns else None)
    [operation] = Template(wires, (alone,), (0,)).to_tape([]).operations
    return str(translate_operation(operation).name)
