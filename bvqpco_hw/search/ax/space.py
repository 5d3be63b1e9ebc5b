"""A design space as Ax's parameters and linear constraints."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.core.parameter_constraint import ParameterConstraint

from bvqpco_hw.problems.design.equalities import Dependent
from bvqpco_hw.problems.design.space import (
    Categorical,
    Constraint,
    Continuous,
    Design,
    DesignSpace,
    Integer,
)
from bvqpco_hw.problems.design.variables import Variable
from bvqpco_hw.search.cube import Cube

# Ax refuses a range under 1.5e-5, and compares values to within 1.5e-7.
_NARROW = 1e-3
_PROBES = 64
_TYPES = {Continuous: float, Integer: int, Categorical: str}


def is_symbol(name: str) -> bool:
    """Tell whether Ax can read a name in an expression. SymPy takes `gamma` for its function."""
    try:
        return name.isidentifier() and [*ParameterConstraint(f"{name} <= 0").constraint_dict] == [
            name
        ]
    except Exception:
        return False


class AxSpace:
    """Variables keep their names and units; a very narrow one becomes NAME_fraction, in [0, 1].

    One that an equality decides is a derived parameter, or is left out if Ax cannot write it.
    """

    def __init__(self, space: DesignSpace) -> None:
        self._space = space
        self._narrow = {
            v.name: f"{v.name}_fraction"
            for v in space.free
            if isinstance(v, Continuous) and v.high - v.low < _NARROW
        }
        self._derived = [
            own
            for own in space.dependents
            if own.slopes and all(is_symbol(n) and n not in self._narrow for n, _ in own.slopes)
        ]
        self.parameters = [*map(self._describe, space.free), *map(_derive, self._derived)]
        written = [(constraint, self._write_linear(constraint)) for constraint in space.constraints]
        self.linear = [text for _, text in written if text]
        self._linear = [constraint for constraint, text in written if text]
        self.nonlinear = [constraint for constraint, text in written if text is None]
        """The constraints that Ax cannot take as a parameter's."""

    def holds(self, design: Design) -> bool:
        """Tell whether Ax takes a design from an earlier run. It may be out of bounds."""
        whole = (design[v.name] for v in self._space.free if isinstance(v, Integer))
        space = replace(self._space, constraints=tuple(self._linear))
        return space.feasible(design) and all(float(value).is_integer() for value in whole)

    def encode(self, design: Design) -> Design:
        """Give a design as Ax's parameters."""
        parameters: Design = {}
        for v in self._space.free:
            if v.name in self._narrow:
                parameters[self._narrow[v.name]] = Cube(DesignSpace((v,))).encode([design]).item()
            else:
                parameters[v.name] = _TYPES[type(v)](design[v.name])
        return parameters | {own.variable.name: own.value(design) for own in self._derived}

    def decode(self, parameters: Mapping[str, float | int | str]) -> Design:
        """Give the design for Ax's parameters, which rounding may have put just out of bounds."""
        design: Design = dict.fromkeys((v.name for v in self._space.variables), 0)
        for v in self._space.free:
            if v.name in self._narrow:
                design[v.name] = v.at(float(parameters[self._narrow[v.name]]))
            elif isinstance(v, Categorical):
                design[v.name] = parameters[v.name]
            else:
                design[v.name] = v.parse(np.clip(float(parameters[v.name]), v.low, v.high))
        return self._space.complete(design)

    def _describe(self, v: Variable) -> ChoiceParameterConfig | RangeParameterConfig:
        if isinstance(v, Categorical):
            return ChoiceParameterConfig(v.name, list(v.choices), "str", is_ordered=False)
        if isinstance(v, Integer):
            return RangeParameterConfig(v.name, (v.low, v.high), "int")
        if v.name in self._narrow:
            return RangeParameterConfig(self._narrow[v.name], (0.0, 1.0), "float")
        bounds = v.low, v.high
        return RangeParameterConfig(v.name, bounds, "float", scaling="log" if v.log else None)

    def _write_linear(self, constraint: Constraint) -> str | None:
        """Write a constraint for Ax if it is linear, in variables that Ax allows in one.

        The text is empty for a dependent variable's bound that no design reaches.
        """
        names = [
            v.name
            for v in self._space.free
            if isinstance(v, Integer)
            or (isinstance(v, Continuous) and not v.log and v.name not in self._narrow)
        ]
        # Rounded to the corners too, where a chain or a kink shows.
        inside = np.random.default_rng(0).random((2 * _PROBES, len(self._space.variables)))
        designs = [self._space.at(point) for point in np.vstack([inside, inside.round()])]
        values = np.array([constraint(design) for design in designs])
        table = np.array([[*(design[name] for name in names), 1] for design in designs], float)
        weights, size = np.linalg.lstsq(table, values)[0], np.ptp(values)
        if size and np.abs(table @ weights - values).max() > 1e-10 * size:
            return None
        most = np.maximum(weights * table.min(axis=0), weights * table.max(axis=0)).sum()
        implied = any(own.text == constraint.text for own in self._space.dependents)
        if not size or (implied and most <= 1e-10 * size):
            return ""
        # In units of its range, so that Ax's tolerance admits a design on the boundary.
        *slopes, offset = (weights / size).tolist()
        sways = np.abs(slopes) * np.ptp(table[:, :-1], axis=0)
        terms = {n: w for n, w, sway in zip(names, slopes, sways, strict=True) if sway > 1e-10}
        text = " + ".join(f"{w!r} * {name}" for name, w in terms.items()) + f" <= {-offset!r}"
        return text if all(map(is_symbol, terms)) else None


def _derive(dependent: Dependent) -> DerivedParameterConfig:
    terms = [*(f"{slope!r} * {name}" for name, slope in dependent.slopes), repr(dependent.offset)]
    return DerivedParameterConfig(dependent.variable.name, " + ".join(terms), "float")
