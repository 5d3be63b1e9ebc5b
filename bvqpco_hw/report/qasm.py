"""Circuits as OpenQASM 3, before any device's compiler has seen them."""

from collections.abc import Sequence

from bvqpco_hw.circuits.template import Template
from bvqpco_hw.report.files import MARK

GATE_NAMES = {
    "RY": "ry",
    "RZ": "rz",
    "Hadamard": "h",
    "PauliX": "x",
    "PauliZ": "z",
    "CNOT": "cx",
    "CZ": "cz",
}


def to_qasm(template: Template, parameters: Sequence[float] | None = None) -> str:
    """Write a circuit with its parameters bound, or else as the inputs p0, p1, ...

    The first measured wire goes to the highest bit, so the register's value is the outcome.
    """
    bits = len(template.measured)
    lines = ["OPENQASM 3.0;", f"// {MARK}", 'include "stdgates.inc";']
    if parameters is None:
        lines += [f"input float[64] p{slot};" for slot in range(template.parameters)]
    lines += [f"qubit[{template.width}] q;", f"bit[{bits}] c;"]
    for name, wires, slot, angle in template.gates:
        if angle is None:
            argument = ""
        elif slot is not None and parameters is None:
            argument = f"(p{slot})" if angle == 1 else f"({float(angle)!r} * p{slot})"
        else:
            factor = 1.0 if slot is None or parameters is None else parameters[slot]
            argument = f"({float(angle * factor)!r})"
        lines.append(f"{GATE_NAMES[name]}{argument} {', '.join(f'q[{w}]' for w in wires)};")
    lines += [f"c[{bits - 1 - i}] = measure q[{w}];" for i, w in enumerate(template.measured)]
    return "\n".join(lines) + "\n"
