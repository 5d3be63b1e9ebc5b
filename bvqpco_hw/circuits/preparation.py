"""Shallow circuits of RY, CNOT and CZ that prepare a known real vector, sign included."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bvqpco_hw.circuits.ansatz import LayeredAnsatz, MultigridAnsatz
from bvqpco_hw.circuits.blocks import cnot, invert, multiplexed_ry, ry, shift, walsh_transform
from bvqpco_hw.circuits.fitting import fit_angles
from bvqpco_hw.circuits.mps.staircase import MAX_STAGE_RANK, compile_train
from bvqpco_hw.circuits.mps.trains import rounded, vector_train
from bvqpco_hw.circuits.statevector import bit, evolve
from bvqpco_hw.circuits.template import Gate
from bvqpco_hw.problems.tensors import ProductSum

_ZERO = 1e-13
"""Amplitudes and angles below this are rounding."""
_MAX_FITTED_QUBITS = 5
"""Past this, fitting a brick circuit takes seconds. Stored runs' circuits depend on both."""
_SMOOTH_ERROR = 1e-9
"""The Schmidt values that a long factor's staircase may drop. A Gaussian on 1,024 cells then has
ranks of at most 8, and no count of shots could show the difference."""


def prepare_product(factors: Sequence[np.ndarray]) -> list[Gate]:
    """Take |0...0> to the normalised f_1 (x) ... (x) f_d, with each factor on wires of its own.

    A factor gets the cheaper, on a line, of `prepare`'s circuit and a staircase. A smooth factor of
    q qubits then takes gates in proportion to q, where a tree of rotations takes 2^q.

    Args:
        factors: Each has a length that is a power of two. Real ones keep their sign, and a complex
            one is prepared up to a phase.
    """
    gates: list[Gate] = []
    first = 0
    for factor in factors:
        gates += shift(_prepare_factor(factor.tobytes(), factor.dtype), first)
        first += factor.size.bit_length() - 1
    return gates


@lru_cache(maxsize=256)
def _prepare_factor(content: bytes, dtype: np.dtype) -> list[Gate]:
    """Designs mostly share their factors, so each is compiled once."""
    vector = np.frombuffer(content, dtype)
    if np.iscomplexobj(vector):
        tree = prepare(np.abs(vector), fitted=False) + _phase_tree(np.angle(vector))
    else:
        tree = prepare(vector, fitted=vector.size < 2**_MAX_FITTED_QUBITS)
    return min(tree, _staircase(vector) or tree, key=line_cost)


def _staircase(vector: np.ndarray) -> list[Gate] | None:
    """Compile a vector's train, if its ranks are low enough.

    A complex vector lies in a real plane. Wire 0 takes its two coordinates in that plane.
    """
    parts = [vector.real, vector.imag] if np.iscomplexobj(vector) else [vector]
    train = rounded(vector_train(ProductSum.of(np.concatenate(parts))), _SMOOTH_ERROR)
    if max(map(len, train)) > MAX_STAGE_RANK:
        return None
    if len(parts) == 1:
        train[0] = train[0] / np.linalg.norm(train[0])
    else:
        coordinates = np.array([1, 1j]) @ train.pop(0)[0]
    stages, angles, entry = compile_train(train)
    circuit = MultigridAnsatz(len(train), stages).gates
    gates = [g if g.slot is None else ry(g.wires[0], angles[g.slot]) for g in circuit]
    if entry.size == 1:
        return gates
    zero, one = entry @ coordinates
    phase = Gate("RZ", (0,), None, float(np.angle(one) - np.angle(zero)))
    return [ry(0, 2 * np.arctan2(abs(one), abs(zero))), phase, *gates]


def _phase_tree(phases: np.ndarray) -> list[Gate]:
    """Multiply each amplitude by exp(i phase), up to a common phase."""
    gates = []
    for wire in reversed(range(phases.size.bit_length() - 1)):
        pairs = phases.reshape(-1, 2)
        turns = multiplexed_ry(range(wire), wire, pairs[:, 1] - pairs[:, 0])
        # X reverses RZ as it does RY, so the same circuit multiplexes both.
        gates += [gate._replace(name="RZ") if gate.name == "RY" else gate for gate in turns]
        phases = pairs.mean(axis=1)
    return gates


