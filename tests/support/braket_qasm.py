"""The stand-in's reading of OpenQASM, which shares nothing with the package's compiler.

Braket's own parser takes far longer per circuit than a campaign's tests can afford.
"""

import re
from functools import cache
from math import pi

import numpy as np
from braket.default_simulator.openqasm.program_context import BRAKET_GATES

_QUBIT = re.compile(r"(?:\$|q\[)(\d+)")
_GATE = re.compile(r"(\w+)(?:\((.*)\))? (.+);")
_DECLARATION = re.compile(r"OPENQASM 3.0;|(qu)?bit\[\d+\] [bq];|#pragma braket verbatim|box\{|\}")


class Invalid(ValueError):
    """The service would refuse the task."""


@cache
class Qasm:
    """A program's inputs, gates and measured qubits."""

    def __init__(self, source):
        self.verbatim = "#pragma braket verbatim\nbox{" in source
        self.inputs, self.gates, self.measured = set(), [], []
        for line in source.splitlines():
            qubits = [int(qubit) for qubit in _QUBIT.findall(line)]
            if line.startswith("input float "):
                self.inputs.add(line.split()[-1].rstrip(";"))
            elif "= measure" in line:
                self.measured += qubits
            elif not _DECLARATION.fullmatch(line):
                name, arguments, _ = _GATE.fullmatch(line).groups()
                self.gates.append((name, arguments.split(", ") if arguments else [], qubits))
        self.qubits = sorted({qubit for *_, qubits in self.gates for qubit in qubits})

    def check(self, document):
        """Refuse what the device could not run as written."""
        if not set(self.measured) <= set(self.qubits):
            raise Invalid("A measured qubit is not in the circuit.")
        paradigm = document["paradigm"]
        if self.verbatim != ("nativeGateSet" in paradigm):
            raise Invalid("This stand-in runs verbatim boxes on QPUs, and only there.")
        if not self.verbatim:
            if self.qubits != list(range(len(self.qubits))):
                raise Invalid("Qubit indices must be contiguous.")
            return
        graph = paradigm["connectivity"]["connectivityGraph"]
        for name, arguments, (first, *others) in self.gates:
            if name not in map(str.lower, paradigm["nativeGateSet"]):
                raise Invalid(f"{name} is not a native gate.")
            if str(first) not in graph or any(str(q) not in graph[str(first)] for q in others):
                raise Invalid(f"{name} acts on qubits that are absent or not coupled.")
            if name == "rx" and not np.isclose(abs(float(arguments[0])), [pi / 2, pi]).any():
                raise Invalid("rx turns only by a quarter or a half.")

    def probabilities(self, inputs):
        """The chance of each outcome of the measured qubits, taken in ascending order."""
        state = np.zeros((2,) * len(self.qubits), complex)
        state.flat[0] = 1
        for name, arguments, qubits in self.gates:
            angles = [float(inputs.get(argument, argument)) for argument in arguments]
            axes = [self.qubits.index(qubit) for qubit in qubits]
            order = axes + [axis for axis in range(state.ndim) if axis not in axes]
            matrix = BRAKET_GATES[name](axes, *angles).matrix
            turned = matrix @ state.transpose(order).reshape(len(matrix), -1)
            state = turned.reshape(state.shape).transpose(np.argsort(order))
        unseen = tuple(i for i, qubit in enumerate(self.qubits) if qubit not in self.measured)
        return (abs(state) ** 2).sum(axis=unseen).ravel()
