"""Functions on a grid of points, kept as sums of products of one factor for each axis."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.kronecker import MAX_TERMS
from bvqpco_hw.problems.tensors import ProductSum

_MOST_CASES = 2**22
"""The most distinct values of a field that are written out, which take 32 MB."""
_NEGLIGIBLE = 1e-12


class Inseparable(InputError):
    """A function is not a short sum of products. The message says so of `subject`."""

    subject = ""


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Name what is inseparable, unless a smaller part has been named."""
    try:
        yield
    except Inseparable as failure:
        failure.subject = failure.subject or subject
        raise


@dataclass(frozen=True, eq=False)
class Field:
    """One number for each point of a grid."""

    products: ProductSum
    """One vector, with a factor for each axis; or, if the axes are fused, one for them all."""
    sizes: Mapping[str, int]
    """The number of points along each axis, the slowest first."""

    @classmethod
    def constant(cls, value: float, sizes: Mapping[str, int], *, fused: bool) -> "Field":
        """Make a field that is the same everywhere."""
        shape = [math.prod(sizes.values())] if fused else sizes.values()
        return cls(ProductSum.from_terms([(value, [np.ones(n) for n in shape])]), sizes)

    @property
    def fused(self) -> bool:
        """Whether one factor holds several axes."""
        return len(self.products.shape) < len(self.sizes)

    def __bool__(self) -> bool:
        return bool(self.products.coefficients.any())

    def __add__(self, other: "Field") -> "Field":
        return replace(self, products=self.products + other.products)

    def __sub__(self, other: "Field") -> "Field":
        return self + other * -1.0

    def __mul__(self, other: "Field | float") -> "Field":
        if not isinstance(other, Field):
            return replace(self, products=self.products * other)
        mine, theirs = self.products, other.products
        if mine.terms * theirs.terms > MAX_TERMS:
            raise Inseparable(f"expands to more than {MAX_TERMS} products")
        factors = tuple(
            (a[:, None] * b).reshape(mine.terms * theirs.terms, a.shape[1])
            for a, b in zip(mine.factors, theirs.factors, strict=True)
        )
        coefficients = np.outer(mine.coefficients, theirs.coefficients).reshape(1, -1)
        return replace(self, products=ProductSum(coefficients, factors)).merged()

    def merged(self) -> "Field":
        """Write the field with the fewest products that merging finds."""
        return replace(self, products=self.products.merged())

    def along(self, axis: str, matrix: sparse.csr_array | np.ndarray) -> "Field":
        """Apply a matrix, of shape (new points, present points), along one axis."""
        place = list(self.sizes).index(axis)
        slower = math.prod(list(self.sizes.values())[:place]) if self.fused else 1
        faster = math.prod(list(self.sizes.values())[place + 1 :]) if self.fused else 1
        (new, old), terms = matrix.shape, self.products.terms
        factors, own = list(self.products.factors), 0 if self.fused else place
        lines = factors[own].reshape(terms * slower, old, faster).transpose(1, 0, 2)
        lines = matrix @ lines.reshape(old, terms * slower * faster)
        lines = lines.reshape(new, terms * slower, faster).transpose(1, 0, 2)
        factors[own] = lines.reshape(terms, slower * new * faster)
        products = ProductSum(self.products.coefficients, tuple(factors))
        return Field(products, {**self.sizes, axis: new})

    def harmonic_mean(self, axis: str, means: sparse.csr_array) -> "Field":
        """Give 1 / (means @ (1 / field)) along one axis, for a field that is not negative."""
        place = 0 if self.fused else list(self.sizes).index(axis)

        def invert(field: Field) -> Field:
            with np.errstate(divide="ignore"):
                inverted = field.products.map_factors(lambda a, f: 1 / f if a == place else f)
            return replace(field, products=inverted)

        if self.products.terms <= 1:
            return invert(invert(self).along(axis, means))
        cases, labels = _distinct(self.products)
        shares = means @ sparse.eye_array(cases.shape[place], format="csr")[labels[place]]
        _check_cases(cases.size // cases.shape[place] * max(shares.shape))
        lines = np.moveaxis(cases.dense().reshape(cases.shape), place, 0)
        with np.errstate(divide="ignore"):
            mean = 1 / (shares @ (1 / abs(lines.reshape(len(lines), -1))))
        values = np.moveaxis(mean.reshape(len(mean), *lines.shape[1:]), 0, place)
        labels[place] = np.arange(len(mean))
        return Field(_factorise(values, labels), {**self.sizes, axis: len(mean)})

    def least(self) -> float:
        """Give the least value; on a vast grid, the least at a million evenly spread points."""
        products = self.products
        if products.terms > 1:
            products = _distinct(products)[0]
            varying = sum(length > 1 for length in products.shape) or 1
            most = int((_MOST_CASES / 4 / products.terms) ** (1 / varying))
            products = products.map_factors(
                lambda _, f: f[:, np.linspace(0, f.shape[1] - 1, min(most, f.shape[1]), dtype=int)]
            )
        return float(products.extremes(0)[0].min())


def pointwise(
    function: Callable[..., np.ndarray], *fields: Field, most_lines: float = math.inf
) -> Field:
    """Apply any function to fields that take few distinct values, or raise Inseparable.

    Args:
        function: Takes an array of values for each field.
        fields: On the same points.
        most_lines: How many distinct lines there may be along the axis that varies most.
    """
    cases, labels = _distinct(ProductSum.stack([field.products for field in fields]))
    if cases.size > most_lines * max(cases.shape):
        raise Inseparable("is not a sum of products of functions of one axis each")
    _check_cases(cases.size)
    values = function(*cases.dense().reshape(len(fields), *cases.shape))
    return replace(fields[0], products=_factorise(values, labels))


def _check_cases(count: int) -> None:
    if count > _MOST_CASES:
        raise Inseparable("varies along too many axes at once")


def _distinct(products: ProductSum) -> tuple[ProductSum, list[np.ndarray]]:
    """Keep one of each run of points at which an axis's factors agree, and give each point's."""
    starts = [np.r_[True, (f[:, 1:] != f[:, :-1]).any(axis=0)] for f in products.factors]
    cases = products.map_factors(lambda axis, rows: rows[:, starts[axis]])
    return cases, [np.cumsum(own) - 1 for own in starts]


def _factorise(values: np.ndarray, labels: list[np.ndarray]) -> ProductSum:
    """Write an array as products, and repeat the entries along each axis by their labels."""
    terms = list(islice(_eliminate(values, _NEGLIGIBLE * abs(values).max()), MAX_TERMS + 1))
    if len(terms) > MAX_TERMS:
        raise Inseparable(f"expands to more than {MAX_TERMS} products")
    if not terms:
        return ProductSum.zeros([own.size for own in labels])
    products = ProductSum.from_terms([(1.0, factors) for factors in terms]).merged()
    return products.map_factors(lambda axis, rows: rows[:, labels[axis]])


def _eliminate(values: np.ndarray, floor: float) -> Iterator[list[np.ndarray]]:
    """Yield products that add up to an array, by Gaussian elimination with complete pivoting."""
    if values.ndim == 1:
        yield [values]
        return
    rest = values.reshape(len(values), -1).astype(float)
    while abs(rest).max() > floor:
        row, column = np.unravel_index(np.argmax(abs(rest)), rest.shape)
        first, others = rest[:, column] / rest[row, column], rest[row].copy()
        rest -= np.outer(first, others)
        yield from ([first, *own] for own in _eliminate(others.reshape(values.shape[1:]), floor))
