"""Warm starts: the angles or, with refinement, the solutions that a trial takes from others."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.runner.tasks.base import Work
from bvqpco_hw.runner.tasks.optimize import Optimize
from bvqpco_hw.search.cube import Cube
from bvqpco_hw.vqls.refinement.warm_start import Neighbour, WarmStart
from bvqpco_hw.vqls.trial import Trial

_MOST_NEIGHBOURS = 24


def find_start(
    work: Work,
    ledger: Ledger,
    record: TrialRecord,
    stored: Sequence[TrialRecord],
    same_round: Sequence[tuple[TrialRecord, Trial]],
) -> Any:
    """Give a trial's `warm_start`, from the stored trials and those asked in the same round."""
    if work.campaign.vqls.refinements:
        return _find_solutions(work, ledger, record, stored)
    others = [trial for trial in stored if trial.converged]
    if work.campaign.vqls.from_expectations and not others:
        # Unfinished training is still a better start than none, and the plan priced a warm one.
        others = [trial for trial in stored if trial.state == "done"]
    trained = {}
    if work.campaign.vqls.train_on == "simulator":
        trained = {other.index: trial for other, trial in same_round}
        others += [other for other, _ in same_round]
    nearest = work.nearest(record, others)
    if nearest is None:
        return None
    if nearest.index in trained:
        return trained[nearest.index].ansatz
    return ledger.trial_result(nearest.index)["ansatz"]


def _find_solutions(
    work: Work, ledger: Ledger, record: TrialRecord, stored: Sequence[TrialRecord]
) -> WarmStart | None:
    """List the nearest designs' measured solutions, or give None in the first wave.

    An empty list still tells a trial that it is a later one, which `warm_refinements` limits.
    """
    if not (stored and isinstance(work, Optimize)):
        return None
    others = [other for other in stored if other.resolved and other.point != record.point]
    places = Cube(work.space).encode([own.design for own in (record, *others)])
    offsets, neighbours = places[1:] - places[0], []
    for place in np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[:_MOST_NEIGHBOURS]:
        result = ledger.trial_result(others[place].index)
        if any(result["applied"]):
            offset, solution = offsets[place].tolist(), result["solution"]
            neighbours.append(
                Neighbour(offset=offset, solution=solution, residual=result["residual"])
            )
    return WarmStart(neighbours=neighbours)