def prepare(vector: np.ndarray, *, fitted: bool = True) -> list[Gate]:
    """Find a circuit that takes |0...0> to vector / |vector|, with few gates on a line of qubits.

    A product state is split into its factors, and a sparse one is squeezed onto fewer qubits.
    What remains is prepared by a tree of rotations, or by a brick circuit fitted to it if that is
    shallower.

    Args:
        vector: Real, in shape (2^n,). Wire 0 is the most significant bit of its index.
        fitted: Whether a fit is allowed. What it does to states other than |0...0> is arbitrary.
    """
    vector = vector / np.linalg.norm(vector)
    vector = np.where(np.abs(vector) > _ZERO, vector, 0.0)
    qubits = vector.size.bit_length() - 1
    for cut in range(1, qubits):
        table = vector.reshape(1 << cut, -1)
        right = table[np.argmax(np.sum(table**2, axis=1))]
        left = table @ right / (right @ right)
        if np.abs(table - np.outer(left, right)).max() <= _ZERO:
            return prepare(left, fitted=fitted) + shift(prepare(right, fitted=fitted), cut)

    best = rotation_tree(vector)
    if qubits <= 2:
        return best
    if squeeze := _squeeze(vector):
        squeezed = prepare(evolve(vector[:, None], squeeze)[:, 0], fitted=fitted)
        return min(best, squeezed + invert(squeeze), key=line_cost)
    if fitted and qubits <= _MAX_FITTED_QUBITS:
        return list(_fit_bricks(vector.astype(float).tobytes(), line_cost(best)) or best)
    return best


def line_cost(gates: Sequence[Gate]) -> int:
    """Count two-qubit gates on a line, with one SWAP of three for each wire that is jumped."""
    return sum(3 * abs(g.wires[0] - g.wires[1]) - 2 for g in gates if len(g.wires) == 2)


def rotation_tree(vector: np.ndarray) -> list[Gate]:
    """Prepare a unit vector wire by wire, less the controls that make no difference.

    When the earlier wires read x, wire k turns by 2 atan(|v_x1| / |v_x0|), where v_xs holds the
    amplitudes whose index begins with x and s (Mottonen et al., quant-ph/0407010).
    """
    gates = []
    for wire in range(vector.size.bit_length() - 1):
        branches = vector.reshape(1 << wire, 2, -1)
        weights = branches[:, :, 0] if branches.shape[2] == 1 else np.linalg.norm(branches, axis=2)
        prefixes = np.flatnonzero(np.any(weights, axis=1))
        wanted = 2 * np.arctan2(weights[prefixes, 1], weights[prefixes, 0])
        controls = list(range(wire))
        for dropped in range(wire):
            fewer = [control for control in controls if control != dropped]
            table, keys = _tabulate(wanted, prefixes, fewer, wire)
            if np.abs(table[keys] - wanted).max() <= _ZERO:
                controls = fewer
        table, _ = _tabulate(wanted, prefixes, controls, wire)
        if controls:
            # The target starts in |0>, so the last CNOT can be folded into the angles.
            table[len(table) // 2 :] = np.pi - table[len(table) // 2 :]
            gates += multiplexed_ry(controls, wire, table)[:-1]
        elif table[0]:
            gates.append(ry(wire, table[0]))
    return gates


def _tabulate(
    angles: np.ndarray, prefixes: np.ndarray, controls: Sequence[int], width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Index the angles by what the controls read."""
    keys = np.zeros_like(prefixes)
    for control in controls:
        keys = 2 * keys + bit(prefixes, control, width)
    table = np.zeros(1 << len(controls))
    table[keys] = angles
    return table, keys


def _squeeze(vector: np.ndarray) -> list[Gate]:
    """If some parity is the same on all non-zero entries, move it to an end wire with CNOTs."""
    qubits, support = vector.size.bit_length() - 1, vector != 0
    masks = np.flatnonzero(np.abs(walsh_transform(support)) == support.sum())[1:]
    options = []
    for mask in masks:
        for wires in (range(qubits), range(qubits)[::-1]):
            included = [int(bit(mask, wire, qubits)) for wire in wires]
            gates = []
            for at in range(included.index(1), qubits - 1):
                if not included[at + 1]:
                    gates.append(cnot(wires[at + 1], wires[at]))
                gates.append(cnot(wires[at], wires[at + 1]))
            options.append(gates)
    return min(options, key=len, default=[])


@lru_cache(maxsize=256)
def _fit_bricks(content: bytes, fewer_than: int) -> list[Gate] | None:
    """Fit the shallowest brick circuit that prepares a vector, given as bytes, to rounding error.

    Every forecast and trial of a design asks for the same vectors, so each is fitted once.
    """
    vector = np.frombuffer(content)

    def residual(state: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        values = state - vector * (vector @ state)
        return values, tangents - np.outer(vector, vector @ tangents), values @ values

    rng = np.random.default_rng(0)
    ansatz = LayeredAnsatz.covering(vector.size.bit_length() - 1)
    while line_cost(ansatz.gates) < fewer_than:
        for _ in range(3):
            start = rng.uniform(-np.pi, np.pi, ansatz.parameters)
            fit = fit_angles(ansatz, residual, start, threshold=_ZERO**2, iterations=40)
            if fit.score <= _ZERO**2:
                angles = fit.angles
                if vector @ ansatz.states(angles[None])[:, 0] < 0:
                    angles[0] += 2 * np.pi
                return [
                    g if g.slot is None else ry(g.wires[0], angles[g.slot]) for g in ansatz.gates
                ]
        ansatz = LayeredAnsatz("brick", ansatz.qubits, ansatz.layers + 1)
    return None
