"""Design problems for du/dt = F1(p) u + F2(p) (u x u) + b(t, p)."""

import contextlib
import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw._schema import Count, Section, validate
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_QUBITS, MAX_UNKNOWNS, as_real, as_vector
from bvqpco_hw.problems.carleman.convergence import Norms, logarithmic_norm, memory, quadratic_norm
from bvqpco_hw.problems.carleman.monomials import Monomials, count_monomials
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe
from bvqpco_hw.problems.model import (
    DesignFailed,
    Objective,
    run_user_code,
    separate,
    value_at,
    weigh,
)
from bvqpco_hw.problems.ode import OdeProblem
from bvqpco_hw.problems.stability import telling_designs

DEFAULT_ORDER = 2
_HEADROOM = 2.0
"""Each degree's block is about this many times shorter than the last, so that the state itself
holds most of the amplitude. More would worsen the conditioning."""


class _Truncation(Section):
    order: Count


class QuadraticOdeProblem(OdeProblem):
    """An ODE with a quadratic term, solved as a linear one in the monomials of its state.

    The equation is du/dt = A(p) u + F2(p) kron(u, u) + b(t, p). The other arguments are
    `OdeProblem`'s. Outputs and the anchor weigh u alone.

    Args:
        quadratic: F2, of shape (nodes, nodes^2), which acts on `np.kron(u, u)`. Like `operator`,
            it is fixed, a function of the design, or a list of (coefficient, matrix) pairs.
        order: The highest degree of monomial that is kept. 1 drops the quadratic term.
    """

    def __init__(
        self,
        *,
        operator: Any,
        quadratic: Any,
        order: int = DEFAULT_ORDER,
        initial: Any,
        dt: float,
        steps: int,
        outputs: Mapping[str, Any],
        objective: Objective,
        source: Any = None,
        scheme: str = "implicit",
        anchor: tuple[Any, Any] | None = None,
        nodes: int | None = None,
    ) -> None:
        self.order = validate(_Truncation, {"order": order}, "The ODE").order
        shared: dict[str, Any] = {
            "dt": dt,
            "steps": steps,
            "scheme": scheme,
            "objective": objective,
        }
        self.linear = linear = OdeProblem(
            operator=operator,
            initial=initial,
            outputs=outputs,
            source=source,
            nodes=nodes,
            **shared,
        )
        _check_order(linear.nodes, linear.stepping.steps, self.order)
        self._quadratic = quadratic if callable(quadratic) else self._separate(quadratic)
        self.monomials = Monomials(linear.nodes, self.order)
        # A source multiplies the lower monomials, so it enters the matrix, level by level.
        self.driven = source is not None and self.order > 1
        lifted: Any = lambda design: self._lift(linear.operator(design), self.quadratic(design))  # noqa: E731
        if not (callable(operator) or callable(quadratic) or self.driven):
            lifted = self._lift(operator, self._quadratic)
        super().__init__(
            operator=lifted,
            initial=lambda design: self.monomials.of(linear.initial(design), self.scale(design)),
            source=None if source is None else lambda t, p: self._widen(linear.source(t, p)),
            outputs={name: partial(self._history, row) for name, row in dict(outputs).items()},
            anchor=anchor and (partial(self._history, anchor[0]), anchor[1]),
            nodes=self.monomials.size,
            **shared,
        )
        self.grid = {"time": linear.stepping.steps, "monomial": self.nodes}

    def quadratic(self, design: Design) -> sparse.csr_array:
        """Give F2(p)."""
        parts = weigh(self._separate(value_at(self._quadratic, design)), design)
        return sum(weight * part for weight, part in parts)

    def scale(self, design: Design) -> float:
        """Give the unit of the higher monomials, from how large the inputs can make the state."""
        reach = self._source_norm(design) if self.driven else 0.0
        if reach:
            growth = min(logarithmic_norm(self.linear.operator(design)), 0)
            reach *= memory(growth, self.linear.stepping.duration)
        return _HEADROOM * max(float(np.linalg.norm(self.linear.initial(design))), reach) or 1.0

    def eigenvalues(self, design: Design) -> np.ndarray:
        """Give those of the monomials' operator, which are sums of F1's."""
        own = self.linear.eigenvalues(design)
        return self.monomials.sums(own) if own.size else own

    def norms(self, design: Design) -> Norms:
        """Measure the terms that decide convergence."""
        return Norms(
            growth=logarithmic_norm(self.linear.operator(design)),
            quadratic=quadratic_norm(self.quadratic(design)),
            initial=float(np.linalg.norm(self.linear.initial(design))),
            source=self._source_norm(design),
            duration=self.stepping.duration,
        )

    def notices(self, space: DesignSpace) -> list[str]:
        """Warn if the expansion is not expected to converge at a corner or a sampled design."""
        ratios = []
        for design in telling_designs(space)[: max(4096 // self.linear.nodes, 2)]:
            with contextlib.suppress(DesignFailed):
                norms = run_user_code(partial(self.norms, design), DesignFailed)
                ratios.append((norms.ratio_at_end, describe(design)))
        worst, where = max(ratios, default=(0.0, ""))
        if worst < 1:
            return []
        return [
            f"The Carleman expansion is not expected to converge at {where}: its convergence ratio "
            f"at the final time is {worst:.3g}, and should be below 1. A higher order may not "
            "help. 'bvqpco bounds' shows the truncation error; a smaller state, a shorter time or "
            "more damping lowers the ratio."
        ]

    def _name_growth(self, design: Design, pole: float) -> str:
        rate = float(self.linear.eigenvalues(design).real.max())
        degree = min(math.ceil(0.98 * pole / (rate * self.stepping.dt)), self.order)
        if degree == 1:
            return super()._name_growth(design, pole)
        return (
            f"the Carleman monomials of degree {degree} grow up to {degree} times as fast as u, "
            f"whose rate is {rate:.3g}, and order * rate * dt must stay below {pole}: here it is "
            f"{self.order * rate * self.stepping.dt:.3g}. Lower dt or the order."
        )

    def _separate(self, quadratic: Any) -> list[tuple[Any, sparse.csr_array]]:
        match quadratic:
            case [[_, first], *_] if not np.isscalar(first):
                return [(weight, self._checked(part)) for weight, part in quadratic]
        return [(1.0, self._checked(quadratic))]

    def _checked(self, part: Any) -> sparse.csr_array:
        what, nodes = "the quadratic term", self.linear.nodes
        values = part if sparse.issparse(part) else np.atleast_2d(as_real(part, what))
        if values.shape != (nodes, nodes**2):
            raise InputError(
                f"Mismatched sizes: {what} has the shape {values.shape}, but must be "
                f"({nodes}, {nodes**2}) to act on kron(u, u) for {nodes} nodes."
            )
        entries = sparse.coo_array(values)
        return sparse.csr_array((as_real(entries.data, what), entries.coords), entries.shape)

    def _lift(self, operator: Any, quadratic: Any) -> list[tuple[Any, sparse.csr_array]]:
        def scaled(weight: Any, design: Design) -> float:
            return value_at(weight, design) * self.scale(design)

        lift = self.monomials.lift
        parts = [(weight, lift(part, 1)) for weight, part in separate(operator, "the operator")]
        if self.order > 1:
            parts += [(partial(scaled, w), lift(part, 2)) for w, part in self._separate(quadratic)]
        return parts

    def _stack_at(self, design: Design) -> list[tuple[Any, sparse.csr_array]]:
        parts = super()._stack_at(design)
        if not self.driven:
            return parts
        sources = np.pad(self._sources(design), ((1, 0), (0, 0))) / self.scale(design)
        acted_on = sparse.kron(self.stepping.acted_on, sparse.eye_array(self.nodes), "csr")
        return [*parts, (-self.stepping.dt, self.monomials.drive(sources) @ acted_on)]

    def _sources(self, design: Design) -> np.ndarray:
        return np.array([self.linear.source(t, design) for t in self.linear.stepping.source_times])

    def _source_norm(self, design: Design) -> float:
        return float(np.linalg.norm(self._sources(design), axis=1).max())

    def _history(self, output: Any, design: Design) -> np.ndarray:
        shape = self.stepping.steps, self.linear.nodes
        weights = as_vector(self.linear.weights(output, design), "an output", shape[0] * shape[1])
        return self._widen(weights.reshape(shape)).ravel()

    def _widen(self, values: np.ndarray) -> np.ndarray:
        """Give the higher monomials zeros."""
        wide = np.zeros((*values.shape[:-1], self.monomials.size))
        wide[..., : self.linear.nodes] = values
        return wide


def _check_order(nodes: int, steps: int, order: int) -> None:
    highest = 1
    while highest < order and steps * count_monomials(nodes, highest + 1) <= MAX_UNKNOWNS:
        highest += 1
    if highest < order:
        raise InputError(
            f"Order {order} is too large: with {nodes} nodes and {steps} steps, the highest that "
            f"fits the limit of {MAX_QUBITS} qubits ({MAX_UNKNOWNS} unknowns) is {highest}. "
            "Lower the order, the nodes or the steps."
        )
