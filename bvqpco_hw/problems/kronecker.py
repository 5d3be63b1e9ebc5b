"""Design problems given axis by axis, on grids that may be far too large to assemble."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw._schema import suggest
from bvqpco_hw.errors import InputError
from bvqpco_hw.files.arrays import as_matrix, as_number, as_vector
from bvqpco_hw.problems.design.space import Design
from bvqpco_hw.problems.model import DesignProblem, Objective, value_at
from bvqpco_hw.problems.padding import Sums, pad_axes, padded_length
from bvqpco_hw.problems.spectrum import Spectrum
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum, identity

MAX_CELLS = 4096
"""Along one axis."""
MAX_GRID_QUBITS = 60
"""So that an outcome, with ancillas, is one 64-bit integer."""
MAX_TERMS = 256
"""In the matrix or in one vector."""


class KroneckerProblem(DesignProblem):
    """A design problem with A = sum_t c_t M_t1 (x) ... (x) M_td, and sums of products for vectors.

    Each axis is padded to a power of two, and takes its own qubits. An axis has at most 4,096
    cells, the grid at most 60 qubits, and a sum at most 256 terms. A coefficient, a factor or a
    whole list of terms may be a function of the design.

    Args:
        axes: The length of each named axis, the slowest first.
        matrix: A, as (coefficient, {axis: square matrix}) terms. A missing axis is the identity.
        rhs: b, as (coefficient, {axis: vector}) terms. A missing axis is all ones.
        outputs: The terms of a vector phi for each named output <phi, u>.
        objective: As for `DesignProblem`.
        reference: The terms of a guess at u.
    """

    def __init__(
        self,
        *,
        axes: Mapping[str, int],
        matrix: Any,
        rhs: Any,
        outputs: Mapping[str, Any],
        objective: Objective,
        reference: Any = None,
    ) -> None:
        self.axes = check_axes(axes)
        terms = self._terms(matrix, "the matrix", _as_factor)
        super().__init__(
            matrix=terms, rhs=rhs, outputs=outputs, objective=objective, grid=self.axes
        )
        self._rhs = self._terms(rhs, "the right-hand side", as_vector)
        self._reference = self._terms(reference or [], "the reference", as_vector)
        self._outputs = {
            name: self._terms(own, f"output '{name}'", as_vector) for name, own in outputs.items()
        }

    def _terms(
        self, given: Any, what: str, convert: Callable[[Any, str, int], Any]
    ) -> Callable[[Design], list[tuple[float, dict[str, Any]]]]:
        """Check now what is fixed in a list of terms, and the rest at each design."""
        if callable(given):
            return lambda design: self._terms(given(dict(design)), what, convert)(design)
        if not isinstance(given, list | tuple) or not all(map(_is_term, given)):
            example = f'[(1.0, {{"{next(iter(self.axes))}": factor}})]'
            raise InputError(
                f"Give {what} as a list of (coefficient, factors by axis) pairs, such as {example}."
            )
        if len(given) > MAX_TERMS:
            raise InputError(
                f"There are {len(given)} terms in {what}, and the limit is {MAX_TERMS}. "
                "Add up those that differ in one axis only."
            )

        def check(axis: str, factor: Any) -> Any:
            if axis not in self.axes:
                raise InputError(
                    f"The axis '{axis}' in {what} is unknown. {suggest(str(axis), self.axes)}"
                )
            where = f"the factor on '{axis}' in {what}"
            if callable(factor):
                return lambda design: convert(factor(design), where, self.axes[axis])
            return convert(factor, where, self.axes[axis])

        terms = [(weight, {a: check(a, f) for a, f in own.items()}) for weight, own in given]
        return lambda design: [
            (
                as_number(value_at(weight, design), f"a coefficient in {what}"),
                {axis: value_at(factor, design) for axis, factor in own.items()},
            )
            for weight, own in terms
        ]

    def _assemble(self, design: Design) -> LinearSystem:
        sums = self._sums(design)
        system = pad_axes(self.axes, sums)
        proven = len(system.shape) > 1 and system.spectrum.floor
        if not proven and Spectrum(sums.operator).singular:
            raise InputError(self._singular_cause(design))
        return system

    def _sums(self, design: Design) -> Sums:
        def vector(terms: list[tuple[float, dict[str, np.ndarray]]]) -> ProductSum:
            full = [(w, [own.get(a, np.ones(n)) for a, n in self.axes.items()]) for w, own in terms]
            return ProductSum.from_terms(full) if full else ProductSum.zeros([*self.axes.values()])

        terms = tuple(
            (weight, tuple(own.get(axis, identity(n)) for axis, n in self.axes.items()))
            for weight, own in self._matrix(design)
        )
        if not terms:
            raise InputError("the matrix has no terms. Give at least one.")
        return Sums(
            KroneckerSum(terms),
            source=vector(self._rhs(design)),
            functionals=ProductSum.stack([vector(own(design)) for own in self._outputs.values()]),
            start=vector(self._reference(design)),
        )


def check_axes(axes: Any) -> dict[str, int]:
    """Refuse anything but named lengths within the limits."""
    if not isinstance(axes, Mapping) or not axes:
        raise InputError('axes must be a dict of names and lengths, such as {"x": 8, "y": 8}.')
    for name, length in axes.items():
        whole = isinstance(length, int | np.integer) and not isinstance(length, bool)
        if not isinstance(name, str) or not whole or length < 1:
            raise InputError(
                f"The axis {name!r} needs a name in text and a whole length of at least 1, "
                f"but has the length {length!r}."
            )
        if length > MAX_CELLS:
            raise InputError(
                f"The axis '{name}' is too long: it has {length} cells, and the limit is "
                f"{MAX_CELLS}. Make it shorter."
            )
    lengths = {name: int(length) for name, length in axes.items()}
    qubits = math.prod(map(padded_length, lengths.values())).bit_length() - 1
    if qubits > MAX_GRID_QUBITS:
        raise InputError(
            f"The grid is too large: its axes need {qubits} qubits, and the limit is "
            f"{MAX_GRID_QUBITS}. Make it smaller."
        )
    return lengths


def _is_term(term: Any) -> bool:
    return isinstance(term, list | tuple) and len(term) == 2 and isinstance(term[1], Mapping)


def _as_factor(values: Any, what: str, length: int) -> sparse.csr_array:
    factor = as_matrix(values, what)
    if factor.shape[0] != length:
        raise InputError(
            f"Mismatched sizes: {what} has {factor.shape[0]} rows, but needs {length}."
        )
    factor.sum_duplicates()
    factor.eliminate_zeros()
    return factor
