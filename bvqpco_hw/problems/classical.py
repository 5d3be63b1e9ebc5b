"""The classical answers that results are checked against. Nothing in a campaign is fed by them."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Categorical, Constraint, Continuous, Design, DesignSpace
from bvqpco_hw.problems.large_solvers import LargeSolver
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

_SAMPLES_PER_VARIABLE = 48
_POLISHED_STARTS = 6
_SECONDS_FOR_MANY = 20.0
_LEAST_SOLVES_FOR_OPTIMUM = 100


class Unaffordable(BvqpcoError):
    """What was asked rests on classical solves that the grid is too large for."""

    def __init__(self) -> None:
        super().__init__("The grid is too large for the classical solves that this needs.")


def solve_classically(system: LinearSystem) -> np.ndarray:
    """Give the whole padded solution of a system of at most 12 qubits."""
    return linalg.splu(sparse.csc_array(system.matrix)).solve(system.rhs)


def classical_outputs(system: LinearSystem) -> np.ndarray | None:
    """Give the true outputs, or None where no classical solver finds them in seconds."""
    if system.small:
        return system.outputs @ solve_classically(system)
    if (solution := _solve_large(system)) is None:
        return None
    functionals = _own_part(system, system.functionals)
    if solution.shape != functionals.shape:
        rows = (functionals[row].dense()[0] for row in range(len(functionals)))
        return np.array([row @ solution.factors[0][0] for row in rows])
    return functionals.inner(solution)[:, 0].real


def classical_values(system: LinearSystem, indices: np.ndarray) -> np.ndarray | None:
    """Give the solution at flat indices among the problem's own unknowns, or None, likewise."""
    if system.small:
        return solve_classically(system)[system.unknowns[indices]]
    solution = _solve_large(system)
    return None if solution is None else solution.at(indices)[0].real


def classical_cost(problem: DesignProblem, design: Design) -> float | None:
    """Give the true cost of a design, or None, likewise."""
    outputs = classical_outputs(problem.system(design))
    return None if outputs is None else problem.cost(outputs, design)


def required_cost(problem: DesignProblem, design: Design) -> float:
    """Give the true cost of a design, or raise Unaffordable."""
    if (cost := classical_cost(problem, design)) is None:
        raise Unaffordable
    return cost


def affordable_solves(problem: DesignProblem, space: DesignSpace) -> float:
    """Estimate how many designs can be solved for a figure, a plan or a regret; any, if small."""
    for design in probe_designs(space):
        with suppress(DesignFailed):
            system = problem.system(design)
            return math.inf if system.small else _SECONDS_FOR_MANY // _solver(system).seconds
    return math.inf


def probe_designs(space: DesignSpace, count: int = 16) -> Iterator[Design]:
    """Yield the centre and then a sample, in which to look for a design where a problem works."""
    yield space.centre()
    yield from space.sample(count - 1, 0)


def _solver(system: LinearSystem) -> LargeSolver:
    def own(factor: sparse.csr_array, places: np.ndarray) -> sparse.csr_array:
        return factor[places][:, places]

    terms = ((w, tuple(map(own, factors, system.places))) for w, factors in system.operator.terms)
    return LargeSolver(KroneckerSum(tuple(terms)).merged())


def _own_part(system: LinearSystem, vectors: ProductSum) -> ProductSum:
    return vectors.map_factors(lambda axis, rows: rows[:, system.places[axis]])


def _solve_large(system: LinearSystem) -> ProductSum | None:
    return _solver(system).solve(_own_part(system, system.source))


def enforce_limits(problem: DesignProblem, space: DesignSpace) -> DesignSpace:
    """Make the limits on outputs constraints like the others, decided by classical solves."""
    if not space.limits:
        return space
    limits = Limits(space, problem.output_names)

    @lru_cache(maxsize=256)
    def solve(items: tuple) -> list[float]:
        try:
            system = problem.system(dict(items))
        except DesignFailed:
            return [math.inf] * len(limits)
        if (outputs := classical_outputs(system)) is None:
            raise Unaffordable
        try:
            cost = problem.cost(outputs, dict(items)) if limits.names_cost else math.nan
        except DesignFailed:
            return [math.inf] * len(limits)
        return limits.evaluate(outputs[limits.columns], dict(items), cost)

    def excess(place: int, design: Design) -> float:
        return solve(tuple(design.items()))[place]

    true = [Constraint(text, partial(excess, place)) for place, text in enumerate(limits.texts)]
    return replace(space, constraints=(*space.constraints, *true), limits=())


