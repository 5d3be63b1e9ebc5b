"""The public description of a design problem: minimise f(outputs of u, p) where A(p) u = b(p)."""

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.files.arrays import as_matrix, as_number, as_vector
from bvqpco_hw.files.operators import expand_operators
from bvqpco_hw.problems.conditioning import is_singular
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe
from bvqpco_hw.problems.padding import Padding, Parts
from bvqpco_hw.problems.system import Anchor, LinearSystem

Result = TypeVar("Result")
Objective = Callable[[dict[str, float], Any], float]


class DesignFailed(BvqpcoError):
    """The problem cannot be evaluated at one design. That trial fails and the campaign goes on."""


def run_user_code(action: Callable[[], Result], failure: Callable[[str], BvqpcoError]) -> Result:
    """Turn whatever a user's code raises into one message, and keep its prints out of JSON."""
    # Not a context manager, because a search evaluates the objective very many times.
    stdout, sys.stdout = sys.stdout, sys.stderr
    try:
        return action()
    except BvqpcoError as error:
        raise failure(str(error)) from error
    except (Exception, SystemExit) as error:
        raise failure(f"{type(error).__name__}: {error}") from error
    finally:
        sys.stdout = stdout


def value_at(value: Any, design: Design) -> Any:
    """Evaluate something that is either fixed or a function of the design."""
    return value(dict(design)) if callable(value) else value


def separate(matrix: Any, what: str) -> list[tuple[Any, sparse.csr_array]]:
    """Write a fixed matrix, or a list of (coefficient, matrix) pairs, as checked pairs."""
    match matrix:
        case [[_, first], *_] if not np.isscalar(first):
            weights, matrices = zip(*((weight, part) for weight, part in matrix), strict=True)
        case _:
            weights, matrices = (1.0,), (matrix,)
    checked = (as_matrix(part, what) for part in expand_operators(matrices, what))
    parts = list(zip(weights, checked, strict=True))
    sizes = [part.shape[0] for _, part in parts]
    if len(set(sizes)) > 1:
        raise InputError(f"Mismatched sizes: the parts of {what} have {sizes} rows.")
    return parts


def weigh(parts: list[tuple[Any, sparse.csr_array]], design: Design) -> Parts:
    """Evaluate the coefficients of separable parts."""
    return tuple(
        (as_number(value_at(weight, design), "a coefficient"), part) for weight, part in parts
    )


class DesignProblem:
    """Minimise objective(outputs, design), where A(design) u = b(design).

    A design is a dict from variable names to values. Any vector may be a function of it. There are
    at most 4,096 unknowns, n.

    If your code raises, or gives a non-finite value or a singular or misshapen matrix, that trial
    fails and the campaign goes on. A problem that fails at all of 16 test designs is refused.

    Args:
        matrix: A, of shape (n, n): a fixed matrix, a function of the design, or a list of
            (coefficient, fixed matrix) pairs whose coefficients are numbers or functions. Pairs are
            fastest, as each matrix is decomposed once. A matrix is dense, sparse or a PennyLane
            operator.
        rhs: The vector b, of shape (n,).
        outputs: A vector phi of shape (n,) for each named output <phi, u>.
        objective: A smooth function of (outputs, design), both dicts, that gives the cost.
        reference: A guess at u, of shape (n,). The device then solves only for the difference from
            it, so a good guess cuts the error.
        anchor: A vector phi and the known value of <phi, u>, which set the scale in the paper's
            form.
        grid: The length of each named axis of u, the slowest first, as {"y": 4, "x": 3}, for
            padding and plots. Axes that padding can keep apart need fewer circuits.
    """

    def __init__(
        self,
        *,
        matrix: Any,
        rhs: Any,
        outputs: Mapping[str, Any],
        objective: Objective,
        reference: Any = None,
        anchor: tuple[Any, Any] | None = None,
        grid: Mapping[str, int] | None = None,
    ) -> None:
        if not isinstance(outputs, Mapping) or not outputs:
            raise InputError("outputs must be a dict with a vector for at least one name.")
        if not callable(objective):
            raise InputError("objective must be a function of the outputs and the design.")
        self.output_names = tuple(outputs)
        self.grid = dict(grid) if grid else None
        self._matrix = matrix
        self._rhs = rhs
        self._outputs = dict(outputs)
        self._objective = objective
        self._reference = reference
        self._anchor = anchor
        # Fixed parts are padded once, so that their decompositions can be reused.
        self._fixed = None if callable(matrix) else self._pad(matrix)

    def system(self, design: Design) -> LinearSystem:
        """Assemble the padded system at a design, or raise DesignFailed."""
        return run_user_code(
            lambda: self._assemble(design),
            lambda cause: DesignFailed(f"The problem failed at {describe(design)}: {cause}"),
        )

    def cost(self, outputs: np.ndarray, design: Design) -> float:
        """Evaluate the objective on outputs in the order of `output_names`."""
        named = dict(zip(self.output_names, np.asarray(outputs, float).tolist(), strict=True))
        return run_user_code(
            lambda: as_number(self._objective(named, dict(design)), "its result"),
            lambda cause: DesignFailed(f"The objective failed at {describe(design)}: {cause}"),
        )

    def notices(self, space: DesignSpace) -> list[str]:
        """Warn of what limits the model itself over these designs, for plans and runs."""
        return []

    def _singular_cause(self, design: Design) -> str:
        return (
            "the matrix is singular to working precision. "
            "Check its boundary conditions and the scale of its rows."
        )

    def _pad(self, matrix: Any) -> tuple[Padding, list[tuple[Any, sparse.csr_array]]]:
        parts = separate(matrix, "the matrix")
        size = parts[0][1].shape[0]
        shape = tuple(self.grid.values()) if self.grid else (size,)
        if math.prod(shape) != size or min(shape) < 1:
            raise InputError(f"Mismatched sizes: the grid is {shape}, but A has {size} rows.")
        padding = Padding(shape)
        return padding, [(weight, padding.matrix(part)) for weight, part in parts]

    def _assemble(self, design: Design) -> LinearSystem:
        padding, parts = self._fixed or self._pad(value_at(self._matrix, design))

        def pad(vector: Any, what: str) -> np.ndarray:
            return padding.vector(as_vector(value_at(vector, design), what, padding.unknowns.size))

        reference, anchor = np.zeros(padding.size), None
        if self._reference is not None:
            reference = pad(self._reference, "the reference")
        if self._anchor is not None:
            vector, value = self._anchor
            anchor = Anchor(
                pad(vector, "the anchor"), as_number(value_at(value, design), "the anchor")
            )
        system = LinearSystem.of(
            parts=padding.complete(weigh(parts, design)),
            rhs=pad(self._rhs, "the right-hand side"),
            outputs=np.array([pad(row, f"output '{name}'") for name, row in self._outputs.items()]),
            reference=reference,
            unknowns=padding.unknowns,
            anchor=anchor,
            grid=padding.grid(self.grid),
        )
        if is_singular(system.matrix):
            raise InputError(self._singular_cause(design))
        return system
