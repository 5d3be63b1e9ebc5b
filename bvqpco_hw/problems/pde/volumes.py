"""Cell-centred finite volumes of second order, for L u = -div(k grad u) + v . grad u + c u.

Each equation is divided by its cell's volume. The flux through a face is k (u_i - u_j) / h, with k
averaged between the two centres, and an end is half a cell away. Advection takes the difference of
u on a cell's two faces. Along each axis L then has three bands, so its entries are themselves a
field, with 3 n points along an axis of n cells.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.pde.equation import TIME, Axis, End, Equation
from bvqpco_hw.problems.pde.fields import Field, blaming, pointwise
from bvqpco_hw.problems.pde.separation import Expression
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum

_POINTS_ALONG_A_JUMP = 2**14
"""A discontinuous expression is averaged over this many points, which place an interface."""
_FUSED_POINTS = 2**18
"""And over at most this many in all, if its axes cannot be kept apart."""
_ROUNDING = 1e-12


class Volumes:
    """An equation discretised at one design. With `fused`, all of its axes become one."""

    def __init__(self, equation: Equation, design: Mapping[str, Any], *, fused: bool) -> None:
        self._equation, self._design, self._fused = equation, design, fused
        self.lengths = {name: axis.length.number(design) for name, axis in equation.axes.items()}
        for name, length in self.lengths.items():
            if length <= 0:
                raise InputError(f"axes.{name}.length must be positive, but is {length:g}.")
        self.widths = {name: self.lengths[name] / own.cells for name, own in equation.axes.items()}
        self.centres = {name: self._points(name, 1) for name in equation.axes}

    def operator(self) -> KroneckerSum:
        """Give L; or in time, (I - S) (x) I + dt T (x) L, as `OdeProblem` stacks its steps."""
        if not (stepping := self._equation.stepping):
            return self.spatial_operator()
        levels, acted_on = np.arange(stepping.steps), stepping.dt * stepping.acted_on

        def bidiagonal(new: Any, old: Any) -> sparse.csr_array:
            parts = (0, levels, levels, new), (-1, levels[1:], levels[1:], old)
            return _bands(levels.size, levels.size, *parts)

        step = bidiagonal(acted_on.diagonal(), acted_on.diagonal(-1))
        ones = Field.constant(1.0, self._equation.shape, fused=self._fused)
        pieces = [piece.along(TIME, step) for piece in self._balance[0]]
        return self._matrix([*pieces, ones.along(TIME, bidiagonal(1, -1))])

    def spatial_operator(self) -> KroneckerSum:
        """Give L; in time, the L of every step as the blocks of one matrix."""
        return self._matrix(self._balance[0])

    def source(self) -> ProductSum:
        """Give f with what comes in through the ends; in time, the initial state and dt f."""
        load = self._balance[1]
        if stepping := self._equation.stepping:
            later = sparse.diags_array(stepping.dt * (np.arange(stepping.steps) > 0), format="csr")
            load = self._initial.along(TIME, np.eye(stepping.steps, 1)) + load.along(TIME, later)
        return load.products.merged()

    def start(self) -> ProductSum:
        """Give the initial state at every level; zero for a steady equation."""
        if stepping := self._equation.stepping:
            return self._initial.along(TIME, np.ones((stepping.steps, 1))).products.merged()
        return ProductSum.zeros(self._balance[1].products.shape)

    def functionals(self) -> ProductSum:
        """Give each output's weights, which in time read the last level."""
        stepping, rows = self._equation.stepping, []
        last = {TIME: stepping.duration} if stepping else {}
        for output in self._equation.outputs.values():
            if isinstance(output, Expression):
                weights = self._mean(output, last) * math.prod(self.widths.values())
            else:
                weights = Field.constant(
                    1.0, dict.fromkeys(self._equation.shape, 1), fused=self._fused
                )
                for name, coordinate in output.items():
                    weights = weights.along(name, self._interpolation(name, coordinate)[:, None])
            if stepping:
                weights = weights.along(TIME, np.eye(stepping.steps, 1, 1 - stepping.steps))
            rows.append(weights.products.merged())
        return ProductSum.stack(rows)

    @cached_property
    def _initial(self) -> Field:
        assert self._equation.initial
        return self._mean(self._equation.initial, {TIME: 0.0})

    @cached_property
    def _balance(self) -> tuple[list[Field], Field]:
        """Pieces of L's entries, and the load, both at the time that each step takes."""
        pieces, load = [self._mean(self._equation.decay)], self._mean(self._equation.source)
        for name, axis in self._equation.axes.items():
            with blaming(f"the conductance along '{name}', with its layers and ends in series,"):
                entries, loads = zip(*self._transport(name, axis), strict=True)
            pieces.append(reduce(add, entries).merged())
            load = reduce(add, filter(None, loads), load)
        return pieces, load

    def _transport(self, name: str, axis: Axis) -> Iterator[tuple[Field, Field | None]]:
        """Yield the entries and the loads that diffusion and advection along one axis add."""
        cells, width, periodic = axis.cells, self.widths[name], not axis.ends
        on_faces = self._mean(axis.diffusivity, between=name)
        yield on_faces.along(name, _diffusion(cells, periodic)) * width**-2, None
        velocity = self._mean(axis.velocity) * (1 / width) if axis.velocity else None
        if velocity:
            yield velocity.along(name, _advection(cells, periodic)), None
        for high, end in enumerate(axis.ends):
            cell = np.eye(1, cells, high * (cells - 1))
            conductance = on_faces.along(name, np.eye(1, cells + 1, high * cells)) * (2 / width)
            inflow = velocity.along(name, cell) * (1.0 - 2 * high) if velocity else None
            loss, load = self._exchange(name, high, end, conductance, inflow)
            yield loss.along(name, _on_diagonal(cells) @ cell.T), load.along(name, cell.T)

    def _exchange(
        self, name: str, high: int, end: End, conductance: Field, inflow: Field | None
    ) -> tuple[Field, Field]:
        """Give what an end adds to its cells' diagonal and to their load.

        With G = 2 k / h, u at the end is u_0 + w (value - u_0) + flux / G, where w is 1 for a value
        and transfer / (transfer + G) otherwise. The cell gains (G / h + inflow) (u_end - u_0),
        where inflow is the inward velocity over h.
        """
        place, per_width = {name: high * self.lengths[name]}, 1 / self.widths[name]
        if end.flux:
            flux = self._mean(end.flux, place)
            load = flux * per_width
            if inflow and flux:
                if conductance.least() <= 0:
                    raise InputError(f"{end.flux.key} needs a positive diffusivity at that end.")
                load += inflow * flux * pointwise(np.reciprocal, conductance)
            return conductance * 0.0, load
        loss = conductance * per_width + inflow if inflow else conductance * per_width
        if end.transfer:
            transfer = self._mean(end.transfer, place, signed=False)
            loss = pointwise(
                lambda whole, a, g: whole * a / np.where(a + g > 0, a + g, 1),
                *(loss, transfer, conductance),
            )
        assert end.value
        return loss, loss * self._mean(end.value, place)

    def _mean(
        self,
        expression: Expression,
        held: Mapping[str, float] | None = None,
        *,
        between: str | None = None,
        signed: bool = True,
    ) -> Field:
        """Average an expression over each cell, by its centre wherever it is continuous.

        Args:
            expression: What to average.
            held: The coordinates that have one value, as at an end.
            between: An axis along which to average from centre to centre, for a diffusivity. The
                mean is harmonic, unless that would spoil a smooth sum of products.
            signed: Whether negative values make sense.
        """
        axes, held = self._equation.axes, held or {}
        jumps = [name for name in axes if name in expression.jumps and name not in held]
        counts = {name: self._points_in_cell(name, len(jumps)) for name in jumps}
        if between:
            counts.setdefault(between, 2)
        points = {name: self._points(name, counts.get(name, 1)) for name in axes}
        if stepping := self._equation.stepping:
            times = stepping.source_times
            points = {TIME: np.array([times[0], *times])} | points
        points |= {name: np.array([value]) for name, value in held.items()}
        field = expression.field(self._design, points, fused=self._fused)
        least = field.least() if between or not signed else 0.0
        if least < 0 and least < _ROUNDING * (field * -1.0).least():
            raise InputError(f"{expression.key} must not be negative, but falls to {least:.3g}.")
        if between:
            means = _face_means(axes[between].cells, counts.pop(between), not axes[between].ends)
            harmonic = between in jumps or field.products.terms == 1
            field = field.harmonic_mean(between, means) if harmonic else field.along(between, means)
        for name, count in counts.items():
            field = field.along(name, _cell_means(axes[name].cells, count))
        return field

    def _points_in_cell(self, name: str, jumps: int) -> int:
        count = max(_POINTS_ALONG_A_JUMP // self._equation.axes[name].cells, 16)
        if self._fused:
            spare = _FUSED_POINTS / math.prod(self._equation.shape.values())
            count = min(count, int(spare ** (1 / jumps) + _ROUNDING))
        return max(count // 2 * 2, 2)

    def _points(self, name: str, in_cell: int) -> np.ndarray:
        count = self._equation.axes[name].cells * in_cell
        return (np.arange(count) + 0.5) * (self.lengths[name] / count)

    def _interpolation(self, name: str, coordinate: Expression) -> np.ndarray:
        """Weigh the two centres nearest to a coordinate, by the line through them."""
        axis, at, length = (
            self._equation.axes[name],
            coordinate.number(self._design),
            self.lengths[name],
        )
        if not -_ROUNDING <= at / length <= 1 + _ROUNDING:
            raise InputError(
                f"{coordinate.key} is {at:g}, outside the box, which runs from 0 to {length:g}."
            )
        place = at / self.widths[name] - 0.5
        left = min(max(math.floor(place), 0), axis.cells - 2) if axis.ends else math.floor(place)
        weights = np.zeros(axis.cells)
        weights[[left, (left + 1) % axis.cells]] = left + 1 - place, place - left
        return weights

    def _matrix(self, pieces: list[Field]) -> KroneckerSum:
        """Add up entries, which along each axis fill either the diagonal or all three bands."""
        if self._fused:
            return KroneckerSum.of([(1.0, reduce(add, map(self._place, pieces)).assemble())])

        def banded(piece: Field) -> Field:
            for name, cells in self._equation.shape.items():
                if piece.sizes[name] == cells:
                    piece = piece.along(name, _on_diagonal(cells))
            return piece

        return self._place(reduce(add, map(banded, pieces)).merged())

    def _place(self, entries: Field) -> KroneckerSum:
        lengths, rows, columns = list(self._equation.shape.values()), [], []
        for cells, size in zip(lengths, entries.sizes.values(), strict=True):
            rows.append(np.arange(size) % cells)
            columns.append((rows[-1] + (size > cells) * (np.arange(size) // cells - 1)) % cells)
        if entries.fused:
            rows, columns = (
                [np.ravel_multi_index(np.ix_(*own), lengths).ravel()] for own in (rows, columns)
            )
            lengths = [math.prod(lengths)]
        return KroneckerSum.from_entries(entries.products, rows, columns, lengths)


def _bands(
    cells: int, inputs: int, *parts: tuple[int, np.ndarray, np.ndarray, Any]
) -> sparse.csr_array:
    """Map a field's values along an axis to the entries of three bands, in shape (3 cells, inputs).

    Each part is (band, rows, the value that each row takes, its factor). The band is -1, 0 or 1.
    """
    places = np.concatenate([(band + 1) * cells + rows for band, rows, _, _ in parts])
    taken = np.concatenate([values for _, _, values, _ in parts])
    factors = np.concatenate([np.broadcast_to(factor, rows.shape) for _, rows, _, factor in parts])
    return sparse.csr_array((factors.astype(float), (places, taken)), (3 * cells, inputs))


def _inner_faces(cells: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give the cells before and after each face between two. A face has the latter's number."""
    after = np.arange(not periodic, cells)
    return (after - 1) % cells, after


@lru_cache(maxsize=64)
def _on_diagonal(cells: int) -> sparse.csr_array:
    return _bands(cells, cells, (0, np.arange(cells), np.arange(cells), 1))


@lru_cache(maxsize=64)
def _diffusion(cells: int, periodic: bool) -> sparse.csr_array:
    before, after = _inner_faces(cells, periodic)
    parts = (
        (0, before, after, 1),
        (1, before, after, -1),
        (0, after, after, 1),
        (-1, after, after, -1),
    )
    return _bands(cells, cells + (not periodic), *parts)


@lru_cache(maxsize=64)
def _advection(cells: int, periodic: bool) -> sparse.csr_array:
    """Take half of the difference across each of a cell's inner faces."""
    before, after = _inner_faces(cells, periodic)
    outward = (1, before, before, 0.5), (0, before, before, -0.5)
    return _bands(cells, cells, *outward, (0, after, after, 0.5), (-1, after, after, -0.5))


@lru_cache(maxsize=64)
def _cell_means(cells: int, in_cell: int) -> sparse.csr_array:
    return _means(np.arange(cells * in_cell) // in_cell)


@lru_cache(maxsize=64)
def _face_means(cells: int, in_cell: int, periodic: bool) -> sparse.csr_array:
    nearest = (np.arange(cells * in_cell) + in_cell // 2) // in_cell
    return _means(nearest % cells if periodic else nearest)


def _means(groups: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((1 / np.bincount(groups)[groups], (groups, np.arange(groups.size))))
