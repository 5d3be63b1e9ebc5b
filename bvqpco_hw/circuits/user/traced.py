"""A user's ansatz as data, so that a run needs neither the function nor a pickle of it."""

from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from bvqpco_hw._schema import Count, Number, Section, Whole
from bvqpco_hw.circuits.template import Gate

MAX_ANGLES = 10_000
Index = Annotated[Whole, Field(ge=0)]


class Step(NamedTuple):
    """A gate. A rotation turns by offset + the sum of weight * angles[index] over its terms."""

    name: Literal["RY", "RZ", "Hadamard", "PauliX", "PauliZ", "CNOT", "CZ"]
    wires: tuple[Index, ...]
    offset: Number = 0.0
    terms: tuple[tuple[Index, Number], ...] = ()


class Traced(Section):
    """The gates of a user's PennyLane function or Qiskit circuit."""

    source: str
    """The function's name, as `vqls.ansatz` gives it."""
    qubits: Count
    """The number of wires that it was traced on."""
    angles: Annotated[Count, Field(le=MAX_ANGLES)]
    """How many the function takes."""
    steps: tuple[Step, ...]
    """The gates, each as [name, wires, offset in radians, [[angle's index, weight], ...]]."""
    freedom: Index = 0
    """In how many directions the angles move the state, its phase aside."""

    @model_validator(mode="after")
    def _check_steps(self) -> "Traced":
        for name, wires, offset, terms in self.steps:
            width = 2 if name in ("CNOT", "CZ") else 1
            placed = len(wires) == len(set(wires)) == width and max(wires) < self.qubits
            turned = name in ("RY", "RZ") or not (offset or terms)
            if not (placed and turned and all(index < self.angles for index, _ in terms)):
                raise ValueError(f"its {name} on {list(wires)} is no gate. Delete vqls.circuit.")
        if not any(step.terms for step in self.steps):
            raise ValueError("no gate takes an angle. Delete vqls.circuit.")
        return self

    @property
    def real(self) -> bool:
        """Whether every gate is a real matrix."""
        return all(step.name != "RZ" for step in self.steps)

    def gates(self) -> tuple[Gate, ...]:
        """List the gates, with a slot of its own for each rotation that takes an angle."""
        slots = iter(range(len(self.steps)))
        return tuple(
            Gate(name, wires, next(slots), 1.0)
            if terms
            else Gate(name, wires, None, offset if name in ("RY", "RZ") else None)
            for name, wires, offset, terms in self.steps
        )


class Links:
    """How the slots follow from the function's angles: slots = offsets + weights @ angles."""

    def __init__(self, traced: Traced) -> None:
        turns = [step for step in traced.steps if step.terms]
        self.offsets = np.array([step.offset for step in turns])
        self.weights = np.zeros((len(turns), traced.angles))
        for row, step in zip(self.weights, turns, strict=True):
            for index, weight in step.terms:
                row[index] += weight

    @cached_property
    def _separate(self) -> bool:
        """Whether no gate takes two angles, which makes the columns of `weights` orthogonal."""
        return bool(np.count_nonzero(self.weights, axis=1).max() == 1)

    @cached_property
    def moves(self) -> np.ndarray | None:
        """Orthonormal columns that span the slots' moves; None if each is free of the others."""
        if self._separate:
            lengths = np.linalg.norm(self.weights, axis=0)
            basis = self.weights[:, lengths > 0] / lengths[lengths > 0]
        else:
            left, singular, _ = np.linalg.svd(self.weights, full_matrices=False)
            basis = left[:, singular > 1e-9 * singular[0]]
        return basis if basis.shape[1] < len(basis) else None

    def to_slots(self, angles: np.ndarray) -> np.ndarray:
        """Give each rotation's angle."""
        return self.offsets + self.weights @ angles

    def to_angles(self, slots: np.ndarray) -> np.ndarray:
        """Invert `to_slots`."""
        if not self._separate:
            return np.linalg.lstsq(self.weights, slots - self.offsets)[0]
        squares = np.sum(self.weights**2, axis=0)
        return (slots - self.offsets) @ self.weights / np.where(squares, squares, 1)
