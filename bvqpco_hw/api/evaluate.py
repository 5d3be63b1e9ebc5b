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
    """Measure one design's cost `repeat` times, each from a cold start with its own seed.

    Check `complete` on the result.

    Args:
        campaign: A campaign file, a shipped example's name, a dict of a file's tables, or a
            `Campaign`.
        at: The value of each design variable.
        repeat: The number of independent evaluations, up to 10,000.
        out: The run folder. By default, only a paid device gets one, under runs/.
        device: Replaces the campaign's device: a profile's name or file, a Braket ARN, or a local
            PennyLane device.
        seed: Replaces the campaign's seed.
        overrides: Dotted keys and their values, as for `load_campaign`.
        yes: Accepts a paid device's price, as for `run`.
        progress: Is given a `Progress` at each step, as for `run`.
    """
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
