"""Problems given as a PDE on a box, with expressions for its coefficients."""

import keyword
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bvqpco_hw._schema import Count, Number, Positive, Section, suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.kinds.from_files import Assembler
from bvqpco_hw.problems.kinds.inputs import Inputs
from bvqpco_hw.problems.kinds.spelling import one_of
from bvqpco_hw.problems.ode import Scheme, Stepping
from bvqpco_hw.problems.pde.equation import TIME, Axis, End, Equation
from bvqpco_hw.problems.pde.problem import PdeProblem
from bvqpco_hw.problems.pde.separation import Expression

MAX_AXES = 6

Value = Annotated[Any, one_of(number=Number, text=str)]
"""A number, or an expression."""


class EndSettings(Section):
    """The condition at one end of an axis: exactly one of `value`, `flux` and `transfer`. Its
    expressions may use the other axes and time."""

    value: Value | None = None
    """The value of u at this end."""
    flux: Value | None = None
    """The diffusive flux into the box, per unit area. 0 is an insulated end, or an outlet."""
    transfer: Value | None = None
    """A heat-transfer coefficient h, which makes the flux into the box `h * (ambient - u)`."""
    ambient: Value | None = None
    """The value of u in the surroundings, with `transfer`. By default 0."""

    @model_validator(mode="after")
    def _need_one_condition(self) -> Self:
        if sum(given is not None for given in (self.value, self.flux, self.transfer)) != 1:
            raise ValueError("give exactly one of 'value', 'flux' and 'transfer'.")
        if self.ambient is not None and self.transfer is None:
            raise ValueError("'ambient' belongs to 'transfer'. Remove it.")
        return self


class AxisSettings(Section):
    """One axis of the box, which runs from 0 to its length."""

    length: Value = 1.0
    """A number, or an expression of the design."""
    cells: Count = Field(ge=2)
    """How many cells of equal width, at most 4,096. They take log2(cells) qubits, rounded up."""
    low: EndSettings | None = None
    """The condition at 0. By default u is 0 there."""
    high: EndSettings | None = None
    """The condition at the length. By default u is 0 there."""
    periodic: bool = False
    """Whether the two ends are joined."""

    @model_validator(mode="after")
    def _refuse_periodic_ends(self) -> Self:
        if self.periodic and (self.low or self.high):
            raise ValueError("a periodic axis has no ends. Remove 'low' and 'high', or 'periodic'.")
        return self


class OutputSettings(Section):
    """One output, with either `weight` or `at`. In time it is read at the last level."""

    weight: Value | None = None
    """The output is the integral of `weight * u` over the box."""
    at: dict[str, Value] | None = None
    """The output is u at this point, interpolated linearly. It has a coordinate for each axis."""

    @model_validator(mode="after")
    def _need_one_kind(self) -> Self:
        if (self.weight is None) == (self.at is None):
            raise ValueError("give either 'weight' or 'at'.")
        return self


