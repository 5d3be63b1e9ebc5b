"""A quadratic problem's truncation and time-stepping errors, against SciPy's integration."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from bvqpco_hw.problems.carleman.monomials import Monomials, count_monomials
from bvqpco_hw.problems.carleman.problem import QuadraticOdeProblem
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.problems.model import DesignFailed

_ORDERS_SHOWN = 8
_INTEGRATION_ERROR = 1e-7
_BLOWN_UP = 1e9
"""A state this many times the inputs' scale has left every range of interest."""


def analyse_carleman(problem: QuadraticOdeProblem, design: Design) -> dict[str, Any]:
    """Give the convergence ratios, and errors in u over all levels relative to the true u.

    Truncation compares the monomials' equations, integrated finely, with the nonlinear one. Time
    stepping compares the linear system that the device solves with that fine integration.
    """
    norms, nodes = problem.norms(design), problem.linear.nodes
    stepped, cost = _stepped(problem, design)
    true = _nonlinear(problem, design)
    orders = sorted({*range(1, min(problem.order, _ORDERS_SHOWN)), problem.order})
    truncated = [_truncated(problem, design, order) for order in orders]

    def error(found: np.ndarray, wanted: np.ndarray) -> float:
        return float(np.linalg.norm(found - wanted)) / (float(np.linalg.norm(true)) or 1.0)

    return {
        "order": problem.order,
        "nodes": nodes,
        "monomials": problem.nodes,
        "convergence_ratio": norms.ratio,
        "convergence_ratio_at_end": norms.ratio_at_end,
        "expected_to_converge": bool(norms.ratio_at_end < 1),
        "truncation_error": error(truncated[-1], true),
        "truncation_by_order": [
            {"order": order, "error": error(history, true)}
            for order, history in zip(orders, truncated, strict=True)
        ],
        "time_stepping_error": error(stepped, truncated[-1]),
        "total_error": error(stepped, true),
        "costs": {
            "nonlinear": cost(true),
            "truncated": cost(truncated[-1]),
            "stepped": cost(stepped),
        },
    }


def warn_of_model_error(
    problem: QuadraticOdeProblem, design: Design, error_bar: float
) -> list[str]:
    """Say by how much truncation and time stepping move a cost, if by more than its error bar."""
    stepped, cost = _stepped(problem, design)
    solved, true = cost(stepped), cost(_nonlinear(problem, design))
    if math.isnan(true):
        return [
            "The nonlinear equations blow up before the last time at this design, or give no cost "
            "there, so this result describes only their linearisation."
        ]
    if not abs(solved - true) > max(error_bar, _INTEGRATION_ERROR * abs(true)):
        return []
    truncated = cost(_truncated(problem, design, problem.order))
    return [
        f"The model's own error, {abs(solved - true):.2g}, exceeds the error bar, {error_bar:.2g}, "
        f"which leaves it out: the nonlinear equations give a cost of {true:.5g}, by a classical "
        f"check. Carleman truncation at order {problem.order} adds {truncated - true:+.2g}, and "
        f"time stepping {solved - truncated:+.2g}. 'bvqpco bounds' shows what the order changes; "
        "a smaller dt or the trapezoidal scheme lowers the second."
    ]


def _stepped(
    problem: QuadraticOdeProblem, design: Design
) -> tuple[np.ndarray, Callable[[np.ndarray], float]]:
    """Give u at every level from the linear system, and the cost of any such history."""
    system, nodes = problem.system(design), problem.linear.nodes
    shape = problem.stepping.steps, problem.nodes
    weights = system.outputs[:, system.unknowns].reshape(-1, *shape)[..., :nodes]

    def cost(history: np.ndarray) -> float:
        if np.isfinite(history).all():
            with suppress(DesignFailed):
                return problem.cost(np.tensordot(weights, history), design)
        return math.nan

    return solve_classically(system)[system.unknowns].reshape(shape)[:, :nodes], cost


def _nonlinear(problem: QuadraticOdeProblem, design: Design) -> np.ndarray:
    linear, terms = problem.linear, problem.quadratic(design).tocoo()
    operator, (first, second) = linear.operator(design), np.divmod(terms.col, linear.nodes)

    def slope(time: float, state: np.ndarray) -> np.ndarray:
        products = np.bincount(terms.row, terms.data * state[first] * state[second], linear.nodes)
        return operator @ state + products + linear.source(time, design)

    return _integrate(problem, design, slope, linear.initial(design))


def _truncated(problem: QuadraticOdeProblem, design: Design, order: int) -> np.ndarray:
    """A lower order's equations are the leading block of a higher one's."""
    kept, scale = slice(count_monomials(problem.linear.nodes, order)), problem.scale(design)
    fixed, monomials = problem.operator(design)[kept, kept], Monomials(problem.linear.nodes, order)

    def driving(time: float) -> sparse.csr_array:
        return monomials.drive(problem.linear.source(time, design)[None] / scale)

    def operator(time: float, _: Any) -> sparse.csr_array:
        return fixed + driving(time)

    def slope(time: float, state: np.ndarray) -> np.ndarray:
        change = fixed @ state + problem.source(time, design)[kept]
        return change + driving(time) @ state if problem.driven else change

    return _integrate(problem, design, slope, problem.initial(design)[kept], jac=operator)


def _integrate(
    problem: QuadraticOdeProblem,
    design: Design,
    slope: Callable[[float, np.ndarray], np.ndarray],
    start: np.ndarray,
    **options: Any,
) -> np.ndarray:
    """The state u at every level, with NaN from where it blows up."""
    stepping, scale = problem.stepping, problem.scale(design)

    def blows_up(_: float, state: np.ndarray) -> float:
        return float(np.linalg.norm(state)) - _BLOWN_UP * scale

    blows_up.terminal = True  # type: ignore[attr-defined]
    times = stepping.dt * np.arange(stepping.steps)
    options |= {"rtol": 1e-8, "atol": 1e-10 * scale, "max_step": stepping.dt, "events": blows_up}
    found = solve_ivp(slope, (0, times[-1]), start, "Radau", times, **options)
    history = np.full((stepping.steps, problem.linear.nodes), np.nan)
    history[: len(found.t)] = np.reshape(found.y, (len(start), -1)).T[:, : problem.linear.nodes]
    return history
