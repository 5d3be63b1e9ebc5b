"""Training on the simulator along the chain, with nothing of size 2^n.

This is a classical tensor-network solve. A stage of the multigrid ansatz is a general gate on a few
wires, and so one core of a matrix product state. Both VQLS costs have the form

    |<v|psi>|^2 / <psi|M|psi>,    with (M, v) = (A, b) for the energy, or (A^T A, A^T b),

and are trained stage by stage, on a coarse grid first and then on ever finer ones (Lubasch, Moinier
and Jaksch, J. Comput. Phys. 372, 587). The rank rises until the outputs stop changing with it. Each
cut then gives up the rank that it can spare, and the stages are compiled into gates.
"""

import hashlib
import pickle
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bvqpco_hw.circuits.ansatz import Ansatz, MultigridAnsatz
from bvqpco_hw.circuits.mps import trains
from bvqpco_hw.circuits.mps.simulation import chain_states
from bvqpco_hw.circuits.mps.staircase import MAX_STAGE_RANK, compile_train
from bvqpco_hw.circuits.mps.state import MatrixProductState
from bvqpco_hw.circuits.mps.sweeps import Quadratic, minimise, with_rank
from bvqpco_hw.circuits.rayleigh import Quotient, fit_state
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.target import Target
from bvqpco_hw.problems.coarsening import Level, coarser_levels
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

# These were tuned on the problems of `benchmarks.chain errors`, where a wrong one would show as an
# error above its estimate. Those for sweeps and spare rank would show in its times and gates.
_RANKS = (2, 3, 4, 6, 8, 12, 16, 24)
"""The ranks tried. Each is checked against the next two, as far as there are any."""
_COARSE_SWEEPS, _FINE_SWEEPS = 2, 8
_STALL = 0.003
"""A sweep that gains less than this share of the tolerance is the last."""
_SPARES = (1e-4, 1e-3, 1e-2, 0.03, 0.1)
"""What a cut may lose to lower its rank, as shares of the tolerance, tried in turn."""
_COST_LIMIT = 10
"""The largest cost in tolerances, so that a poor state cannot pass by chance."""
_SMALL_OUTPUT = 0.1
"""An output's error is relative to at least this share of its value on a field of the solution's
RMS size. An output that is zero by symmetry could not converge otherwise."""
_SLOWEST = 0.95
"""The largest share of an error that the next rank is assumed to leave."""
_ROUNDING = 4e-15
"""The relative error that rounding leaves in M. Outputs feel it times M's condition number: 1e-4
under the global cost with 1,024 cells on an axis, and 1e-2 or more with 4,096."""


class Goal(NamedTuple):
    """When training ends."""

    tolerance: float
    of_outputs: bool
    """Whether it limits each output's estimated relative error, or else the normalised cost."""


class Trained(NamedTuple):
    """A circuit, its angles, and what a trial stores of their training."""

    ansatz: Ansatz
    angles: np.ndarray
    record: dict[str, Any]
    """The final "cost", its "history", whether it "converged", the outputs' "errors" against the
    widest state with that state's own "doubts", and the "overlap" with the normaliser."""


def training_covariance(record: dict[str, Any]) -> np.ndarray:
    """Give the covariance of the outputs' training error, from a `Trained` record."""
    return np.outer(record["errors"], record["errors"]) + np.diag(np.square(record["doubts"]))


def train_multigrid(target: Target, goal: Goal) -> Trained:
    """Find a staircase with few gates that meets the goal, or else the widest one.

    The result depends on the system and the goal alone, so a plan and its trial share it.
    """
    content = target.operator, target.source, target.output_vectors, target.scale_vector
    digest = hashlib.sha256(pickle.dumps((content, target.offsets, target.grid, target.gain)))
    return grow(_Request((digest.digest(), target.energy), goal, target))


@dataclass(frozen=True)
class _Request:
    system: tuple[bytes, bool]
    goal: Goal
    target: Target = field(compare=False)


@lru_cache(maxsize=2)
def grow(request: _Request) -> Trained:
    """Do the work of `train_multigrid`."""
    ladder = _Ladder(request.target, request.goal)
    history, best, reference = ladder.climb()
    for spare in _SPARES if ladder.meets(best, reference) else ():
        leaner = ladder.pruned(best.train, spare)
        if not ladder.meets(leaner, reference):
            break
        best = leaner
    train = trains.rounded(best.train)
    train[0] = train[0] / np.linalg.norm(train[0])
    stages, angles, _ = compile_train(train)
    ansatz = MultigridAnsatz(len(train), stages)
    return Trained(ansatz, angles, ladder.record(best, reference, history))


