"""Counts from a task's result files.

The SDK's reader returns nothing for a failed task, checks every bit of every shot one by one, and
downloads program sets with credentials of its own choosing. So the JSON is read directly.
"""

import posixpath
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bvqpco_hw.backends.contract import DeviceUnavailable

Document = Mapping[str, Any]


@dataclass
class TaskOutput:
    """What the circuits that ran left behind."""

    executables: dict[tuple[int, int], Document] = field(default_factory=dict)
    """Measurements by (program, set of inputs)."""
    seconds: float = 0.0
    """The time that a simulator took."""


def read_output(read: Callable[[str], Document]) -> TaskOutput:
    """Gather a task's results; `read` fetches a file by its path in the task's folder."""

    def resolve(entry: str | Document, folder: str) -> Document:
        return read(posixpath.join(folder, entry)) if isinstance(entry, str) else entry

    top = read("results.json")
    output = TaskOutput()
    # A single circuit's result serves as its own program and its own executable.
    for number, entry in enumerate(top.get("programResults", [top])):
        program = resolve(entry, "")
        timing = (program.get("additionalMetadata") or {}).get("simulatorMetadata") or {}
        output.seconds += timing.get("executionDuration", 0) / 1000
        for item in program.get("executableResults", [program]):
            result = resolve(item, posixpath.dirname(entry) if isinstance(entry, str) else "")
            if result.get("measurements") or result.get("measurementProbabilities"):
                output.executables[number, result.get("inputsIndex", 0)] = result
    return output


def count_outcomes(result: Document, qubits: Sequence[int], shots: int) -> np.ndarray:
    """Count one circuit's outcomes, with the first of `qubits` as the most significant bit."""
    if result.get("measurements"):
        bits = np.array(result["measurements"])
        weights = None
    else:
        # IonQ reports each outcome's share of the shots.
        shares = result["measurementProbabilities"]
        bits = np.array([list(map(int, outcome)) for outcome in shares])
        weights = np.diff(np.rint(np.cumsum([0, *shares.values()]) * shots))
    reported = result.get("measuredQubits") or list(qubits)
    if not set(qubits) <= set(reported):
        raise DeviceUnavailable(
            f"A result holds qubits {reported}, not {list(qubits)}. It stays in S3. "
            "Resume with the versions of this package and of the Braket SDK that submitted it."
        )
    columns = [reported.index(qubit) for qubit in qubits]
    outcomes = np.ravel_multi_index(tuple(bits[:, columns].T), (2,) * len(qubits))
    return np.bincount(outcomes, weights, minlength=1 << len(qubits)).astype(np.int64)