class PdeSettings(Section):
    """The equation `du/dt = div(k grad u) - v . grad u - c u + f` on a box, by cell-centred finite
    volumes. Coefficients are numbers, or expressions of the design, the axes and `time`."""

    kind: Literal["pde"]
    """Chooses these keys."""
    axes: dict[str, AxisSettings]
    """One to six named axes, the slowest first."""
    diffusivity: Annotated[Any, one_of(number=Number, text=str, by_name=dict[str, Value])] = 1.0
    """The diffusivity k, or a table with one for each axis."""
    velocity: dict[str, Value] = Field(default_factory=dict)
    """The velocity v, by axis. It is 0 along an axis that is not named."""
    decay: Value = 0.0
    """The rate of decay c."""
    source: Value = 0.0
    """The source f, per unit volume."""
    dt: Positive | None = None
    """The time step. Without `dt`, `steps` and `initial` the equation is steady."""
    steps: Annotated[Count, Field(ge=2)] | None = None
    """The number of time levels, the initial one included."""
    initial: Value | None = None
    """The value of u at time zero."""
    scheme: Scheme = "implicit"
    """Euler's steps take `time` at their start. The trapezoidal rule, of second order, takes it at
    their middle."""
    outputs: dict[str, OutputSettings] = Field(min_length=1)
    """The named outputs."""
    objective: str
    """The cost, as an expression of the outputs, the design and the constants. With
    `search.objectives` it may be left out, and is then the first of those."""
    constants: dict[str, Number] = Field(default_factory=dict)
    """Named numbers for the expressions."""

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        missing = [key for key in ("dt", "steps", "initial") if getattr(self, key) is None]
        if missing and (len(missing) < 3 or self.scheme != "implicit"):
            raise ValueError(
                f"an equation in time needs dt, steps and initial, but '{missing[0]}' is missing. "
                "Add it; or for a steady equation, remove them all and 'scheme'."
            )
        return self

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        if not 1 <= len(self.axes) <= MAX_AXES:
            raise ValueError(f"a box has 1 to {MAX_AXES} axes, but 'axes' has {len(self.axes)}.")
        for name in self.axes:
            if name == TIME or not name.isidentifier() or keyword.iskeyword(name):
                raise ValueError(f"an axis cannot be called '{name}'. Use a name such as x.")
        tables = {"velocity": self.velocity, "diffusivity": self.diffusivity}
        tables |= {f"outputs.{name}.at": output.at for name, output in self.outputs.items()}
        for key, table in tables.items():
            if not isinstance(table, Mapping):
                continue
            if unknown := [name for name in table if name not in self.axes]:
                raise ValueError(
                    f"{key}: '{unknown[0]}' is not an axis. {suggest(unknown[0], self.axes)}"
                )
            if key != "velocity" and (missing := [name for name in self.axes if name not in table]):
                raise ValueError(f"{key} has nothing for the axis '{missing[0]}'. Add it.")
        return self

    def build(self, space: DesignSpace, inputs: Inputs) -> PdeProblem:
        """Parse the expressions."""
        assembler = Assembler(space, inputs, self.constants)
        coordinates = [*self.axes, *[TIME] * (self.dt is not None)]
        assembler.check_names(*coordinates)
        objective = assembler.formula(self.objective, *self.outputs)
        number = partial(Expression, variables=space.variables, constants=self.constants)
        field = partial(number, coordinates=coordinates)

        def end(key: str, given: EndSettings | None) -> End:
            given = given or EndSettings(value=0.0)
            if given.flux is not None:
                return End(flux=field(f"{key}.flux", given.flux))
            if given.transfer is None:
                return End(field(f"{key}.value", given.value))
            ambient = field(f"{key}.ambient", given.ambient or 0.0)
            return End(ambient, transfer=field(f"{key}.transfer", given.transfer))

        def axis(name: str, given: AxisSettings) -> Axis:
            sides = () if given.periodic else ("low", "high")
            by_axis, velocity = isinstance(self.diffusivity, Mapping), self.velocity.get(name)
            return Axis(
                length=number(f"axes.{name}.length", given.length),
                cells=given.cells,
                ends=tuple(end(f"axes.{name}.{side}", getattr(given, side)) for side in sides),
                diffusivity=field(
                    "diffusivity", self.diffusivity[name] if by_axis else self.diffusivity
                ),
                velocity=field(f"velocity.{name}", velocity) if velocity else None,
            )

        outputs: dict[str, Any] = {
            name: field(f"outputs.{name}.weight", own.weight)
            if own.at is None
            else {key: number(f"outputs.{name}.at.{key}", at) for key, at in own.at.items()}
            for name, own in self.outputs.items()
        }
        equation = Equation(
            axes={name: axis(name, given) for name, given in self.axes.items()},
            decay=field("decay", self.decay),
            source=field("source", self.source),
            outputs=outputs,
            stepping=Stepping(dt=self.dt, steps=self.steps, scheme=self.scheme)
            if self.dt and self.steps
            else None,
            initial=None if self.initial is None else field("initial", self.initial),
        )
        try:
            return PdeProblem(equation, lambda outputs, design: objective({**outputs, **design}))
        except InputError as error:
            raise InputError(f"[problem]: {error}") from None
