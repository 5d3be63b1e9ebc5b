"""A finished run against the classical answers, which play no part in the run itself."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np

from bvqpco_hw.errors import BvqpcoError, InputError
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.problems.classical import (
    Unaffordable,
    classical_optimum,
    classical_outputs,
    enforce_limits,
    required_cost,
)
from bvqpco_hw.problems.design.space import Design, DesignSpace
from bvqpco_hw.problems.kinds.load import build_problem
from bvqpco_hw.problems.model import DesignFailed, DesignProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.runner.tasks.true_front import true_front, true_objectives
from bvqpco_hw.search.front import hypervolume_share
from bvqpco_hw.search.goal import Goal

_STANDARD_ERRORS = 1.96
_SAMPLED_DESIGNS = 16


def score_run(run: StoredRun) -> dict[str, Any]:
    """Give the fields of `Cell` that a run's trials and recommendation decide."""
    status = run.status
    ended = [trial for trial in status.trials if trial.state != "running"]
    if not (status.best or any(trial.state == "done" for trial in ended)):
        raise BvqpcoError(ended[0].warnings[0] if ended else status.message)
    measured = [
        (trial.cost - trial.classical_cost, trial.sem, trial.systematic)
        for trial in ended
        if trial.resolved
        and trial.cost is not None
        and trial.sem is not None
        and trial.classical_cost is not None
    ]
    findings = {"trials": len(ended), "resolved": len(measured), "warnings": status.warnings}
    if measured:
        findings |= _score_errors(measured)
    if status.command == "evaluate":
        return findings | {"design": ended[0].design, "classical_cost": ended[0].classical_cost}
    if run.campaign.search.objectives:
        with suppress(Unaffordable):
            findings |= _score_front(run)
    try:
        score, baseline = _find_references(json.dumps(run.campaign.problem))
    except Unaffordable:
        note = "The grid is too large to find the classical optimum, so there is no regret."
        if best := status.best:
            findings |= {"design": best.design, "classical_cost": best.classical_cost}
        return findings | {"message": status.message, "warnings": [*status.warnings, note]}
    except InputError:
        note = "No design keeps the limits on the outputs, so there is no regret."
        return findings | {"message": status.message, "warnings": [*status.warnings, note]}
    findings |= {"baseline_regret": baseline, "message": status.message}
    if status.best is None or status.best.classical_cost is None:
        # Leaving the cell out would flatter a setting by its failures.
        note = "The campaign recommended no usable design, so its regret is the baseline's."
        return findings | {"regret": baseline, "warnings": [*status.warnings, note]}
    cost = status.best.classical_cost
    regret, keeps_limits = score(status.best.design)
    if not keeps_limits:
        note = "The recommended design breaks a limit, so it has the regret of a poor design."
        findings["warnings"] = [*status.warnings, note]
    return findings | {"design": status.best.design, "classical_cost": cost, "regret": regret}


def _score_front(run: StoredRun) -> dict[str, float]:
    """Compare the front's designs, at their true objectives, with the classical front."""
    assert run.campaign.problem is not None
    problem, space = build_problem(run.campaign.problem)
    goal = Goal(space, run.campaign.search, problem.cost, 0, problem.output_names)
    designs = [point.design for point in run.status.front]
    if not len(true := true_front(problem, goal, designs)):
        return {}
    found = (true_objectives(problem, goal, design) for design in designs)
    return {"hypervolume": hypervolume_share(np.array([v for v, keeps in found if keeps]), true)}


def _score_errors(measured: list[tuple[float, float, float | None]]) -> dict[str, float]:
    """Summarise trials, each given as its error, its standard error and its systematic error."""
    scores = {
        "bias": fmean(error for error, _, _ in measured),
        "rms_error": math.sqrt(fmean(error**2 for error, _, _ in measured)),
        "coverage": fmean(abs(error) <= _STANDARD_ERRORS * sem for error, sem, _ in measured),
    }
    if known := [bias for _, _, bias in measured if bias is not None]:
        scores["systematic"] = math.sqrt(fmean(bias**2 for bias in known))
        scores["total_coverage"] = fmean(
            abs(error) <= _STANDARD_ERRORS * math.hypot(sem, bias or 0.0)
            for error, sem, bias in measured
        )
    return scores


@lru_cache(maxsize=4)
def _find_references(source: str) -> tuple[Callable[[Design], tuple[float, bool]], float | None]:
    """Give what scores a design, and the regret of the design chosen without measuring."""
    problem, space = build_problem(json.loads(source))
    optimum, true = classical_optimum(problem, space)[1], enforce_limits(problem, space)

    def score(design: Design) -> tuple[float, bool]:
        """A design that breaks a limit counts as the worst of a sample that keep them."""
        if true.feasible(design):
            return max(required_cost(problem, design) - optimum, 0.0), True
        costs = [optimum]
        for other in true.sample(_SAMPLED_DESIGNS, 0):
            with suppress(DesignFailed):
                costs.append(required_cost(problem, other))
        return max(costs) - optimum, False

    try:
        design = _choose_blindly(problem, replace(space, limits=()))
        return score, score(design)[0] if design else None
    except DesignFailed:
        return score, None


class _Blind(DesignProblem):
    """A problem whose outputs are those of one design, whatever the design."""

    def __init__(self, problem: DesignProblem, design: Design) -> None:
        self._problem, self._system = problem, problem.system(design)
        self._held = classical_outputs(self._system)

    def system(self, design: Design) -> LinearSystem:
        return self._system

    def cost(self, outputs: np.ndarray | None, design: Design) -> float:
        if self._held is None:
            raise Unaffordable
        return self._problem.cost(self._held, design)


def _choose_blindly(problem: DesignProblem, space: DesignSpace) -> Design | None:
    """Minimise the cost with the outputs held at the centre's; None if nothing then varies."""
    blind = _Blind(problem, space.centre())
    if len({blind.cost(None, design) for design in space.sample(_SAMPLED_DESIGNS, 0)}) == 1:
        return None
    return classical_optimum(blind, space)[0]
