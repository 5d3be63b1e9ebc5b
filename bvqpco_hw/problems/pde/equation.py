"""The terms of du/dt = div(k grad u) - v . grad u - c u + f on a box, as expressions."""

from collections.abc import Mapping
from dataclasses import dataclass

from bvqpco_hw.problems.ode import Stepping
from bvqpco_hw.problems.pde.separation import Expression

TIME = "time"


@dataclass(frozen=True)
class End:
    """One end of an axis, where either u = value, or k du/dn = flux + transfer (value - u)."""

    value: Expression | None = None
    """u at the end, or with `transfer` that of the surroundings."""
    flux: Expression | None = None
    transfer: Expression | None = None


@dataclass(frozen=True)
class Axis:
    """One direction of the box, from 0 to its length."""

    length: Expression
    cells: int
    ends: tuple[End, ...]
    """The low end and the high one; none if the axis is periodic."""
    diffusivity: Expression
    velocity: Expression | None


@dataclass(frozen=True)
class Equation:
    """A steady equation, or with `stepping` and `initial` one in time."""

    axes: Mapping[str, Axis]
    decay: Expression
    source: Expression
    outputs: Mapping[str, Expression | Mapping[str, Expression]]
    """For each name, a weight to integrate u with, or the coordinates of a point."""
    stepping: Stepping | None = None
    initial: Expression | None = None

    @property
    def shape(self) -> dict[str, int]:
        """The number of unknowns along each axis, time first."""
        levels = {TIME: self.stepping.steps} if self.stepping else {}
        return levels | {name: axis.cells for name, axis in self.axes.items()}
