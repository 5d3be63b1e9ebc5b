"""The paper's heat shield: choose a coating's thickness l and diffusivity alpha."""

import operator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from bvqpco_hw._schema import Count, Number, Positive, Section
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import check_size
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.design.variables import Categorical
from bvqpco_hw.problems.kinds.inputs import Column, Inputs
from bvqpco_hw.problems.kinds.spelling import one_of
from bvqpco_hw.problems.ode import OdeProblem, Stepping


class Line(Section):
    """A temperature that falls in a straight line from the heated face to the back."""

    front: Number = 105.0
    """The temperature of the heated face."""
    back: Number = 50.0
    """The temperature of the back face."""


class HeatSettings(Stepping):
    """The paper's heat shield. [design] gives positive bounds for its thickness l and its
    diffusivity alpha."""

    kind: Literal["heat"]
    """Chooses these keys."""
    nodes: Count = Field(8, ge=2)
    """Grid points, so that `dx = l / (nodes - 1)`."""
    steps: Count = Field(4, ge=2)
    dt: Positive = 0.25
    conductivity: Positive = 1.0
    """The thermal conductivity k."""
    flux: Annotated[Any, one_of(number=Number, listed=list[Number], text=str, table=Column)] = 50.0
    """The heat flux q into the front face: a number, or a list or a file with `steps - 1` values.
    From a table of several columns it reads the one headed flux or q."""
    flux_term: Literal["physical", "paper"] = "physical"
    """The front node's source. "physical" is `alpha q / (k dx)`, as the paper derives it; "paper"
    drops alpha, as its later equations do."""
    initial: Annotated[
        Any, one_of(number=Number, listed=list[Number], text=str, table=Line, column=Column)
    ] = Line()
    """The temperature at time zero: a straight line, a number, or a list or a file with `nodes`
    values. From a table it reads the column headed initial or temperature. The paper gives none, so
    the default is a fit that puts the optimum where the paper reports it."""
    weights: list[Annotated[Number, Field(ge=0)]] = Field(
        [10.0, 1.0, 5.0], min_length=3, max_length=3
    )
    """The weights of the cost's three terms: `sum(T over all levels) / ((steps - 1) * initial T)`
    at the back face, `(l / lowest l - 1)^2` and `(alpha / highest alpha - 1)^2`."""

    def build(self, space: DesignSpace, inputs: Inputs) -> OdeProblem:
        """Discretise dT/dt = alpha T'' with a flux into the front face and an insulated back."""
        nodes, steps = self.nodes, self.steps
        check_size(nodes * steps, f"[problem]: the grid of {nodes} nodes by {steps} steps")
        thinnest, fastest = _worst_corner(space)
        self._check_stable(thinnest, fastest)
        flux, initial = self._read_flux(inputs), self._read_initial(inputs)
        back_face = np.zeros((steps, nodes))
        back_face[:, -1] = 1
        first_back_face = back_face * np.eye(steps, 1)

        def heat_front_face(time: float, design: dict[str, float]) -> np.ndarray:
            rate = flux[round(time / self.dt)] * (nodes - 1) / (self.conductivity * design["l"])
            return np.eye(1, nodes) * rate * (1 if self.flux_term == "paper" else design["alpha"])

        def objective(outputs: dict[str, float], design: dict[str, float]) -> float:
            costs = (
                outputs["back_face_sum"] / ((steps - 1) * initial[-1]),
                (design["l"] / thinnest - 1) ** 2,
                (design["alpha"] / fastest - 1) ** 2,
            )
            return sum(map(operator.mul, self.weights, costs))

        difference = sparse.eye_array(nodes - 1, nodes, k=1) - sparse.eye_array(nodes - 1, nodes)
        return OdeProblem(
            operator=[(lambda p: self._rate(p["l"], p["alpha"]), -difference.T @ difference)],
            initial=initial,
            source=heat_front_face,
            dt=self.dt,
            steps=steps,
            scheme=self.scheme,
            outputs={"back_face_sum": back_face},
            objective=objective,
            anchor=(first_back_face, initial[-1]),
        )

    def _rate(self, thickness: float, diffusivity: float) -> float:
        inverse_spacing = (self.nodes - 1) / thickness
        return diffusivity * inverse_spacing * inverse_spacing

    def _check_stable(self, thinnest: float, fastest: float) -> None:
        courant = self.dt * self._rate(thinnest, fastest)
        if self.scheme == "explicit" and courant > 0.5 * (1 + 1e-12):
            raise InputError(
                f"[problem]: the explicit scheme is unstable at l={thinnest:g}, alpha={fastest:g}, "
                f"where the CFL number alpha dt / dx^2 is {courant:.3g}, above 0.5. "
                f'Set dt below {0.4999 * self.dt / courant:.5g}, or use scheme = "implicit".'
            )

    def _read_flux(self, inputs: Inputs) -> np.ndarray:
        return _read_values(self.flux, inputs, self.steps - 1, "step taken", ("flux", "q"))

    def _read_initial(self, inputs: Inputs) -> np.ndarray:
        if isinstance(self.initial, Line):
            initial = np.linspace(self.initial.front, self.initial.back, self.nodes)
        else:
            names = ("initial", "temperature")
            initial = _read_values(self.initial, inputs, self.nodes, "node", names)
        if initial[-1] == 0:
            raise InputError(
                "[problem]: initial: the back-face temperature is zero, but it divides the cost. "
                "Use a scale on which it is not, such as kelvin."
            )
        return initial


def _read_values(
    entry: Any, inputs: Inputs, count: int, unit: str, names: tuple[str, ...]
) -> np.ndarray:
    if isinstance(entry, float):
        return np.full(count, entry)
    values = np.array(entry) if isinstance(entry, list) else inputs.vector(entry, likely=names)
    if values.size != count:
        raise InputError(
            f"[problem]: {names[0]} has {values.size} values, but needs {count}: one per {unit}."
        )
    return values


def _worst_corner(space: DesignSpace) -> tuple[float, float]:
    """Give the smallest thickness and the largest diffusivity."""
    ranges = {v.name: v for v in space.variables if not isinstance(v, Categorical)}
    if set(ranges) != {"l", "alpha"} or len(space.variables) != 2:
        found = ", ".join(variable.name for variable in space.variables)
        raise InputError(
            f"[design]: the heat problem needs bounds for exactly l and alpha, but has {found}."
        )
    for name, variable in ranges.items():
        if variable.low <= 0:
            raise InputError(f"[design] {name}: the bounds must be positive, not {variable.low}.")
    return ranges["l"].low, ranges["alpha"].high
