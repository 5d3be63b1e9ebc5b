"""Who agreed to pay, and how much."""

from collections.abc import Callable
from dataclasses import dataclass

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.errors import InputError
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.planning import Plan, make_plan, plan_offline
from bvqpco_hw.runner.queue.tariff import MARGIN
from bvqpco_hw.runner.tasks.base import Work

Consent = bool | Callable[[Plan], bool]
"""True accepts the offline plan's price. A function is shown the live plan, and decides."""


class Refused(InputError):
    """Nobody has accepted the price."""


@dataclass(frozen=True)
class AcceptPlanned:
    """Consent that means True, but is first shown the live plan."""

    show: Callable[[Plan], None]

    def __call__(self, plan: Plan) -> bool:
        self.show(plan)
        return True


def is_dearer(price: Usage, accepted: Usage) -> bool:
    """Say whether a price passes an accepted one by more than the margin."""
    return price.usd > MARGIN * accepted.usd or price.qpu_seconds > MARGIN * accepted.qpu_seconds


def confirm(work: Work, yes: Consent, setup: Setup | None = None) -> None:
    """Refuse paid work whose price is not accepted: the live one if `setup` is given."""
    if work.campaign.profile.paid:
        plan = make_plan(setup) if setup else plan_offline(work)
        require_consent(plan, yes, lambda: plan_offline(work))


def require_consent(plan: Plan, yes: Consent, offline: Callable[[], Plan]) -> None:
    """Refuse a paid plan unless `yes` accepts it. `offline` gives the one that `plan` prints."""
    used = plan.usage
    if not (yes(plan) if callable(yes) else yes):
        raise Refused(
            f"'{plan.measured_on}' is a paid device, and this run takes "
            f"{'up to' if plan.upper_bound else 'about'} ${used.usd:,.2f} ({used.shots:,} shots, "
            f"{used.jobs:,} jobs, {used.qpu_seconds:,.0f} QPU seconds). Nothing was submitted. "
            "Accept the price with --yes, or yes=True in Python."
        )
    if callable(yes) and not isinstance(yes, AcceptPlanned):
        return
    planned = offline().usage
    if is_dearer(used, planned):
        raise Refused(
            f"On '{plan.measured_on}' today this run takes ${used.usd:,.2f} "
            f"({used.qpu_seconds:,.0f} QPU seconds), but --yes accepts only the plan's "
            f"${planned.usd:,.2f} ({planned.qpu_seconds:,.0f} s) and {MARGIN - 1:.0%} more. "
            "Nothing was submitted. Choose another device, correct the profile's figures, or "
            "accept this price at a terminal without --yes (in Python, with a function as yes)."
        )