def train_wide(
    target: Target, ansatz: Ansatz, angles: np.ndarray | None, goal: Goal, steps: int
) -> Trained:
    """Train a given shallow circuit by Gauss-Newton steps, from the angles or from a fit to b.

    Its error is estimated as multigrid's is, against wider states.
    """
    operator, vector = target.operator, target.source
    if not target.energy:
        operator, vector = (
            operator.transposed().times(operator),
            operator.transposed().apply(vector),
        )
    quotient, ladder = Quotient(ansatz, operator, vector), _Ladder(target, goal)
    reference = ladder.climb()[2]
    point, history = quotient.maximise(
        fit_state(ansatz, target.source).angles if angles is None else angles,
        lambda own: 1 - own.ratio / reference.gain,
        goal.tolerance * (_SPARES[-1] if goal.of_outputs else 1),
        steps,
    )
    found = ladder.describe(
        chain_states(ansatz.gates, ansatz.qubits, point.angles[None]), point.ratio
    )
    return Trained(ansatz, point.angles, ladder.record(found, reference, history[:-1]))


class _State(NamedTuple):
    """A trained state, and what it stands for."""

    gain: float
    """|<v|psi>|^2 / <psi|M|psi>: the energy, or one less the normalised global cost."""
    changes: np.ndarray
    """The outputs, less their offsets."""
    overlap: float
    """|<w|psi>|."""
    train: trains.Train


class _Reference(NamedTuple):
    """The limit of high rank, as far as it can be told."""

    gain: float
    changes: np.ndarray
    doubts: np.ndarray
    """How far each output may still be from that limit."""
    scales: np.ndarray
    """What each output's error is relative to."""
    rounding: float
    """The relative error that rounding leaves at any rank."""


