"""ansatz = "multigrid": train on a coarse grid, add a qubit, and go on from the same gates."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, MultigridAnsatz
from bvqpco_hw.circuits.fitting import Fit
from bvqpco_hw.circuits.mps.pair_gates import to_angles, to_matrices
from bvqpco_hw.circuits.staged.circuit import Staged
from bvqpco_hw.circuits.staged.fitting import Point, StagedFit
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.coarsening import Level, coarser_levels


class _Tier(NamedTuple):
    gates: int
    """In each stage."""
    reach: int
    """The pairs that they act on. Two carry a rank of 4, three 8 and four 16."""
    stall: tuple[int, float] = 10, 0.9
    """Steps, and the share of the cost that they leave. A new Schmidt component shows slowly."""


# In the middle, a few more gates are quicker than waiting. Above, a wider reach costs many more.
_TIERS = (
    *(_Tier(5, 2), _Tier(9, 3)),
    *(_Tier(15, 3, (5, 0.6)), _Tier(21, 3, (5, 0.6))),
    *(_Tier(27, 3), _Tier(45, 4), _Tier(69, 4), _Tier(99, 4)),
)
_USEFUL = (1, 1, 3, 7, 15, 29, 57)
"""The most gates that the first stages can use, with the few amplitudes that they have."""
_PULL = 0.15
"""The share of the strongest pull on any stage that earns a stage more gates."""
_SETTLED = 4, 0.5
"""A stall while only the newest stages train."""


def train_multigrid(
    target: Target,
    ansatz: MultigridAnsatz,
    angles: np.ndarray | None,
    *,
    threshold: float,
    iterations: int,
) -> tuple[Ansatz, Fit]:
    """Go on from a neighbour's circuit if that needs no more gates, and else grow a new one."""
    if not target.grid:
        raise InputError(
            'vqls.ansatz = "multigrid" coarsens a grid, and this problem has none. Name its axes, '
            'as in grid = { y = 16, x = 16 }, or use ansatz = "brick".'
        )
    if angles is not None and ansatz.stages:
        shape = tuple(length for _, length in target.grid)
        fit = StagedFit(Level(target.matrix, target.rhs, shape), threshold, iterations)
        circuit = Staged(ansatz.stages, to_matrices(ansatz.qubits, ansatz.pairs, angles))
        point = fit.descend(circuit, stall=_TIERS[0].stall)
        if point.met:
            return _describe(fit.polish(point), fit.history)
    matrix = target.matrix
    content = b"".join(
        a.tobytes() for a in (matrix.data, matrix.indices, matrix.indptr, target.rhs)
    )
    return _describe(*grow(_Growth((content, target.grid), threshold, iterations, target)))


@dataclass(frozen=True)
class _Growth:
    """All that a grown circuit depends on. A plan and its first trial then share one."""

    system: tuple[bytes, object]
    threshold: float
    iterations: int
    target: Target = field(compare=False)


@lru_cache(maxsize=2)
def grow(growth: _Growth) -> tuple[Point, list[float]]:
    """Climb from two qubits to the whole grid. Gives the scores of the last level."""
    target, rng = growth.target, np.random.default_rng(0)
    circuit, tier = Staged((), np.zeros((0, 4, 4))), 0
    for level in coarser_levels(target.matrix, target.rhs, target.grid):
        circuit = circuit.with_qubit()
        # A source that alternates from cell to cell averages to nothing.
        if np.linalg.norm(level.rhs) > 1e-9:
            fit = StagedFit(level, growth.threshold, growth.iterations)
            point, tier = _train_level(fit, circuit, tier, rng)
            circuit = point.circuit
    return fit.polish(point), fit.history


def _train_level(
    fit: StagedFit, circuit: Staged, tier: int, rng: np.random.Generator
) -> tuple[Point, int]:
    """Train the new stage, then all of them, and deepen them whenever the cost stalls."""
    # While the cost is high, steps of the early stages would lose what they have learnt.
    new = len(circuit.stages) - 1
    point = fit.descend(circuit, stall=_SETTLED, frozen=new)
    if not point.met and (room := int(_room(circuit, tier)[new])):
        circuit = point.circuit.deepened(new, room, _TIERS[tier].reach, rng)
        point = fit.descend(circuit, stall=_SETTLED, frozen=new - 1)
    while not (point := fit.descend(point.circuit, stall=_TIERS[tier].stall)).met:
        circuit = point.circuit
        pulls = circuit.pulls(fit.gradient(point), _TIERS[tier].reach)
        # At a saddle nothing pulls, and any stage that has room may lead off it.
        for wanted in (pulls >= _PULL * pulls.max(), True):
            tiers = [t for t in range(tier, len(_TIERS)) if np.any(wanted * _room(circuit, t))]
            if tiers:
                break
        else:
            break
        tier = tiers[0]
        for stage, room in enumerate((wanted * _room(circuit, tier)).tolist()):
            circuit = circuit.deepened(stage, room, _TIERS[tier].reach, rng) if room else circuit
        point = fit.at(circuit)
    return point, tier


def _room(circuit: Staged, tier: int) -> np.ndarray:
    """Count the gates that each stage lacks of a tier's."""
    most = np.full(len(circuit.stages), _TIERS[tier].gates)
    most[: len(_USEFUL)] = np.minimum(most[: len(_USEFUL)], _USEFUL[: most.size])
    return most - [len(stage) for stage in circuit.stages]


def _describe(point: Point, history: list[float]) -> tuple[Ansatz, Fit]:
    circuit = point.circuit
    ansatz = MultigridAnsatz(circuit.qubits, circuit.stages)
    angles = to_angles(circuit.qubits, circuit.pairs, circuit.matrices)
    return ansatz, Fit(angles, point.score, list(history) or [point.score])
