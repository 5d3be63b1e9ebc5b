"""From a PennyLane function of (angles, wires) to the gates that templates have."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bvqpco_hw.circuits.ansatz import UserAnsatz
from bvqpco_hw.circuits.user.controls import expand_controls, has_several_controls
from bvqpco_hw.circuits.user.signatures import Call, adapt
from bvqpco_hw.circuits.user.traced import Step, Traced
from bvqpco_hw.errors import InputError

_GATES = {"RX", "RY", "RZ", "Hadamard", "PauliX", "PauliZ", "CNOT", "CZ"}
_WITHOUT_EFFECT = {"GlobalPhase", "Identity", "Barrier", "Snapshot", "WireCut"}
_MAX_GATES = 20_000
_MAX_RANKED_QUBITS = 8
_TOLERANCE = 1e-9
_MEASURES = "it measures. Give a plain function that applies gates and no more."

_Layout = list[tuple[Any, tuple[int, ...]]]


def trace(function: Callable[..., Any], source: str, shape: tuple[int, ...], qubits: int) -> Traced:
    """Record the gates, and how each rotation depends on the angles.

    The function is called with a few sets of random angles, and whatever it raises is passed on.

    Args:
        function: Applies PennyLane gates, given the angles and the wires.
        source: Its name, for messages.
        shape: The shape of its angles, or only their number.
        qubits: The number of wires.
    """
    import pennylane as qml

    if isinstance(function, qml.QNode):
        raise InputError(_MEASURES)
    count, rng = math.prod(shape), np.random.default_rng(0)
    call = adapt(function, shape, qubits)
    base = rng.uniform(-np.pi, np.pi, count)
    layout, at_base = _record(call, base, qubits)

    def change(move: np.ndarray) -> np.ndarray:
        own, values = _record(call, base + move, qubits)
        if own != layout:
            raise InputError(
                "its gates change with the angles' values, so it cannot be compiled once. "
                "Let the angles set nothing but rotations."
            )
        return values - at_base

    terms = _find_terms(change, count, rng)
    steps = []
    for (name, wires), value, own in zip(layout, at_base, terms, strict=True):
        offset = float(value - sum(weight * base[index] for index, weight in own))
        step = Step(name.replace("RX", "RZ"), wires, round(offset, 12) + 0.0, own)
        steps += (
            [Step("Hadamard", wires), step, Step("Hadamard", wires)] if name == "RX" else [step]
        )
    if not any(terms):
        raise InputError("no gate takes an angle, so there is nothing to train.")
    traced = Traced(source=source, qubits=qubits, angles=count, steps=tuple(steps))
    return traced.model_copy(update={"freedom": _count_freedom(UserAnsatz(traced), base)})


def _record(call: Call, angles: np.ndarray, qubits: int) -> tuple[_Layout, np.ndarray]:
    """Run the function, and give its decomposed gates and the angle of each."""
    import pennylane as qml

    wires = list(range(qubits))
    tape = qml.tape.make_qscript(call)(angles, wires)
    if tape.measurements:
        raise InputError(_MEASURES)
    if strangers := [wire for wire in tape.wires if wire not in wires]:
        raise InputError(
            f"it uses wire {strangers[0]!r}, but this problem has the wires 0 to {qubits - 1}. "
            "Take them from the function's second argument."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # What does not decompose is refused below.
        kept = _GATES | _WITHOUT_EFFECT
        (tape,), _ = qml.transforms.decompose(
            tape, gate_set=kept, stopping_condition=has_several_controls
        )
        tape = qml.tape.QuantumScript(expand_controls(tape.operations))
        (tape,), _ = qml.transforms.decompose(tape, gate_set=kept)
    gates = [gate for gate in tape.operations if gate.name not in _WITHOUT_EFFECT]
    if len(gates) > _MAX_GATES:
        raise InputError(f"it has {len(gates):,} gates, and the limit is {_MAX_GATES:,}.")
    for gate in gates:
        if gate.name not in _GATES:
            raise InputError(
                f"{gate.name} does not decompose into one- and two-qubit gates. An ansatz must be "
                "unitary: no measurement, reset or noise channel."
            )
        if gate.data and (np.ndim(gate.data[0]) or not np.isfinite(gate.data[0])):
            raise InputError(f"a rotation is given {gate.data[0]}, and takes one finite number.")
    values = np.array([float(gate.data[0]) if gate.data else 0.0 for gate in gates])
    return [(gate.name, tuple(map(int, gate.wires))) for gate in gates], values


def _find_terms(
    change: Callable[[np.ndarray], np.ndarray], count: int, rng: np.random.Generator
) -> list[tuple[tuple[int, float], ...]]:
    """Write each gate's angle as a weighted sum of the function's angles."""
    trials = [rng.uniform(-2 * np.pi, 2 * np.pi, count) for _ in range(2)]
    found = [change(move) for move in trials]

    def explains(terms: list[tuple[tuple[int, float], ...]]) -> bool:
        expected = [[sum(w * move[k] for k, w in own) for own in terms] for move in trials]
        return np.allclose(expected, found, rtol=_TOLERANCE, atol=_TOLERANCE)

    # Most gates take one angle. Moving each by its own index then tells which, in one call.
    weights, tagged = change(np.ones(count)).round(12), change(np.arange(float(count)))
    indices = np.rint(tagged / np.where(weights, weights, 1)).clip(0, count - 1)
    terms: list[tuple[tuple[int, float], ...]] = [
        ((int(index), float(weight)),) if weight else ()
        for index, weight in zip(indices, weights, strict=True)
    ]
    if explains(terms):
        return terms
    if np.allclose(change(trials[0] + trials[1]), found[0] + found[1], atol=_TOLERANCE):
        slopes = np.array([change(np.eye(1, count, k)[0]) for k in range(count)]).T.round(12)
        terms = [tuple((int(k), float(row[k])) for k in np.flatnonzero(row)) for row in slopes]
        if explains(terms):
            return terms
    raise InputError(
        "a rotation is not linear in the angles. Angles may be shared, scaled, shifted and added; "
        "give any other function of them an angle of its own."
    )


def _count_freedom(ansatz: UserAnsatz, angles: np.ndarray) -> int:
    """Find the rank of the state's derivatives, which is the same at almost all angles."""
    moves = ansatz.links.moves
    if ansatz.qubits > _MAX_RANKED_QUBITS:
        most = (2 - ansatz.real) * (2**ansatz.qubits - 1)
        return min(most, ansatz.parameters if moves is None else moves.shape[1])
    state, tangents = ansatz.linearise(ansatz.links.to_slots(angles))
    tangents = ansatz.confine(tangents - np.outer(state, state.conj() @ tangents))
    freedom = int(np.linalg.matrix_rank(np.vstack([tangents.real, tangents.imag]), tol=1e-8))
    if not freedom:
        raise InputError(
            "its angles change nothing but the state's phase, so there is nothing to train."
        )
    return freedom
