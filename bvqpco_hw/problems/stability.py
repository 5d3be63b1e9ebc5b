"""The step at which explicit Euler turns unstable, at one design and over a design space."""

import contextlib
import itertools
import math
from typing import Protocol

import numpy as np

from bvqpco_hw.errors import InputError
from bvqpco_hw.problems.design.space import Design, DesignSpace, describe
from bvqpco_hw.problems.model import DesignFailed, run_user_code
from bvqpco_hw.problems.ode import Stepping

ROUNDING = 1e-9
_DESIGNS = 32


class Evolving(Protocol):
    """A problem that may step through time."""

    @property
    def stepping(self) -> Stepping | None:
        """How it does, if it does."""

    def eigenvalues(self, design: Design) -> np.ndarray:
        """Give those of du/dt's operator that limit the step."""


def stable_step(eigenvalues: np.ndarray) -> float:
    """Give the largest h with |1 + h lambda| <= 1 for every mode that decays."""
    decaying = eigenvalues[eigenvalues.real < -ROUNDING * abs(eigenvalues).max(initial=0)]
    return float(np.min(-2 * decaying.real / abs(decaying) ** 2, initial=math.inf))


def telling_designs(space: DesignSpace) -> list[Design]:
    """List feasible corners, where a limit is most often passed, and then a sample."""
    corners = itertools.islice(itertools.product((1, 0), repeat=len(space.variables)), _DESIGNS)
    return [*filter(space.feasible, map(space.at, corners)), *space.sample(_DESIGNS, 0)]


def check_stable(problem: Evolving, space: DesignSpace) -> None:
    """Refuse an explicit step that is unstable at a feasible corner or at a sampled design."""
    if not problem.stepping or problem.stepping.scheme != "explicit":
        return
    designs = telling_designs(space)
    steps = [_stable_step_at(problem, design) for design in designs]
    if problem.stepping.dt > min(steps) * (1 + ROUNDING):
        raise InputError(
            f"[problem]: the explicit scheme is unstable at {describe(designs[np.argmin(steps)])}. "
            f"Set dt below {0.9999 * min(steps):.5g}, or use the implicit scheme."
        )


def _stable_step_at(problem: Evolving, design: Design) -> float:
    with contextlib.suppress(DesignFailed):  # Such a design fails its own trial, not the campaign.
        return stable_step(run_user_code(lambda: problem.eigenvalues(design), DesignFailed))
    return math.inf
