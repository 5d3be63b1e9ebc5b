"""Who agreed to pay, and how much."""

from collections.abc import Callable

from bvqpco_hw.errors import InputError
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.planning import Plan, make_plan, plan_offline
from bvqpco_hw.runner.tasks.base import Work

Consent = bool | Callable[[Plan], bool]


def confirm(work: Work, yes: Consent, setup: Setup | None = None) -> None:
    if not work.campaign.profile.paid or (yes and not callable(yes)):
        return
    require_consent(make_plan(setup) if setup else plan_offline(work), yes)


def require_consent(plan: Plan, yes: Consent) -> None:
    """Refuse a paid plan, unless `yes` is a function that accepts it."""
    if not (callable(yes) and yes(plan)):
        used = plan.usage
        raise InputError(
            f"'{plan.measured_on}' is a paid device, and this run takes "
            f"{'up to' if plan.upper_bound else 'about'} ${used.usd:,.2f} ({used.shots:,} shots, "
            f"{used.jobs:,} jobs, {used.qpu_seconds:,.0f} QPU seconds). Nothing was submitted. "
            "Accept the price with --yes, or yes=True in Python."
        )
