"""One cell, from the JSON data that describes it to the JSON data of its outcome."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

from threadpoolctl import threadpool_limits

from bvqpco_hw.campaign.config import Campaign
from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.ledger.records import Provenance
from bvqpco_hw.ledger.stored_run import StoredRun
from bvqpco_hw.runner.start import Options, launch_unkept
from bvqpco_hw.studies.scoring import score_run
from bvqpco_hw.studies.shipping import unpack_modules

Order = Mapping[str, Any]
"""A stored setting, and a seed."""
Outcome = dict[str, Any]
"""Fields of `Entry`, and the libraries' versions."""

_LONGEST_CAUSE = 300


@contextmanager
def open_campaign(order: Order) -> Iterator[Campaign]:
    """Rebuild a cell's campaign, and keep to one thread, whose sums do not vary in order."""
    with (
        unpack_modules(order["campaign"]["problem"], order["modules"]) as problem,
        threadpool_limits(1),
    ):
        changes = {"problem": problem, "seed": order["seed"]}
        yield Campaign.model_validate(order["campaign"] | changes)


def run_cell(order: Order, worker: str) -> Outcome:
    """Run a free cell, keeping nothing on disk."""

    def run() -> Outcome:
        with (
            open_campaign(order) as campaign,
            launch_unkept(campaign, order["task"], Options()) as stored,
        ):
            if stored.status.reason not in (None, "budget"):
                raise BvqpcoError(stored.status.message)
            return describe_run(stored)

    return attempt(run, worker)


def describe_run(run: StoredRun) -> Outcome:
    """Give the outcome of a run that has ended."""
    return {
        "state": "done",
        "origin": {item.name: getattr(run.status, item.name) for item in fields(Provenance)},
        "findings": score_run(run),
        "usage": vars(run.status.usage),
        "versions": run.ledger.get("versions"),
    }


def describe_failure(message: str) -> Outcome:
    """Give the outcome of a cell that failed."""
    return {"state": "failed", "findings": {"message": message}}


def attempt(run: Callable[[], Outcome], worker: str, *, paid: bool = False) -> Outcome:
    """Turn an error into a failed cell, and say who ran it."""
    try:
        outcome = run()
    except BvqpcoError as error:
        outcome = describe_failure(str(error))
    except Exception as error:
        # A service's client might quote a credential, so only the kind of its error is kept.
        cause = "" if paid else f": {' '.join(str(error).split())[:_LONGEST_CAUSE]}"
        outcome = describe_failure(f"Unexpected {type(error).__name__}{cause}")
    outcome["findings"]["worker"] = worker
    return outcome
