"""Who agreed to pay, and how much."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.errors import InputError
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.planning import Plan, make_plan, plan_offline
from bvqpco_hw.runner.queue.tariff import MARGIN, is_dearer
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


@dataclass(frozen=True)
class Agreement:
    """A paid run's price, each for the whole of it."""

    planned: Usage
    """By the vendor's formula, on the live device."""
    accepted: Usage
    """What the run is held to, with the margin."""


def confirm(
    work: Work,
    yes: Consent,
    setup: Setup | None = None,
    forecast: Callable[[Usage], Usage] | None = None,
) -> Agreement | None:
    """Refuse paid work whose price is not accepted: the live one if `setup` is given.

    `forecast` corrects a plan's price by the bills of a run that has begun. One that has not is
    also refused if its budget could never stop it.
    """
    if not work.campaign.profile.paid:
        return None

    def corrected(plan: Plan) -> Plan:
        usage = forecast(plan.usage) if forecast else plan.usage
        note = "This is the whole run's price, going by its bills so far, which it includes."
        dearer = is_dearer(usage, plan.usage, margin=1.001)
        return replace(plan, usage=usage, warnings=plan.warnings + [note] * dearer)

    plan = make_plan(setup) if setup else plan_offline(work)
    if not forecast and (refusal := work.campaign.budget.refusal(plan.usage, plan.measured_on)):
        raise InputError(f"{refusal} Nothing was submitted.")
    shown, offline = corrected(plan), cache(lambda: plan_offline(work))
    require_consent(plan, yes, offline, shown)
    return Agreement(plan.usage, (shown if _decides(yes) else corrected(offline())).usage)


def _decides(yes: Consent) -> bool:
    """Say whether consent is given to the live plan, and not to the offline one."""
    return callable(yes) and not isinstance(yes, AcceptPlanned)


def require_consent(
    plan: Plan, yes: Consent, offline: Callable[[], Plan], shown: Plan | None = None
) -> None:
    """Refuse a paid plan unless `yes` accepts it.

    `offline` gives the one that `plan` prints, and `shown` is the plan as its bills correct it.
    """
    shown = shown or plan
    used = shown.usage
    if not (yes(shown) if callable(yes) else yes):
        raise Refused(
            f"'{plan.measured_on}' is a paid device, and this run takes "
            f"{'up to' if plan.upper_bound else 'about'} ${used.usd:,.2f} ({used.shots:,} shots, "
            f"{used.jobs:,} jobs, {used.qpu_seconds:,.0f} QPU seconds). Nothing was submitted. "
            "Accept the price with --yes, or yes=True in Python."
        )
    if _decides(yes):
        return
    used, planned = plan.usage, offline().usage
    if is_dearer(used, planned):
        raise Refused(
            f"On '{plan.measured_on}' today this run takes ${used.usd:,.2f} "
            f"({used.qpu_seconds:,.0f} QPU seconds), but --yes accepts only the plan's "
            f"${planned.usd:,.2f} ({planned.qpu_seconds:,.0f} s) and {MARGIN - 1:.0%} more. "
            "Nothing was submitted. Choose another device, correct the profile's figures, or "
            "accept this price at a terminal without --yes (in Python, with a function as yes)."
        )
