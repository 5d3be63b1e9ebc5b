"""Problems given wholly by files, with coefficients that are expressions of the design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from bvqpco_hw._schema import Count, Number, Section
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import as_real
from bvqpco_hw.problems.carleman.problem import DEFAULT_ORDER, QuadraticOdeProblem
from bvqpco_hw.problems.design.expressions import Formula, parse_formula
from bvqpco_hw.problems.design.space import DesignSpace
from bvqpco_hw.problems.kinds.inputs import Column, Inputs
from bvqpco_hw.problems.kinds.spelling import one_of
from bvqpco_hw.problems.model import DesignProblem
from bvqpco_hw.problems.ode import OdeProblem, Stepping


class Term(Section):
    """A coefficient times a matrix or a vector. A list of terms is their sum, and a file's name or
    a list of numbers alone is one term."""

    file: str | None = None
    """A table or a matrix file, relative to the campaign file."""
    column: str | None = None
    """For a vector, the heading of its column in `file`."""
    values: list[Any] | None = None
    """The numbers themselves, in place of `file`; for a matrix, a list of rows."""
    coefficient: Annotated[Any, one_of(number=Number, text=str)] = 1.0
    """A number, or an expression of the design and the constants."""

    @model_validator(mode="after")
    def _need_one_origin(self) -> Self:
        if (self.file is None) == (self.values is None) or (self.column and not self.file):
            raise ValueError("give either 'file', with 'column' if you like, or 'values'.")
        return self


def _list_terms(entry: Any) -> Any:
    if not isinstance(entry, list | tuple):
        entry = [entry]
    elif not any(isinstance(item, str | Mapping) for item in entry):
        entry = [{"values": entry}]
    if not all(isinstance(item, str | Mapping) for item in entry):
        raise ValueError("give a file name, a list of numbers, or a list of terms.")
    return [{"file": item} if isinstance(item, str) else item for item in entry]


_Written = str | Term | list[str | Term] | list[Number | list]
Sum = Annotated[list[Term], BeforeValidator(_list_terms, json_schema_input_type=_Written)]


@dataclass(frozen=True)
class Assembler:
    """Turns sums of terms into the functions that a DesignProblem takes."""

    space: DesignSpace
    inputs: Inputs
    constants: dict[str, float]

    def check_names(self, *extra: str) -> None:
        """Refuse a name that two of the design variables, the constants and `extra` share."""
        names = [*(variable.name for variable in self.space.variables), *self.constants, *extra]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"[problem]: the name '{twice[0]}' has two meanings. Rename one.")

    def formula(self, text: str | float, *extra: str) -> Formula:
        """Parse an expression of the design, the constants and the `extra` names."""
        self.check_names(*extra)
        formula = parse_formula(str(text), self.space.variables, [*self.constants, *extra])
        return lambda values: formula({**values, **self.constants})

    def parts(self, terms: list[Term], *, square: bool = True) -> list[tuple[Formula, Any]]:
        """Give a sum of matrices as (coefficient, matrix) pairs."""
        if any(term.column for term in terms):
            raise InputError("[problem]: a matrix is a whole file. Remove 'column'.")
        read = self.inputs.matrix if square else self.inputs.array
        matrices = [read(term.file) if term.file else term.values for term in terms]
        return [(self.formula(t.coefficient), m) for t, m in zip(terms, matrices, strict=True)]

    def vector(
        self, terms: list[Term], key: str, *extra: str, any_shape: bool = False
    ) -> Callable[[Any], np.ndarray]:
        """Give a sum of vectors as a function of the design and the `extra` names."""
        arrays = [self._read(term, key, any_shape) for term in terms]
        if len({array.shape for array in arrays}) > 1:
            shapes = ", ".join(str(array.shape) for array in arrays)
            raise InputError(f"Mismatched sizes: the terms of '{key}' have the shapes {shapes}.")
        weights = [self.formula(term.coefficient, *extra) for term in terms]
        return lambda values: np.tensordot([weight(values) for weight in weights], arrays, 1)

    def _read(self, term: Term, key: str, any_shape: bool) -> np.ndarray:
        if not term.file:
            return as_real(term.values, f"[problem]: '{key}'")
        entry = Column(file=term.file, column=term.column) if term.column else term.file
        if any_shape:
            return self.inputs.array(entry).squeeze()
        return self.inputs.vector(entry, likely=(key.lower(),))


class _Measured(Section):
    outputs: dict[str, Sum] = Field(min_length=1)
    """The weights of each named output, which is a weighted sum of u. An ODE's have the shape
    (steps, nodes); or are of the nodes alone, and read the last level."""
    objective: str
    """The cost, as an expression of the outputs, the design and the constants. With
    `search.objectives` it may be left out, and is then the first of those."""
    constants: dict[str, Number] = Field(default_factory=dict)
    """Named numbers for the expressions."""

    def _goal(self, assembler: Assembler, *, any_shape: bool) -> dict[str, Any]:
        objective = assembler.formula(self.objective, *self.outputs)
        return {
            "outputs": {
                name: assembler.vector(terms, name, any_shape=any_shape)
                for name, terms in self.outputs.items()
            },
            "objective": lambda outputs, design: objective({**outputs, **design}),
        }


class LinearSettings(_Measured):
    """A linear system `A(p) u = b(p)` from files, with up to 4,096 unknowns."""

    kind: Literal["linear"]
    """Chooses these keys."""
    matrix: Sum
    """The square matrix A."""
    rhs: Sum
    """The vector b."""
    reference: Sum | None = None
    """A guess at u. The device solves for the difference, so a good guess cuts the error."""
    grid: dict[str, Count] | None = None
    """The length of each named axis of u, the slowest first, as `{ y = 4, x = 3 }`. Padding then
    keeps the axes apart where that costs no qubit, which needs fewer circuits."""

    def build(self, space: DesignSpace, inputs: Inputs) -> DesignProblem:
        """Read the files and parse the expressions."""
        assembler = Assembler(space, inputs, self.constants)
        return DesignProblem(
            matrix=assembler.parts(self.matrix),
            rhs=assembler.vector(self.rhs, "rhs"),
            reference=self.reference and assembler.vector(self.reference, "reference"),
            grid=self.grid,
            **self._goal(assembler, any_shape=False),
        )


class OdeSettings(_Measured, Stepping):
    """A system `du/dt = A(p) u + F2(p) kron(u, u) + b(t, p)` from files. Its unknowns are the state
    at every time level."""

    kind: Literal["ode"]
    """Chooses these keys."""
    operator: Sum
    """The square matrix A."""
    initial: Sum
    """The state at time zero."""
    source: Sum | None = None
    """The vector b, whose coefficients may use `time`."""
    quadratic: Annotated[Sum, Field(min_length=1)] | None = None
    """F2, with n rows and n^2 columns. Column `j n + k`, counted from 0, multiplies `u_j u_k`."""
    order: Count | None = None
    """With `quadratic`, the highest degree that Carleman linearization keeps; by default 2. 1 drops
    the quadratic term."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.order is not None and self.quadratic is None:
            raise ValueError("'order' belongs to a quadratic term. Add 'quadratic', or remove it.")
        return self

    @model_serializer(mode="wrap")
    def _omit_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Keep a linear problem's stored form, by which its run folder is recognised."""
        unused = () if self.quadratic else ("quadratic", "order")
        return {key: value for key, value in dump(self).items() if key not in unused}

    def build(self, space: DesignSpace, inputs: Inputs) -> OdeProblem:
        """Read the files and parse the expressions, in which the source may use `time`."""
        assembler = Assembler(space, inputs, self.constants)
        source = assembler.vector(self.source or [], "source", "time")
        kind: Callable[..., OdeProblem] = OdeProblem
        if self.quadratic:
            quadratic = assembler.parts(self.quadratic, square=False)
            kind = partial(
                QuadraticOdeProblem, quadratic=quadratic, order=self.order or DEFAULT_ORDER
            )
        return kind(
            operator=assembler.parts(self.operator),
            initial=assembler.vector(self.initial, "initial"),
            source=(lambda time, p: source({**p, "time": time})) if self.source else None,
            dt=self.dt,
            steps=self.steps,
            scheme=self.scheme,
            **self._goal(assembler, any_shape=True),
        )