def classical_optimum(problem: DesignProblem, space: DesignSpace) -> tuple[Design, float]:
    """Find the best feasible design by local descents from the best of many Sobol points."""
    if affordable_solves(problem, space) < _LEAST_SOLVES_FOR_OPTIMUM:
        raise Unaffordable
    space = enforce_limits(problem, space)
    landscape = _Landscape(problem, space)
    count = _SAMPLES_PER_VARIABLE * len(space.variables)
    ranked = sorted(itertools.islice(space.feasible_points(0), count), key=landscape.cost)
    if math.isinf(landscape.cost(ranked[0])):
        raise DesignFailed("The problem failed at every design tried, so it has no optimum.")
    leaders = {landscape.discrete_part(point): point for point in reversed(ranked)}
    starts = sorted(leaders.values(), key=landscape.cost)[:_POLISHED_STARTS] + ranked[1:3]
    best = min(map(landscape.polish, starts), key=landscape.cost)
    while True:
        better = min([best, *map(landscape.polish, landscape.neighbours(best))], key=landscape.cost)
        if not landscape.cost(better) < landscape.cost(best) - 1e-9 * abs(landscape.cost(best)):
            return space.at(best), landscape.cost(best)
        best = better


class _Landscape:
    """The true cost over the unit cube, infinite where a design fails or is infeasible."""

    def __init__(self, problem: DesignProblem, space: DesignSpace) -> None:
        self.problem, self.space = problem, space
        self.smooth = np.array(
            [isinstance(v, Continuous) and v in space.free for v in space.variables]
        )
        typical = [space.at(np.full(self.smooth.size, fraction)) for fraction in (0.3, 0.5, 0.7)]
        self._sized = [
            (g, float(np.median([abs(g(design)) for design in typical])) or 1.0)
            for g in space.constraints
        ]
        self._costs: dict[tuple, float] = {}

    def cost(self, point: np.ndarray) -> float:
        design = self.space.at(point)
        return self._unconstrained(design) if self.space.feasible(design) else math.inf

    def discrete_part(self, point: np.ndarray) -> tuple:
        design = self.space.at(point)
        return tuple(design[v.name] for v in self.space.free if not isinstance(v, Continuous))

    def neighbours(self, point: np.ndarray) -> list[np.ndarray]:
        """Move one discrete variable: to each other choice, or by a power of four."""
        moved = []
        for axis, variable in enumerate(self.space.variables):
            if isinstance(variable, Continuous) or variable not in self.space.free:
                continue
            if isinstance(variable, Categorical):
                count = len(variable.choices)
                jumps = list(range(1, count))
            else:
                count = variable.high - variable.low + 1
                jumps = [4**power for power in range((count.bit_length() + 1) // 2)]
            here = min(int(point[axis] * count), count - 1)
            for level in (here + sign * jump for jump in jumps for sign in (-1, 1)):
                if 0 <= level < count:
                    moved.append(point.copy())
                    moved[-1][axis] = (level + 0.5) / count
        return moved

    def polish(self, start: np.ndarray) -> np.ndarray:
        """Descend in the continuous variables."""
        from scipy.optimize import minimize

        scale = abs(self._unconstrained(self.space.at(start))) or 1.0
        if not self.smooth.any() or math.isinf(scale):
            return start

        def place(values: np.ndarray) -> np.ndarray:
            point = start.copy()
            point[self.smooth] = values
            return point

        def slack(values: np.ndarray) -> list[float]:
            design = self.space.at(place(values))
            # The margin keeps a solution on the boundary from landing just outside it.
            return [-g(design) / size - 1e-9 for g, size in self._sized]

        found = minimize(
            lambda values: min(self._unconstrained(self.space.at(place(values))) / scale, 1e6),
            start[self.smooth],
            method="SLSQP",
            bounds=[(0, 1)] * int(self.smooth.sum()),
            constraints=[{"type": "ineq", "fun": slack}] if self._sized else (),
            options={"ftol": 1e-12, "maxiter": 60},
        )
        return min(start, place(found.x), key=self.cost)

    def _unconstrained(self, design: Design) -> float:
        key = tuple(design.values())
        if key not in self._costs:
            try:
                self._costs[key] = required_cost(self.problem, design)
            except DesignFailed:
                self._costs[key] = math.inf
        return self._costs[key]
