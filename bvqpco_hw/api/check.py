"""Looking at a device and its account before anything is bought."""

import json
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bvqpco_hw.backends.account import Finding, Payer
from bvqpco_hw.backends.contract import DEVICE_FAULTS, Backend
from bvqpco_hw.campaign.config import Campaign, Overrides, Source, load_campaign, load_settings
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.phrases import format_usage
from bvqpco_hw.ledger.records import Result
from bvqpco_hw.runner.consent import Refused, require_consent
from bvqpco_hw.runner.planning import Plan, make_plan, open_device, plan_offline
from bvqpco_hw.runner.tasks.attend import Attend
from bvqpco_hw.runner.tasks.base import Work
from bvqpco_hw.runner.tasks.registry import build_work


@dataclass(frozen=True)
class Check(Result):
    """Whether a run could begin now. Nothing was submitted to find out."""

    ok: bool
    """Whether every finding is."""
    device: str
    """The device that would run the circuits."""
    payer: Payer | None
    """Who would be billed, and what they have left."""
    findings: list[Finding]
    """What was looked at. Each failure names its fix."""
    plan: Plan | None
    """The campaign's forecast from the live device's figures, if one was given."""
    file: str | None
    """Where the device's capability document was saved, if it was."""
    waits: int | None = None
    """How many times the campaign waits in the queue. `plan` says how long that would take now."""


def check(
    campaign: Source | Campaign | None = None,
    *,
    device: str | Path | None = None,
    overrides: Overrides | None = None,
    save: str | Path | None = None,
) -> Check:
    """Connect to a device, and say who would pay and whether a campaign would fit.

    Args:
        campaign: As for `run`. Without one, only the device is checked.
        device: Replaces the campaign's device: a profile's name or file, a Braket ARN, or a local
            PennyLane device.
        overrides: Dotted keys and their values, as for `load_campaign`.
        save: A file for a Braket device's capability document, from which a profile rehearses.
    """
    if campaign is not None:
        loaded = load_campaign(campaign, device=device, overrides=overrides)
        work = build_work(loaded, {"command": "run"})
    elif device is not None:
        loaded = load_settings("check", {}, device=device, seed=None, overrides=overrides)
        work = Attend(loaded, {"qubits": 2})
    else:
        raise InputError("There is nothing to check. Name a campaign, or a device with --device.")
    name, payer, plan, file = loaded.profile.name, None, None, None
    findings, subject = [], "connection"
    try:
        with closing(open_device(work)) as setup:
            name, subject = setup.backend.name, "device"
            findings += setup.backend.check() or [Finding("device", True, f"{name} is ready.")]
            if save is not None:
                subject = "document"
                file = _save_capabilities(setup.backend, Path(save))
            subject = "account"
            payer = setup.backend.payer()
            if campaign is not None:
                subject = "campaign"
                setup.validate()
                plan = make_plan(setup)
                findings += _judge_fit(work, plan)
    except (*DEVICE_FAULTS, InputError) as fault:
        findings.append(Finding(subject, False, str(fault)))
    ok = all(finding.ok for finding in findings)
    return Check(ok, name, payer, findings, plan, file, plan.waits if plan else None)


def _judge_fit(work: Work, plan: Plan) -> list[Finding]:
    usage, payer = plan.usage, plan.payer
    takes = f"It takes {'at most ' * plan.upper_bound}{format_usage(usage, paid=plan.paid)}"
    failures = []
    if excess := work.campaign.budget.excess(usage):
        failures.append(f"{takes}: {excess}. Raise the budget, or ask for fewer shots or trials.")
    if plan.paid and (refusal := work.campaign.budget.refusal(usage, plan.measured_on)):
        failures.append(refusal)
    if payer and not payer.covers(usage):
        failures.append(
            f"{takes}, more than the payer has: {payer}. Ask for fewer shots or trials, set "
            'profile.copies = "auto", raise the limit, or wait for it to renew.'
        )
    findings = [Finding("campaign", False, failure) for failure in failures]
    findings = findings or [Finding("campaign", True, f"{takes}, which fits.")]
    if plan.paid:
        try:
            require_consent(plan, True, lambda: plan_offline(work))
        except Refused as refusal:
            findings.append(Finding("price", False, str(refusal)))
    return findings


def _save_capabilities(backend: Backend, file: Path) -> str:
    document = backend.capabilities()
    if document is None:
        raise InputError(f"{backend.name} has no capability document. Only Braket's devices do.")
    if file.exists() and not (file.is_file() and b"paradigm" in file.read_bytes()):
        raise InputError(f"{file} exists and is not a capability document. Name another file.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Name another file.") from None
    return str(file)
