"""Solving one linear system."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bvqpco_hw.api.measurement import Measurement, require_finished, shared_fields
from bvqpco_hw.campaign.config import Campaign, Overrides, load_settings
from bvqpco_hw.errors import InputError
from bvqpco_hw.estimators.many_outputs import MOST_DENSE_OUTPUTS
from bvqpco_hw.problems.classical import solve_classically
from bvqpco_hw.problems.equations import read_equations
from bvqpco_hw.runner.consent import Consent
from bvqpco_hw.runner.lifecycle import ProgressCallback
from bvqpco_hw.runner.start import Options, launch
from bvqpco_hw.runner.tasks.solve import Solve
from bvqpco_hw.vqls.baseline import baseline_outputs
from bvqpco_hw.vqls.own_ansatz import trace_ansatz


@dataclass(frozen=True)
class Solution(Measurement):
    """The solution of a linear system, signed and in the user's units."""

    solution: list[float]
    """The measured unknowns; of a complex system, their real parts."""
    sem: list[float]
    """Their standard errors, from readout and training together."""
    classical_solution: list[float]
    """The unknowns from a classical solve, made afterwards as a check."""
    converged: bool
    """Whether VQLS converged."""
    resolved: bool
    """False if the solution's scale cannot be told from noise."""
    vqls_cost: float
    """The final normalised global cost."""
    systematic: list[float] | None = None
    """The size of the device's remaining bias in each unknown, if it was measured."""
    residual: float | None = None
    """After refinement, the relative residual."""
    bound: list[float] | None = None
    """After refinement, a limit on each unknown's error that needs no model of the noise."""
    solution_imag: list[float] | None = None
    """The imaginary parts, for a complex system. For a real one, every `_imag` field is None."""
    sem_imag: list[float] | None = None
    """The standard errors of the imaginary parts."""
    classical_solution_imag: list[float] | None = None
    """The imaginary parts of the classical check."""
    systematic_imag: list[float] | None = None
    """The size of the remaining bias in the imaginary parts."""
    bound_imag: list[float] | None = None
    """The limit on the error of each imaginary part."""
    inputs: list[str] = field(default_factory=list)
    """Each file that was read, with its shape and what was skipped."""
    baseline_solution: list[float] = field(default_factory=list)
    """What the host had without any circuit: one step of steepest descent from zero."""
    baseline_solution_imag: list[float] | None = None
    """The imaginary parts of the baseline."""


def _deviations(covariance: list[list[float]]) -> list[float]:
    return list(np.sqrt(np.diagonal(covariance).clip(0)).tolist())


def _for_many_unknowns(settings: Campaign) -> Campaign:
    """Take the one readout that can give so many, and refuse what it cannot do."""
    cause = f"Past {MOST_DENSE_OUTPUTS} real unknowns, solve"
    if settings.readout.method not in ("auto", "grouped") or settings.vqls.cost == "energy":
        raise InputError(
            f'{cause} needs readout.method = "grouped", and a cost other than "energy".'
        )
    if settings.profile.noisy and settings.mitigation.methods:
        raise InputError(
            f"{cause} cannot mitigate errors. Set mitigation.methods = [], or write a campaign "
            "with only the outputs that you need."
        )
    readout = settings.readout.model_copy(update={"method": "grouped"})
    return settings.model_copy(update={"readout": readout})


def solve(
    matrix: Any,
    rhs: Any,
    *,
    out: str | Path | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Solution:
    """Solve matrix @ x = rhs by VQLS, real or complex. Check `converged` on the result.

    It takes up to 1,024 real unknowns or 512 complex ones.

    Args:
        matrix: Of shape (n, n): a file, an array, a sparse matrix or a PennyLane operator.
        rhs: Of shape (n,): a file or an array.
        out: The run folder. By default, only a paid device gets one, under runs/.
        device: As for `run`; by default "lightning", which is exact.
        seed: Fixes every random choice; by default 0.
        overrides: Settings of a campaign, such as {"readout.shots": 100_000}.
        yes: Accepts a paid device's price, as for `run`.
        progress: Is given a `Progress` at each step, as for `run`.
    """
    tables = {"readout": {"method": "grouped"}}
    settings = load_settings("solve", tables, device=device, seed=seed, overrides=overrides)
    equations = read_equations(matrix, rhs)
    system = equations.system
    if len(system.functionals) > MOST_DENSE_OUTPUTS:
        settings = _for_many_unknowns(settings)
    vqls = trace_ansatz(settings.vqls, settings.readout, system.qubits, Path())
    settings = settings.model_copy(update={"vqls": vqls})
    task = {**Solve.describe(system), **equations.log.entry()}
    task |= {"complex": True} if equations.is_complex else {}
    with launch(settings, task, out, Options(yes, progress)) as run:
        require_finished(run)
        result = run.result(0)
        assert result is not None, "Only a design problem's own code can fail a trial."
        bias = result.output_systematic
        columns: dict[str, Any] = {
            "solution": result.outputs,
            "sem": _deviations(result.output_covariance),
            "classical_solution": (system.outputs @ solve_classically(system)).tolist(),
            "baseline_solution": baseline_outputs(system).tolist(),
            "systematic": _deviations(bias) if bias else None,
            "bound": result.output_bounds,
        }
        if equations.is_complex:
            size = len(result.outputs) // 2
            for name, both in list(columns.items()):
                columns |= {name: both and both[:size], f"{name}_imag": both and both[size:]}
        return Solution(
            **shared_fields(run.status, result.warnings),
            **columns,
            converged=result.converged,
            resolved=result.resolved,
            vqls_cost=result.vqls_cost,
            residual=result.residual,
            inputs=equations.log.inputs,
        )
