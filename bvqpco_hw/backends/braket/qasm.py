"""The OpenQASM 3 that a task carries: one program, with a copy of the circuit on each chain.

The lines are those that the SDK writes. Its circuits and its parser take seconds for a program of
thousands of gates and hundreds of inputs, of which a campaign has dozens.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bvqpco_hw.backends.braket.compiler import NativeTemplate

Chain = tuple[int, ...]

_GATE = re.compile(r"(\w+)(?:\((.*)\))? ((?:\$|q\[).*);")
_QUBIT = re.compile(r"(?:\$|q\[)(\d+)")
# The most that JSON adds to an input's name, and takes for one of its values.
_NAME_BYTES = 8
_VALUE_BYTES = 26
_HEADER_BYTES = 250


class Statement(NamedTuple):
    """A gate or a measurement. An argument is a number, or the name of an input."""

    name: str
    qubits: tuple[int, ...]
    arguments: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit placed on chains of qubits, whose copies share its inputs."""

    native: NativeTemplate
    chains: Sequence[Chain]
    serial: bool
    """Whether the device runs its gates one at a time, as an ion trap does. Each copy is then
    written whole, so that it does not dephase in mid-circuit while the others' gates run."""

    @cached_property
    def source(self) -> str:
        """The text. It measures every qubit in use, as some devices require."""
        native = self.native
        label = "${}".format if native.verbatim else "q[{}]".format
        by_step = []
        for step, arguments in zip(native.steps, native.arguments, strict=True):
            gate = step.name.lower() + (f"({', '.join(arguments)})" if arguments else "")
            targets = (", ".join(label(c[wire]) for wire in step.wires) for c in self.chains)
            by_step.append([f"{gate} {qubits};" for qubits in targets])
        groups = zip(*by_step, strict=True) if self.serial else by_step
        gates = [line for group in groups for line in group]
        wires = dict.fromkeys([*native.measured, *range(native.width)])
        qubits = [chain[wire] for chain in self.chains for wire in wires]
        if native.verbatim:
            body = ["#pragma braket verbatim", "box{", *gates, "}"]
        else:
            body = [f"qubit[{len(qubits)}] q;", *gates]
        return "\n".join(
            [
                "OPENQASM 3.0;",
                *sorted(f"input float {name};" for name in native.input_names),
                f"bit[{len(qubits)}] b;",
                *body,
                *(f"b[{bit}] = measure {label(qubit)};" for bit, qubit in enumerate(qubits)),
            ]
        )

    def size(self, rows: int) -> int:
        """An upper bound on the bytes that the program adds to a task, with so many rows."""
        names = self.native.input_names
        if not names:
            return rows * self._fixed_bytes
        return self._fixed_bytes + rows * len(names) * _VALUE_BYTES

    @cached_property
    def _fixed_bytes(self) -> int:
        names = sum(len(name) + _NAME_BYTES for name in self.native.input_names)
        return _HEADER_BYTES + len(self.source) + self.source.count("\n") + names


def read_statements(source: str) -> list[Statement]:
    """List the gates and measurements of a program's text."""
    statements = []
    for line in source.splitlines():
        if " = measure " in line:
            statements.append(Statement("measure", tuple(map(int, _QUBIT.findall(line)))))
        elif match := _GATE.fullmatch(line):
            name, arguments, targets = match.groups()
            qubits = tuple(map(int, _QUBIT.findall(targets)))
            statements.append(
                Statement(name, qubits, tuple(arguments.split(", ")) if arguments else ())
            )
    return statements
