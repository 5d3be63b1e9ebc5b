"""What a trial asks a device to run."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bvqpco_hw.circuits.template import Template

Purpose = Literal["training", "gradient", "curvature", "readout", "calibration", "reference"]
"""Why a request runs. "gradient" and "curvature" rows only steer training, so of all mitigation
they get readout correction alone. The last two are mitigation's own circuits."""


@dataclass(frozen=True, eq=False)
class Request:
    """One template, to be run once per row of angles.

    Its result is a count table (`estimators/counts.py`) with a row for each row of angles.
    """

    template: Template
    angles: np.ndarray
    """Shape (rows, k): the first k parameters, which are the ansatz's. Requests share arrays."""
    shots: np.ndarray
    """Shape (rows,). An exact device ignores them."""
    purpose: Purpose
    constants: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The remaining parameters, the same in every row."""
    fold: int = 1
    """An odd factor by which the backend multiplies the gates, after compiling them."""
    folded: int = 1
    """The factor by which mitigation has already multiplied the template's gates."""
    marks: np.ndarray | None = None
    """Shape (rows,): mitigation's own note of what each row is. A backend ignores them."""

    @property
    def scale(self) -> int:
        """The factor by which folding multiplies the noise."""
        return self.fold * self.folded

    def parameter_rows(self) -> np.ndarray:
        """All parameters, in shape (rows, template.parameters)."""
        constants = np.broadcast_to(self.constants, (len(self.angles), self.constants.size))
        return np.hstack([self.angles, constants])

    def select(self, rows: np.ndarray, shots: np.ndarray) -> "Request":
        """Keep the given rows, which may repeat, with new shot counts."""
        marks = None if self.marks is None else self.marks[rows]
        return replace(self, angles=self.angles[rows], shots=shots, marks=marks)
