"""Design problems for du/dt = A(p) u + b(t, p), with all time steps in one linear system."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from bvqpco_hw._schema import Count, Positive, Section, validate
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import as_vector, check_size
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.problems.model import DesignProblem, Objective, separate, value_at, weigh

_MAX_EIGENVALUES = 256
_NEAR_POLE = 0.02
"""Within this share of the growth at which a step is singular, eight steps leave no digit."""

Scheme = Literal["implicit", "explicit", "trapezoidal"]


class Stepping(Section):
    """How time is discretised. `steps` counts time levels, the initial one included."""

    dt: Positive
    """The time step."""
    steps: Count = Field(ge=2)
    """The number of time levels, the initial one included."""
    scheme: Scheme = "implicit"
    """Implicit or explicit Euler, which take the source at the start of each step; or the
    trapezoidal rule, of second order, which takes it at the middle. An explicit step that is
    unstable is refused, and `bvqpco bounds` gives the stable one."""

    @property
    def method(self) -> str:
        """The scheme's full name."""
        return self.scheme if self.scheme == "trapezoidal" else f"{self.scheme} Euler"

    @property
    def duration(self) -> float:
        """The time of the last level."""
        return self.dt * (self.steps - 1)

    @property
    def source_times(self) -> list[float]:
        """When each step takes the source."""
        offset = 0.5 if self.scheme == "trapezoidal" else 0
        return [(step + offset) * self.dt for step in range(self.steps - 1)]

    @property
    def acted_on(self) -> sparse.sparray:
        """For the step that ends at each level, the levels that the operator acts on."""
        delay = sparse.eye_array(self.steps, k=-1)
        old, new = delay, delay @ delay.T
        return {"explicit": old, "implicit": new, "trapezoidal": (old + new) / 2}[self.scheme]


class OdeProblem(DesignProblem):
    """A design problem whose unknowns are an ODE's state at every time level.

    The equation is du/dt = A(p) u + b(t, p), and the reference is the initial state at every level.

    Args:
        operator: A(p), of shape (nodes, nodes), in any form that `DesignProblem` takes.
        initial: The state at time zero, of shape (nodes,), or a function of the design.
        dt: The time step.
        steps: The number of time levels, the initial one included.
        outputs: For each name, weights of shape (steps, nodes); or weights of the nodes alone,
            which read the last level.
        objective: As for `DesignProblem`.
        source: b, as a vector or a function of (t, design), taken at the start of each step.
        scheme: "implicit" or "explicit" Euler; or "trapezoidal", which is of second order and
            takes the source in the middle of each step.
        anchor: As for `DesignProblem`.
        nodes: The size of the state, needed only if `operator` and `initial` are both functions.
    """

    def __init__(
        self,
        *,
        operator: Any,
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
        self.stepping = validate(Stepping, {"dt": dt, "steps": steps, "scheme": scheme}, "The ODE")
        self._operator = operator if callable(operator) else separate(operator, "the operator")
        self._initial = initial
        self._source = source
        if not callable(operator):
            nodes = self._operator[0][1].shape[0]
        elif not callable(initial):
            nodes = np.size(initial)
        elif nodes is None:
            raise InputError("The ODE's size is unknown. Give it as nodes=.")
        self.nodes = int(nodes)
        self._shape = (self.stepping.steps, self.nodes)
        check_size(math.prod(self._shape), f"The grid of {self.nodes} nodes by {steps} steps")
        super().__init__(
            matrix=self._stack_at if callable(operator) else self._stack(self._operator),
            rhs=self._stack_sources,
            outputs={name: partial(self.weights, row) for name, row in dict(outputs).items()},
            objective=objective,
            reference=lambda design: np.tile(self.initial(design), self.stepping.steps),
            anchor=anchor,
            grid=dict(zip(("time", "node"), self._shape, strict=True)),
        )

    def operator(self, design: Design) -> sparse.csr_array:
        """Give A(p)."""
        parts = weigh(separate(value_at(self._operator, design), "the operator"), design)
        return sum(weight * part for weight, part in parts)

    def initial(self, design: Design) -> np.ndarray:
        """Give the state at time zero."""
        return as_vector(value_at(self._initial, design), "the initial state", self.nodes)

    def source(self, time: float, design: Design) -> np.ndarray:
        """Give b(t, p)."""
        if self._source is None:
            return np.zeros(self.nodes)
        source = self._source(time, design) if callable(self._source) else self._source
        return as_vector(source, "the source", self.nodes)

    def eigenvalues(self, design: Design) -> np.ndarray:
        """Give those of A(p), or none if that would take long."""
        if self.nodes > _MAX_EIGENVALUES:
            return np.zeros(0)
        return np.linalg.eigvals(self.operator(design).toarray())

    def _singular_cause(self, design: Design) -> str:
        pole = {"implicit": 1, "trapezoidal": 2}.get(self.stepping.scheme, math.nan)
        growth = self.stepping.dt * self.eigenvalues(design)
        if np.isclose(growth, pole, rtol=_NEAR_POLE).any():
            return (
                f"the {self.stepping.method} step has no solution, because "
                f"{self._name_growth(design, pole)}"
            )
        return (
            "the time steps are singular to working precision: the state grows too much over them, "
            "or the operator's rows differ too much in scale. Shorten the time or the step."
        )

    def _name_growth(self, design: Design, pole: float) -> str:
        rate = pole / self.stepping.dt
        return f"a mode grows at the rate {rate:.3g}, so that rate * dt = {pole}. Lower dt."

    def _stack_at(self, design: Design) -> list[tuple[Any, sparse.csr_array]]:
        return self._stack([(1.0, self.operator(design))])

    def _stack(self, parts: list[tuple[Any, Any]]) -> list[tuple[Any, sparse.csr_array]]:
        """Build (I - S) x I - dt T x A: S delays by one level, and T picks the level A acts on."""
        steps, acted_on = self.stepping.steps, self.stepping.acted_on
        delay = sparse.eye_array(steps, k=-1)
        difference = sparse.kron(
            sparse.eye_array(steps) - delay, sparse.eye_array(self.nodes), "csr"
        )

        def scale(weight: Any) -> Callable[[Design], float]:
            return lambda design: -self.stepping.dt * value_at(weight, design)

        stacked = [(scale(weight), sparse.kron(acted_on, part, "csr")) for weight, part in parts]
        return [(1.0, difference), *stacked]

    def _stack_sources(self, design: Design) -> np.ndarray:
        levels = np.zeros(self._shape)
        levels[0] = self.initial(design)
        if self._source is not None:
            times = self.stepping.source_times
            levels[1:] = [self.stepping.dt * self.source(time, design) for time in times]
        return levels

    def weights(self, output: Any, design: Design) -> np.ndarray:
        """Give an output's weights on every level, flattened."""
        weights = value_at(output, design)
        if (
            np.ndim(weights) == 2
            and min(np.shape(weights)) > 1
            and np.shape(weights) != self._shape
        ):
            raise InputError(
                f"Mismatched sizes: an output has the shape {np.shape(weights)}, "
                f"but (steps, nodes) is {self._shape}."
            )
        weights = as_vector(weights, "an output")
        if weights.size == self.nodes:
            return np.pad(weights, (math.prod(self._shape) - self.nodes, 0))
        return weights
