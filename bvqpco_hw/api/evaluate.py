"""Measuring one design's cost."""

from dataclasses import dataclass
from pathlib import Path

from bvqpco_hw.api.measurement import Measurement, check_count, explain_stop, shared_fields
from bvqpco_hw.campaign.config import Campaign, Overrides, Source, load_campaign
from bvqpco_hw.ledger.records import Design, TrialRecord
from bvqpco_hw.runner.consent import Consent
from bvqpco_hw.runner.lifecycle import ProgressCallback
from bvqpco_hw.runner.start import Options, launch
from bvqpco_hw.runner.tasks.evaluate import Evaluate

MOST_REPEATS = 10_000


@dataclass(frozen=True)
class Evaluations(Measurement):
    """Independent measurements of one design's cost."""

    evaluations: list[TrialRecord]
    """Those that have ended."""
    complete: bool
    """False if one failed, or if the budget or the device stopped them; `warnings` says why."""


def evaluate(
    campaign: Source | Campaign,
    at: Design,
    *,
    repeat: int = 1,
    out: str | Path | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> Evaluations:
    """Measure one design's cost `repeat` times, each from a cold start with its own seed."""
    repeat = check_count("repeat", repeat, MOST_REPEATS)
    loaded = load_campaign(campaign, device=device, seed=seed, overrides=overrides)
    task = {"command": "evaluate", "design": Evaluate(loaded, {}).space.parse(at), "repeat": repeat}
    with launch(loaded, task, out, Options(yes, progress)) as run:
        status = run.status
    finished = status.state == "finished"
    return Evaluations(
        **shared_fields(status, [] if finished else [explain_stop(status)]),
        evaluations=[trial for trial in status.trials if trial.state != "running"],
        complete=finished and all(trial.state == "done" for trial in status.trials),
    )
