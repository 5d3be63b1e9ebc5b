"""The paper's error analysis for a campaign's problem."""

from typing import Any

from bvqpco_hw.campaign.config import Campaign, Overrides, Source, load_campaign
from bvqpco_hw.ledger.records import Design
from bvqpco_hw.problems.bounds.analysis import error_bounds
from bvqpco_hw.runner.tasks.optimize import Optimize


def bounds(
    campaign: Source | Campaign,
    at: Design | None = None,
    *,
    wanted_error: float = 0.01,
    reached_cost: float | None = None,
    overrides: Overrides | None = None,
) -> dict[str, Any]:
    """Bound the conditioning and the errors at a design, by default the centre, as JSON data.

    Args:
        campaign: A campaign file, a shipped example's name, a dict of a file's tables, or a
            `Campaign`.
        at: The value of each design variable.
        wanted_error: The trace distance from the exact solution that the thresholds are to ensure.
        reached_cost: A normalised global VQLS cost, whose error is to be certified.
        overrides: Dotted keys and their values, as for `load_campaign`.
    """
    work = Optimize(load_campaign(campaign, overrides=overrides), {})
    design = work.space.parse(at) if at else work.design
    return error_bounds(work.problem, design, wanted_error=wanted_error, reached_cost=reached_cost)
