"""The design problem of a PDE, and what to tell its author in the PDE's own terms."""

import math
from contextlib import suppress

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import MAX_QUBITS, MAX_UNKNOWNS
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe
from bvqpco_hw.problems.kronecker import KroneckerProblem
from bvqpco_hw.problems.model import Objective
from bvqpco_hw.problems.padding import Sums
from bvqpco_hw.problems.pde.equation import TIME, Equation
from bvqpco_hw.problems.pde.fields import Inseparable
from bvqpco_hw.problems.pde.volumes import Volumes
from bvqpco_hw.problems.spectrum import Spectrum
from bvqpco_hw.problems.stability import telling_designs

_HIGHEST_PECLET = 2.0
"""Past this, central differences give a neighbour a negative weight."""
_PECLET_POINTS = 4096


class PdeProblem(KroneckerProblem):
    """du/dt = div(k grad u) - v . grad u - c u + f, by finite volumes on a box."""

    def __init__(self, equation: Equation, objective: Objective) -> None:
        self.equation, self.stepping = equation, equation.stepping
        outputs = dict.fromkeys(equation.outputs, ())
        super().__init__(
            axes=equation.shape, matrix=(), rhs=(), outputs=outputs, objective=objective
        )

    def coordinates(self, design: Design) -> dict[str, np.ndarray]:
        """Give the times of the levels, and the centres of the cells along each axis."""
        times = {TIME: self.stepping.dt * np.arange(self.stepping.steps)} if self.stepping else {}
        return times | Volumes(self.equation, design, fused=False).centres

    def eigenvalues(self, design: Design) -> np.ndarray:
        """Give a bound on the fastest rate of decay, as an eigenvalue of du/dt's operator."""
        try:
            spatial = Volumes(self.equation, design, fused=False).spatial_operator()
        except Inseparable as cause:
            spatial = self._fuse(design, cause).spatial_operator()
            return np.array([-Spectrum(spatial).norm_bound])
        return np.array([-Spectrum(spatial).field_of_values[1]])

    def notices(self, space: DesignSpace) -> list[str]:
        """Warn of cells too coarse for the velocity, at a corner or a sampled design."""
        moving = [name for name, axis in self.equation.axes.items() if axis.velocity]
        designs, warnings = telling_designs(space) if moving else [], []
        for name in moving:
            found = []
            for design in designs:
                with suppress(InputError):  # Such a design fails its own trial.
                    found.append((self._peclet(name, design), describe(design)))
            worst, where = max(found, default=(0.0, ""))
            if worst > _HIGHEST_PECLET * (1 + 1e-9):
                cells = self.axes[name] * worst / _HIGHEST_PECLET
                fix = "the diffusivity"
                if cells < math.inf:
                    fix += f", or use at least {math.ceil(cells - 1e-6)} cells"
                warnings.append(
                    f"The cells along '{name}' are too coarse for the velocity: at {where} the "
                    f"cell Peclet number |velocity| * width / diffusivity reaches {worst:.3g}, and "
                    f"above {_HIGHEST_PECLET:g} the solution oscillates. Raise {fix}."
                )
        return warnings

    def _peclet(self, name: str, design: Design) -> float:
        axis, coordinates = self.equation.axes[name], self.coordinates(design)
        assert axis.velocity
        used = axis.velocity.uses | axis.diffusivity.uses
        most = int(_PECLET_POINTS ** (1 / max(len(used), 1)))
        picked = {
            key: own[np.linspace(0, own.size - 1, min(most, own.size), dtype=int)]
            for key, own in coordinates.items()
        }
        at = dict(zip(picked, np.ix_(*picked.values()), strict=True))
        carried = abs(axis.velocity.values(design, at)) * axis.length.number(design) / axis.cells
        with np.errstate(divide="ignore"):
            return float(
                np.max(carried / np.where(carried, axis.diffusivity.values(design, at), 1))
            )

    def _sums(self, design: Design) -> Sums:
        def sums(own: Volumes) -> Sums:
            return Sums(own.operator(), own.source(), own.functionals(), own.start())

        try:
            return sums(Volumes(self.equation, design, fused=False))
        except Inseparable as cause:
            return sums(self._fuse(design, cause))

    def _fuse(self, design: Design, cause: Inseparable) -> Volumes:
        if (count := math.prod(self.axes.values())) > MAX_UNKNOWNS:
            raise InputError(
                f"{cause.subject} {cause}. Only a grid of at most {MAX_UNKNOWNS} unknowns "
                f"({MAX_QUBITS} qubits) takes any expression, and this one has {count}. Write it "
                "with products such as exp(-x**2 - y**2) or sin(x) * (1 + y), or use fewer cells."
            )
        return Volumes(self.equation, design, fused=True)

    def _singular_cause(self, design: Design) -> str:
        if self.stepping:
            return (
                "a time step has no unique solution, since u grows at a rate of about 1 / dt. "
                "Lower dt, or check the sign of the decay."
            )
        ends = [end for axis in self.equation.axes.values() for end in axis.ends]
        if all(end.flux for end in ends):
            return (
                "the steady problem is singular: with only flux or periodic ends and no decay, "
                "nothing sets the level of u. Give an end a value or a transfer, add a decay, or "
                "step in time."
            )
        return (
            "the steady problem is singular: part of the box is tied to no end's value and has no "
            "decay. Look for a diffusivity or a transfer that is zero, or a negative decay."
        )
