"""Limits on outputs: the constraints that only a measurement can decide."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.expressions import CONSTANTS, list_names, parse_inequality
from bvqpco_hw.problems.design.space import Design, DesignSpace

_DRAWS = 4096


class Limits:
    """A space's limits, tied to a problem's outputs. An excess is at most zero where one holds."""

    def __init__(self, space: DesignSpace, output_names: Sequence[str]) -> None:
        self.texts = [limit.text for limit in space.limits]
        self._limits = space.limits
        variables = {variable.name for variable in space.variables}
        for constraint in (*space.constraints, *space.limits):
            names = list_names(constraint.text, space.variables) - variables
            if clash := names.intersection(CONSTANTS, output_names):
                raise InputError(
                    f"[design] constraints: in '{constraint.text}', '{clash.pop()}' is both an "
                    "output and a constant. Rename the output."
                )
        used = set()
        for text in self.texts:
            parse_inequality(text, space.variables, output_names)  # Refuses an unknown name.
            used |= list_names(text, space.variables) - variables
        spelled = [unicodedata.normalize("NFKC", name) for name in output_names]
        self.columns = [column for column, name in enumerate(spelled) if name in used]
        """Where the outputs that the limits name stand among all outputs."""
        self._names = [spelled[column] for column in self.columns]

    def __len__(self) -> int:
        return len(self._limits)

    def excess(self, limited: np.ndarray, design: Design) -> list[float]:
        """Evaluate each limit, from the outputs in `columns`."""
        values = design | dict(zip(self._names, limited.tolist(), strict=True))
        return [limit(values) for limit in self._limits]

    def propagate(
        self, outputs: Any, covariance: Any, design: Design
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the excesses and their covariance, from all outputs and theirs, to first order."""
        centre = np.asarray(outputs, float)[self.columns]
        covariance = np.asarray(covariance, float)[np.ix_(self.columns, self.columns)]
        slopes = np.zeros((len(self), centre.size))
        for axis, move in enumerate(np.diag(np.sqrt(np.diag(covariance).clip(min=0)))):
            if move[axis]:
                up, down = self.excess(centre + move, design), self.excess(centre - move, design)
                slopes[:, axis] = np.subtract(up, down) / (2 * move[axis])
        return np.array(self.excess(centre, design)), slopes @ covariance @ slopes.T

    def chance(self, design: Design, outputs: Any, *covariances: Any) -> float | None:
        """Give the probability that measured outputs keep every limit; None if there are none.

        The covariances are independent errors of the outputs, each of which may be None.
        """
        total = np.sum([part for part in covariances if part is not None], axis=0)
        if not (self and np.isfinite(outputs).all() and np.isfinite(total).all()):
            return None
        return joint_chance(*self.propagate(outputs, total, design))


def margins(excess: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Count the standard deviations by which each limit holds. The last axes are the limits'."""
    deviations = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1).clip(min=0))
    certain = np.where(excess <= 0, np.inf, -np.inf)
    return np.divide(-excess, deviations, out=certain, where=deviations > 0)


def joint_chance(excess: np.ndarray, covariance: np.ndarray) -> float:
    """Give the probability that normal excesses, which may be correlated, are all at most zero."""
    from scipy.special import ndtr
    from scipy.stats import qmc

    margin = margins(excess, covariance)
    each = ndtr(margin)
    doubtful = (each > 0) & (each < 1)
    if doubtful.sum() < 2:
        return float(each.min())
    own = covariance[np.ix_(doubtful, doubtful)]
    variances, axes = np.linalg.eigh(own / np.sqrt(np.outer(np.diag(own), np.diag(own))))
    normals = qmc.MultivariateNormalQMC(np.zeros(len(own)), seed=0).random(_DRAWS)
    draws = normals * np.sqrt(variances.clip(min=0)) @ axes.T
    # The bounds hold exactly, and are sharper than the draws in the tails.
    bounds = 1 - (1 - each).sum(), each.min()
    return float(np.clip((draws <= margin[doubtful]).all(axis=1).mean(), *bounds))
