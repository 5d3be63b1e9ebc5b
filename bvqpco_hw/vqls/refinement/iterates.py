"""The corrections of a refinement so far, and the result that they add up to."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.vqls.conclusion import Estimate, conclude
from bvqpco_hw.vqls.propagation import Objective
from bvqpco_hw.vqls.refinement.correction import Correction
from bvqpco_hw.vqls.refinement.residuals import (
    cost_bound,
    error_radius,
    relative_residual,
    steepest_descent,
)
from bvqpco_hw.vqls.result import TrialResult
from bvqpco_hw.vqls.settings import VqlsSettings

ROUNDING = 1e-13
"""A relative residual that is not worth another correction."""
_NEAR = 0.35
"""A relative bound on the error within which the solution is known to be near."""


@dataclass
class Iterates:
    """Refinement's progress, as it is stored. Vectors are padded, with 2^n entries."""

    rounds: int
    """The most corrections that may run."""
    start: list[float]
    solution: list[float]
    residuals: list[float]
    """|b - A u| / |b| at the start and after each correction."""
    applied: list[bool] = field(default_factory=list)
    history: list[float] = field(default_factory=list)
    errors: dict[str, Any] | None = None
    """The outputs' `Estimate`, from the last correction that was applied."""
    near: bool = False
    """Whether its training came near its solution, in the softest direction too."""

    def add(self, system: LinearSystem, found: Correction | None, history: list[float]) -> None:
        """Record a correction and its training's costs. `found` is None if it is not applied."""
        if found:
            self.errors, self.near = self._carry(system, found.estimate), found.verdict.converged
            self.solution = (self.solution + found.estimate.outputs).tolist()
        self.applied.append(found is not None)
        self.history += history
        self.residuals.append(relative_residual(system, np.array(self.solution)))

    def conclude(
        self,
        system: LinearSystem,
        objective: Objective | None,
        vqls: VqlsSettings,
        *,
        reason: str,
        advice: str,
        resolved: bool,
        ansatz: dict[str, Any],
    ) -> TrialResult:
        """Give the result. `resolved` is the last correction's, and `advice` how to go further."""
        solution, residual = np.array(self.solution), self.residuals[-1]
        radius = error_radius(system, solution)
        outputs, moves = system.outputs @ solution, radius * system.outputs
        gained = any(self.applied) or not self.applied
        # A small residual says little of an ill-conditioned system's solution.
        near = self.near or radius <= _NEAR * np.linalg.norm(solution)
        converged = bool(gained and near and residual <= max(vqls.tolerance or np.inf, ROUNDING))
        warnings = []
        if not gained:
            warnings = [
                "VQLS did not converge, so no correction was applied, and this "
                f"{'cost' if objective else 'solution'} is the host's alone. {advice}"
            ]
        elif not converged or reason == "no gain":
            ending = "ended early," if converged else "did not converge, and ended"
            warnings = [f"Refinement {ending} at a relative residual of {residual:.2g}. {advice}"]
        image = system.matrix @ solution
        along = system.rhs * (image @ system.rhs) / max(system.rhs @ system.rhs, 1e-300)
        return conclude(
            self._estimate(outputs, moves),
            objective,
            error_constant=vqls.error_constant,
            warnings=warnings,
            converged=converged,
            resolved=gained or resolved,
            vqls_cost=float(
                np.sum((image - along) ** 2) / (image @ image) if image.any() else residual
            ),
            vqls_cost_sem=0.0,
            stop_reason=reason,
            history=self.history,
            ansatz=ansatz,
            residual=residual,
            bound=cost_bound(objective, outputs, moves) if objective else None,
            output_bounds=np.linalg.norm(moves, axis=1).tolist(),
            solution=self.solution,
            residuals=self.residuals,
            descent_residuals=steepest_descent(system, np.array(self.start), len(self.applied)),
            applied=self.applied,
        )

    def _carry(self, system: LinearSystem, change: Estimate) -> dict[str, Any]:
        rows = system.outputs

        def carry(covariance: np.ndarray | None) -> Any:
            return None if covariance is None else (rows @ covariance @ rows.T).tolist()

        errors = {name: carry(getattr(change, name)) for name in ("readout", "training", "bias")}
        if change.raw:
            outputs = rows @ (self.solution + change.raw[0])
            errors["raw"] = [outputs.tolist(), carry(change.raw[1])]
        return errors

    def _estimate(self, outputs: np.ndarray, moves: np.ndarray) -> Estimate:
        """Take the last applied correction's errors; with none, or at rounding, half the bound."""
        bounded = Estimate(outputs, 0 * moves @ moves.T, moves @ moves.T / 4)
        if not self.errors:
            return bounded
        errors: dict[str, Any] = {
            name: tuple(map(np.array, value)) if name == "raw" else np.array(value)
            for name, value in self.errors.items()
            if value
        }
        if self.residuals[-1] <= ROUNDING:
            errors["training"] = bounded.training
        return replace(bounded, **errors)
