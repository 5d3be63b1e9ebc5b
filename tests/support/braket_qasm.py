"""The stand-in's reading of OpenQASM, which shares nothing with the package's compiler.

Braket's own parser takes far longer per circuit than a campaign's tests can afford.
"""

import re
from functools import cached_property, lru_cache
from math import pi

import numpy as np
from braket.default_simulator.openqasm.program_context import BRAKET_GATES

IONQ_GATES = 2000

_QUBIT = re.compile(r"(?:\$|q\[)(\d+)")
_GATE = re.compile(r"(\w+)(?:\((.*)\))? (.+);")
_DECLARATION = re.compile(r"OPENQASM 3.0;|(qu)?bit\[\d+\] [bq];|#pragma braket verbatim|box\{|\}")


class Invalid(ValueError):
    """The service would refuse the task."""


@lru_cache(maxsize=200)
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
        every = document["action"]["braket.ir.openqasm.program"].get("requiresAllQubitsMeasurement")
        if every and set(self.measured) != set(self.qubits):
            raise Invalid("The device requires all qubits in the program to be measured.")
        paradigm = document["paradigm"]
        if self.verbatim != ("nativeGateSet" in paradigm):
            raise Invalid("This stand-in runs verbatim boxes on QPUs, and only there.")
        if not self.verbatim:
            if self.qubits != list(range(len(self.qubits))):
                raise Invalid("Qubit indices must be contiguous.")
            return
        if "GPI" in paradigm["nativeGateSet"] and len(self.gates) > IONQ_GATES:
            raise Invalid(f"The circuit exceeds {IONQ_GATES} gates.")
        graph = paradigm["connectivity"]["connectivityGraph"]
        if not graph:
            every = list(map(str, range(paradigm["qubitCount"])))
            graph = dict.fromkeys(every, every)
        for name, arguments, (first, *others) in self.gates:
            if name not in map(str.lower, paradigm["nativeGateSet"]):
                raise Invalid(f"{name} is not a native gate.")
            if str(first) not in graph or any(str(q) not in graph[str(first)] for q in others):
                raise Invalid(f"{name} acts on qubits that are absent or not coupled.")
            if name == "rx" and not np.isclose(abs(float(arguments[0])), [pi / 2, pi]).any():
                raise Invalid("rx turns only by a quarter or a half.")

    @cached_property
    def parts(self):
        """The sets of qubits that no gate joins to the rest, each with its gates."""
        groups = {qubit: frozenset([qubit]) for qubit in self.qubits}
        for *_, qubits in self.gates:
            if not groups[qubits[0]].issuperset(qubits):
                joined = frozenset().union(*map(groups.get, qubits))
                groups.update(dict.fromkeys(joined, joined))
        gates = {group: [] for group in groups.values()}
        for gate in self.gates:
            gates[groups[gate[2][0]]].append(gate)
        return [(sorted(group), own) for group, own in gates.items()]

    def serial_spans(self):
        """Count, for each part, the gates from its first to its last, if all run one by one."""
        spans = []
        for qubits, _ in self.parts:
            turns = [turn for turn, (*_, on) in enumerate(self.gates) if on[0] in qubits]
            spans.append(turns[-1] - turns[0] + 1)
        return spans

    def probabilities(self, inputs):
        """The chance of each outcome of the measured qubits, taken in ascending order."""
        chances = _run(self.qubits, self.gates, inputs)
        unseen = tuple(i for i, qubit in enumerate(self.qubits) if qubit not in self.measured)
        return chances.sum(axis=unseen).ravel()

    def sample(self, inputs, shots, rng):
        """Draw every shot's bits, one part at a time, with the qubits in ascending order."""
        columns, known = {}, {}
        for qubits, gates in self.parts:
            # Parts with the same gates, on qubits in the order of first use, have the same chances.
            order = list(dict.fromkeys(qubit for gate in gates for qubit in gate[2]))
            shape = tuple((name, *args, *map(order.index, on)) for name, args, on in gates)
            if shape not in known:
                known[shape] = _run(order, gates, inputs).ravel()
            outcomes = rng.choice(1 << len(qubits), shots, p=known[shape] / known[shape].sum())
            columns |= {qubit: outcomes >> place & 1 for place, qubit in enumerate(order[::-1])}
        return np.column_stack([columns[qubit] for qubit in sorted(self.measured)])


def _run(order, gates, inputs):
    state = np.zeros((2,) * len(order), complex)
    state.flat[0] = 1
    for name, arguments, qubits in gates:
        angles = [float(inputs.get(argument, argument)) for argument in arguments]
        axes = [order.index(qubit) for qubit in qubits]
        moved = axes + [axis for axis in range(state.ndim) if axis not in axes]
        matrix = _matrix(name, len(axes), *angles)
        turned = matrix @ state.transpose(moved).reshape(len(matrix), -1)
        state = turned.reshape(state.shape).transpose([moved.index(a) for a in range(state.ndim)])
    return abs(state) ** 2


@lru_cache(maxsize=4096)
def _matrix(name, qubits, *angles):
    return BRAKET_GATES[name](range(qubits), *angles).matrix
