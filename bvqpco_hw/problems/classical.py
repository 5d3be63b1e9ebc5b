"""The classical answers that results are checked against. Nothing in a campaign is fed by them."""

import itertools
import math
from functools import lru_cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bvqpco_hw.problems.design.limits import Limits
from bvqpco_hw.problems.design.space import Categorical, Constraint, Continuous, Design, DesignSpace
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.system import LinearSystem

_SAMPLES_PER_VARIABLE = 48
_POLISHED_STARTS = 6


def solve_classically(system: LinearSystem) -> np.ndarray:
    """Give the padded solution."""
    return linalg.splu(sparse.csc_array(system.matrix)).solve(system.rhs)


def classical_cost(problem: DesignProblem, design: Design) -> float:
    """Give the true cost of a design."""
    system = problem.system(design)
    return problem.cost(system.outputs @ solve_classically(system), design)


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
        return limits.excess(
            system.outputs[limits.columns] @ solve_classically(system), dict(items)
        )

    def excess(place: int, design: Design) -> float:
        return solve(tuple(design.items()))[place]

    true = [Constraint(text, partial(excess, place)) for place, text in enumerate(limits.texts)]
    return DesignSpace(space.variables, (*space.constraints, *true))


def classical_optimum(problem: DesignProblem, space: DesignSpace) -> tuple[Design, float]:
    """Find the best feasible design by local descents from the best of many Sobol points."""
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
        self.smooth = np.array([isinstance(v, Continuous) for v in space.variables])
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
        return tuple(itertools.compress(self.space.at(point).values(), ~self.smooth))

    def neighbours(self, point: np.ndarray) -> list[np.ndarray]:
        """Move one discrete variable: to each other choice, or by a power of four."""
        moved = []
        for axis, variable in enumerate(self.space.variables):
            if isinstance(variable, Continuous):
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
                self._costs[key] = classical_cost(self.problem, design)
            except DesignFailed:
                self._costs[key] = math.inf
        return self._costs[key]
