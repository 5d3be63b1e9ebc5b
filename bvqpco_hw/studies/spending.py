"""The price of a study's paid cells, and the budget that they share."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.run_folder import holds_run, open_ledger
from bvqpco_hw.runner.consent import Consent, require_consent
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.planning import Plan, make_plan, open_device
from bvqpco_hw.runner.tasks.registry import build_work
from bvqpco_hw.studies.cell import open_campaign
from bvqpco_hw.studies.status import find_usage
from bvqpco_hw.studies.store import Entry

_LARGEST = ("qubits", "circuits_per_cost", "two_qubit_gates", "depth", "expected_sem")


def find_unconfirmed(
    folder: Path, entries: Iterable[Entry], confirmed: Collection[str]
) -> list[Entry]:
    """List the paid cells still to run whose price nobody has accepted, or must accept again."""

    def is_confirmed(entry: Entry) -> bool:
        if not holds_run(folder / entry.folder):
            return entry.key in confirmed
        with open_ledger(folder / entry.folder) as ledger:
            return bool(ledger.get("confirmed"))

    return [e for e in entries if e.paid and e.state != "done" and not is_confirmed(e)]


def confirm_price(
    folder: Path,
    entries: list[Entry],
    setting: Callable[[str], dict[str, Any]],
    budget: Budget,
    yes: Consent,
) -> dict[str, Usage]:
    """Have one price accepted for all of these cells, from the live devices if it can be.

    Give the accepted price of one cell of each setting.
    """
    prices: dict[str, Usage] = {}

    def plan_all(*, offline: bool = True) -> Plan:
        plans, opener = [], partial(Setup, offline=True) if offline else open_device
        for digest, count in Counter(entry.setting for entry in entries).items():
            order = {**setting(digest), "seed": 0}
            with (
                open_campaign(order) as campaign,
                closing(opener(build_work(campaign, order["task"]))) as setup,
            ):
                plan = make_plan(setup)
            governing = budget if budget.limited else campaign.budget
            if refusal := governing.refusal(plan.usage, plan.measured_on):
                raise InputError(f"{refusal} Nothing was submitted.")
            billed = (_read_forecast(folder, entry) for entry in entries if entry.setting == digest)
            usage = max([plan.usage, *billed], key=lambda usage: (usage.usd, usage.qpu_seconds))
            plans += [replace(plan, usage=usage)] * count
            prices.setdefault(digest, plans[-1].usage)
        return _add_plans(plans, budget)

    if entries:
        require_consent(plan_all(offline=not yes), yes, plan_all)
    return prices


def _read_forecast(folder: Path, entry: Entry) -> Usage:
    """Give a cell's whole price as its bills correct it, or nothing if it has not begun."""
    if not holds_run(folder / entry.folder):
        return Usage()
    with open_ledger(folder / entry.folder) as ledger:
        return Usage(**ledger.get("forecast", {}))


def _add_plans(plans: list[Plan], budget: Budget) -> Plan:
    usage = sum((plan.usage for plan in plans), Usage())
    warnings = list(dict.fromkeys(warning for plan in plans for warning in plan.warnings))
    if excess := budget.excess(usage):
        warnings.append(f"The study's budget will not cover its cells: {excess}.")
    return replace(
        plans[0],
        **{name: max(getattr(plan, name) for plan in plans) for name in _LARGEST},
        measured_on=", ".join(dict.fromkeys(plan.measured_on for plan in plans)),
        trials=sum(plan.trials for plan in plans),
        fidelity=min(plan.fidelity for plan in plans),
        usage=usage,
        waits=sum(plan.waits for plan in plans),
        queue_seconds=sum(plan.queue_seconds or 0 for plan in plans) or None,
        upper_bound=any(plan.upper_bound for plan in plans),
        warnings=warnings,
    )


def find_counted(entries: Collection[Entry]) -> list[Entry]:
    """List the cells that a study's budget covers: the paid ones, or in a rehearsal all."""
    return [entry for entry in entries if entry.paid] or list(entries)


def find_tighter_limits(
    folder: Path, budget: Budget, others: Iterable[Entry], own: Budget
) -> dict[str, float]:
    """Give the limits on which the study's `budget` leaves a cell less than its `own` does."""
    spent = sum((part for entry in others for part in find_usage(folder, entry)), Usage())
    left = {
        key: max(limit - getattr(spent, key.removeprefix("max_")), 0)
        for key, limit in budget
        if limit is not None
    }
    return {
        key: amount
        for key, amount in left.items()
        if getattr(own, key) is None or amount < getattr(own, key)
    }