class _Ladder:
    """One system's states of rising rank."""

    def __init__(self, target: Target, goal: Goal) -> None:
        shape = target.source.shape
        grid = target.grid or tuple(("", length) for length in shape if len(shape) > 1)
        if not grid:
            raise InputError(
                'vqls.ansatz = "multigrid" coarsens a grid, and this problem has none. Name its '
                'axes, as in grid = { y = 16, x = 16 }, or use ansatz = "brick".'
            )
        self._target, self._goal, self._full = target, goal, 2 ** (target.qubits // 2)
        self._states: dict[int, _State] = {}
        self._levels = [
            (level, self._quadratic(level), trains.operator_train(level.smoothing()))
            for level in coarser_levels(target.operator, target.source, grid)
        ]

    def _quadratic(self, level: Level) -> Quadratic:
        operator, source = level.operator, trains.vector_train(level.source)
        if self._target.energy:
            return Quadratic(trains.operator_train(operator), source)
        if self._target.system.small:
            # A small problem may have any coefficients, and so ranks too high to multiply.
            whole, load = operator.assemble(), level.source.dense()
            square = trains.operator_train(KroneckerSum.of([(1.0, whole.T @ whole)]))
            return Quadratic(square, trains.vector_train(ProductSum.of(load @ whole)))
        matrix = trains.operator_train(operator)
        transposed = [core.swapaxes(1, 2) for core in matrix]
        return Quadratic(trains.product(transposed, matrix), trains.product(transposed, source))

    def climb(self) -> tuple[list[float], _State, _Reference]:
        """Raise the rank until the goal is met. Gives the lower ranks' costs too."""
        tried = []
        for index, rank in enumerate(_RANKS):
            tried.append(self._state(rank))
            reference = self._reference(_RANKS[min(index, len(_RANKS) - 3) :][:3])
            if self.meets(tried[-1], reference) or rank >= min(self._full, MAX_STAGE_RANK):
                break
        return [self._cost(own, reference) for own in tried[:-1]], tried[-1], reference

    def _state(self, rank: int) -> _State:
        """Train at one rank, from the coarsest level up.

        Sweeps on the finest level alone can stall for good, since a new product of smooth factors
        needs room at every cut at once. On a coarse level it has few cuts to cross.
        """
        rank = min(rank, self._full)
        if rank not in self._states:
            rng, train, gain = np.random.default_rng(0), trains.Train(), 0.0
            for level, cost, smoothing in self._levels:
                # A source that alternates from cell to cell averages to nothing, and is no start.
                train = (
                    trains.product(smoothing, _split_cells(train, level))
                    if gain > _ROUNDING
                    else cost.vector
                )
                sweeps = _FINE_SWEEPS if level is self._levels[-1][0] else _COARSE_SWEEPS
                start, stall = with_rank(train, rank, rng), _STALL * self._goal.tolerance
                train, gain = minimise(cost, start, sweeps=sweeps, stall=stall)
            self._states[rank] = self._of_train(train, gain)
        return self._states[rank]

    def pruned(self, train: trains.Train, spare: float) -> _State:
        """Lower the rank at every cut that loses no more than this share of the tolerance by it."""
        cost, tolerance = self._levels[-1][1], self._goal.tolerance
        train, _ = minimise(cost, train, sweeps=1, spare=spare * tolerance)
        return self._of_train(*minimise(cost, train, sweeps=_COARSE_SWEEPS))

    def _of_train(self, train: trains.Train, gain: float) -> _State:
        cores = train[0] / (np.linalg.norm(train[0]) or 1), *train[1:]
        state = MatrixProductState(tuple(own[None] for own in cores), tuple(range(len(train))))
        return self.describe(state, gain)._replace(train=train)

    def describe(self, state: MatrixProductState, gain: float) -> _State:
        """Compute the outputs that an exact readout of a state would give."""
        target = self._target
        *numerators, overlap = state.overlaps(self._vectors)[0]
        ratios = (np.array(numerators) / (overlap or np.inf)).real
        return _State(gain, target.gain * ratios * (gain if target.energy else 1), abs(overlap), [])

    @cached_property
    def _vectors(self) -> ProductSum:
        return ProductSum.stack([self._target.output_vectors, self._target.scale_vector])

    def _reference(self, ranks: tuple[int, ...]) -> _Reference:
        """Take the highest of three ranks. Their differences go on as a geometric series."""
        target, (low, middle, high) = self._target, map(self._state, ranks)
        length = float(np.linalg.norm(high.train[0]))
        rounding = _ROUNDING * length**2 / max(high.gain, _ROUNDING)
        if target.energy:
            before, left = middle.gain / low.gain - 1, high.gain / middle.gain - 1
        else:
            before, left = 1 - middle.gain, 1 - high.gain
        rate = min(np.sqrt(max(left - rounding, 0) / max(before, rounding, _ROUNDING)), _SLOWEST)
        left = max(left - rounding, 0) * (rate**2 / (1 - rate**2) if target.energy else 1)
        steps = np.maximum(
            abs(high.changes - middle.changes), rate * abs(middle.changes - low.changes)
        )
        doubts = steps * max(rate / (1 - rate), 1) + left * abs(high.changes)
        if ranks[-1] >= self._full:
            doubts, left = 0 * doubts, 0.0

        vectors, size = target.output_vectors, target.source.size
        sums = (
            ProductSum(abs(vectors.coefficients), tuple(map(abs, vectors.factors))).means() * size
        )
        typical = _SMALL_OUTPUT * sums * target.size * length / np.sqrt(size)
        scales = np.maximum(
            np.minimum(abs(high.changes), abs(target.offsets + high.changes)), typical
        )
        gain = high.gain * (1 + left) if target.energy else 1.0
        return _Reference(gain, high.changes, doubts, scales, rounding)

    def _cost(self, state: _State, reference: _Reference) -> float:
        """Give the normalised global cost, or the share by which the energy falls short."""
        target = self._target
        if target.energy or not (state.train and target.system.small):
            return max(1 - state.gain / reference.gain, 0.0)
        image = target.matrix @ trains.dense(state.train)
        missed = image - target.rhs * (target.rhs @ image)
        return float(missed @ missed / (image @ image))

    def meets(self, state: _State, reference: _Reference) -> bool:
        """Tell whether a state is good enough. No rank can do better than rounding allows."""
        (tolerance, of_outputs), cost = self._goal, self._cost(state, reference)
        if not of_outputs:
            return cost <= tolerance
        tolerance += reference.rounding
        errors = abs(state.changes - reference.changes) + reference.doubts
        return bool(
            cost <= _COST_LIMIT * tolerance and np.all(errors <= tolerance * reference.scales)
        )

    def record(self, state: _State, reference: _Reference, history: list[float]) -> dict[str, Any]:
        """Describe a final state as `Trained.record` does."""
        cost = self._cost(state, reference)
        resolved = (
            not self._goal.of_outputs or reference.rounding <= _COST_LIMIT * self._goal.tolerance
        )
        sizes = np.maximum(reference.scales, abs(reference.changes))
        return {
            "cost": cost,
            "converged": self.meets(state, reference) and resolved,
            "history": [*history, cost],
            "errors": (state.changes - reference.changes).tolist(),
            "doubts": (reference.doubts + reference.rounding * sizes).tolist(),
            "overlap": float(state.overlap),
        }


def _split_cells(train: trains.Train, level: Level) -> trains.Train:
    """Take in the level's new qubits, each in |+>, which gives both halves of a cell its value."""
    train = list(train)
    for qubit in level.new_qubits:
        train.insert(qubit, np.repeat(np.eye(train[qubit - 1].shape[2])[:, None], 2, axis=1))
    return train
