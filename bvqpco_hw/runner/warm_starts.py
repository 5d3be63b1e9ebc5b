"""What a new trial takes over from earlier ones."""

from collections.abc import Sequence
from typing import Any

from bvqpco_hw.ledger.records import TrialRecord
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.runner.tasks.base import Work
from bvqpco_hw.vqls.trial import Trial


def find_start(
    work: Work,
    ledger: Ledger,
    record: TrialRecord,
    stored: Sequence[TrialRecord],
    same_round: Sequence[tuple[TrialRecord, Trial]],
) -> Any:
    """Give a trial's `warm_start`, from the stored trials and those asked in the same round."""
    others = [trial for trial in stored if trial.converged]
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
