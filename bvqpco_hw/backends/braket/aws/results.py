"""Counts from a task's result files.

The SDK's reader returns nothing for a failed task, checks every bit of every shot one by one, and
downloads program sets with credentials of its own choosing. So the JSON is read directly.
"""

import posixpath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Document = Mapping[str, Any]


class Malformed(ValueError):
    """A result is JSON, but not what its task should have left. The text follows "The result"."""


@dataclass(frozen=True, eq=False)
class Shots:
    """One circuit's measurements."""

    qubits: list[int] | None
    bits: np.ndarray
    """A row for each shot, or for each outcome if `shares` is given; a column for each qubit."""
    shares: list[float] | None = None

    def count(
        self, chains: Sequence[Sequence[int]], shots: int
    ) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Give the outcomes that occurred and their counts, for each chain that the task ran.

        A chain's first qubit is the most significant bit.
        """
        reported = self.qubits or list(chains[0])
        columns = {qubit: column for column, qubit in enumerate(reported)}
        ran = [set(chain) <= columns.keys() for chain in chains]
        if not any(ran) or len(reported) != self.bits.shape[1]:
            raise Malformed(f"holds qubits {self.qubits}, not {list(chains[0])}")
        weights = np.diff(np.rint(np.cumsum([0, *self.shares]) * shots)) if self.shares else None
        places, counts = 1 << np.arange(len(chains[0]))[::-1], {}
        for index in np.flatnonzero(ran).tolist():
            bits = self.bits[:, [columns[qubit] for qubit in chains[index]]]
            outcomes, which = np.unique(bits @ places, return_inverse=True)
            counts[index] = outcomes, np.bincount(which, weights).astype(np.int64)
        return counts


@dataclass
class TaskOutput:
    """What a task's circuits left behind."""

    executables: dict[tuple[int, int], Shots] = field(default_factory=dict)
    """Measurements by (program, set of inputs)."""
    failures: list[Document] = field(default_factory=list)
    """The `failureMetadata` of each circuit that failed."""
    seconds: float = 0.0
    """The time that a simulator took."""
    metadata: Document = field(default_factory=dict)
    """What the files say of the task, which outlasts Braket's own record."""


def read_output(read: Callable[[str], Document]) -> TaskOutput:
    """Gather a task's results; `read` fetches a file by its path in the task's folder."""

    def resolve(entry: str | Document, folder: str) -> Document:
        return read(posixpath.join(folder, entry)) if isinstance(entry, str) else entry

    top = read("results.json")
    output = TaskOutput(metadata=resolve(top.get("taskMetadata") or {}, ""))
    # A single circuit's result serves as its own program and its own executable.
    for number, entry in enumerate(top.get("programResults", [top])):
        program = resolve(entry, "")
        timing = (program.get("additionalMetadata") or {}).get("simulatorMetadata") or {}
        output.seconds += timing.get("executionDuration", 0) / 1000
        for item in program.get("executableResults", [program]):
            result = resolve(item, posixpath.dirname(entry) if isinstance(entry, str) else "")
            if result.get("measurements") or result.get("measurementProbabilities"):
                output.executables[number, result.get("inputsIndex", 0)] = _read_shots(result)
            elif failure := result.get("failureMetadata"):
                output.failures.append(failure)
    return output


def _read_shots(result: Document) -> Shots:
    """Bits come as numbers or as text, and IonQ gives each outcome's share of the shots."""
    shares = None if result.get("measurements") else result["measurementProbabilities"]
    rows = result.get("measurements") or list(shares or ())
    try:
        bits = np.array([list(row) for row in rows] if isinstance(rows[0], str) else rows, np.uint8)
        qubits = [int(qubit) for qubit in result.get("measuredQubits") or ()]
    except (ValueError, TypeError, OverflowError):
        bits = np.zeros(0, np.uint8)
    if bits.ndim != 2 or bits.max() > 1:
        raise Malformed("has measurements that are not a table of bits")
    return Shots(qubits or None, bits, list(shares.values()) if shares else None)
