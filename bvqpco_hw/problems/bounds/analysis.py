"""The paper's error analysis, as numbers for one design. See docs/explanation/bounds.md."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.bounds.carleman import analyse_carleman
from bvqpco_hw.problems.bounds.lemmas import analyse_ode
from bvqpco_hw.problems.carleman.problem import QuadraticOdeProblem
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.problems.ode import OdeProblem
from bvqpco_hw.problems.system import LinearSystem

EMPIRICAL = (
    "The VQLS estimate rests on an empirical assumption, not on a proof. Both estimates are "
    "orders of growth with their constants set to 1."
)


def error_bounds(
    problem: DesignProblem,
    design: Design,
    *,
    wanted_error: float = 0.01,
    reached_cost: float | None = None,
) -> dict[str, Any]:
    """Bound the conditioning and the errors at a design, as JSON data with null for infinity.

    `wanted_error` is a trace distance between unit vectors; `reached_cost` is a value of C_g.
    """
    if not 0 < wanted_error < 1:
        raise InputError(f"The wanted error must be between 0 and 1, but is {wanted_error}.")
    if reached_cost is not None and not 0 <= reached_cost <= 1:
        raise InputError(f"The reached cost must be from 0 to 1, but is {reached_cost}.")
    system = problem.system(design)
    smallest, norm = system.spectrum.smallest, system.spectrum.largest
    condition = norm / smallest if smallest else math.inf
    threshold = (wanted_error / condition) ** 2
    result: dict[str, Any] = {
        "design": dict(design),
        "unknowns": system.count,
        "qubits": system.qubits,
        "matrix_norm": norm,
        "condition_number": condition,
        "condition_is_exact": system.spectrum.exact,
        "ode": None,
        "carleman": None,
        "threshold": {
            "wanted_error": wanted_error,
            "global_cost": threshold,
            "local_cost": threshold / system.qubits,
            "as_printed": threshold / norm,
            "as_printed_is_safe": norm >= 1,
            "theorem": None,
        },
        "certified": None,
        "complexity": {
            "vqls": system.qubits**8.5 * condition * -math.log(wanted_error),
            "classical": _count_entries(system) * condition * -math.log(wanted_error),
            "classical_method": "conjugate gradients on the normal equations",
            "caveat": EMPIRICAL,
        },
    }
    if reached_cost is not None:
        result["certified"] = _certify(problem, system, condition, reached_cost)
    if isinstance(problem, OdeProblem):
        operator = problem.operator(design)
        result["ode"] = ode = analyse_ode(operator.toarray(), problem.stepping)
        if isinstance(problem, QuadraticOdeProblem):
            result["carleman"] = analyse_carleman(problem, design)
            if problem.driven:  # The lemmas need an operator that is constant in time.
                ode["condition_bounds"] = []
        result["threshold"]["theorem"] = _theorem_threshold(ode, wanted_error, system.qubits)
        work = operator.nnz if ode["scheme"] == "explicit" else problem.nodes**2
        result["complexity"]["classical"] = float(work * ode["steps"])
        result["complexity"]["classical_method"] = f"{problem.stepping.method} steps"
    return _without_infinities(result)


def _certify(
    problem: DesignProblem, system: LinearSystem, condition: float, cost: float
) -> dict[str, Any]:
    """Bound the state's error by kappa sqrt(C_g), and each output's through its adjoint.

    The shifted form leaves a residual of |r| sqrt(C_g / (1 - C_g)), and an output's error is the
    product of that residual with A^-T phi, which past 12 qubits is at most |phi| / sigma_min long.
    """
    trace_distance = min(1.0, condition * math.sqrt(cost))
    change = float((system.source - system.operator.apply(system.start)).norms()[0])
    residual = change * math.sqrt(cost / (1 - cost)) if cost < 1 else math.inf
    if system.small:
        adjoints = linalg.splu(sparse.csc_array(system.matrix)).solve(system.outputs.T, "T")
        lengths = np.linalg.norm(adjoints, axis=0)
    else:
        lengths = system.functionals.norms() * condition / system.spectrum.largest
    errors = [residual * length for length in lengths.tolist()]
    return {
        "reached_cost": cost,
        "trace_distance": trace_distance,
        "distance": 2 * math.sin(math.asin(trace_distance) / 2),
        "outputs": dict(zip(problem.output_names, errors, strict=True)),
    }


def _count_entries(system: LinearSystem) -> int:
    """Count A's entries; past 12 qubits, those of each of its terms."""
    if system.small:
        return int(system.matrix.nnz)
    return sum(math.prod(int(m.nnz) for m in own) for _, own in system.operator.terms)


def _theorem_threshold(ode: dict[str, Any], error: float, qubits: int) -> float | None:
    """Give the theorems' gamma, from the best bound on kappa whose assumption holds."""
    bounds = [lemma["bound"] for lemma in ode["condition_bounds"] if lemma["assumption_holds"]]
    condition = min(bounds, default=math.inf)
    if math.isinf(condition):
        return None
    matrix_norm = 2 + ode["dt"] * ode["operator_norm"]
    return error**2 / 8 * (2 - error**2 / 8) / (condition * condition * qubits * matrix_norm)


def _without_infinities(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_infinities(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_without_infinities(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
