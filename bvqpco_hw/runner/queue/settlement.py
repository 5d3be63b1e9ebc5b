"""Bills that a service has yet to state: counted at their cap, until it does."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from bvqpco_hw.backends.contract import DEVICE_FAULTS, Backend, Job
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.ledger.payloads import Payloads, piece_requests, sent_requests
from bvqpco_hw.ledger.records import JobRecord
from bvqpco_hw.ledger.tables import Ledger


def describe_job(ledger: Ledger, record: JobRecord, requests: Sequence[Request]) -> Job:
    """Give a stored job in the form that backends take."""
    facts = ledger.job_facts(record.number)
    limit, notes = facts.get("max_qpu_seconds"), facts.get("notes", {})
    return Job(record.key, requests, record.seed, record.created, limit, notes, record.markup)


def at_cap(usage: Usage, cap: Usage) -> Usage:
    """Count a job whose bill is unknown at the most that it can be."""
    seconds, usd = max(usage.qpu_seconds, cap.qpu_seconds), max(usage.usd, cap.usd)
    return replace(usage, qpu_seconds=seconds, usd=usd)


def put_bills(
    ledger: Ledger, record: JobRecord, bills: Mapping[str, Usage], unsettled: Sequence[str]
) -> JobRecord:
    """Store a job with what it and its duplicates took, in the caller's transaction."""
    record = replace(record, usage=sum(bills.values(), Usage()), settled=not unsettled)
    if unsettled:
        stored = {job_id: vars(bill) for job_id, bill in bills.items()}
        ledger.add_job_facts(record.number, bills=stored, unsettled=list(unsettled))
    ledger.put_job(record)
    return record


def settle(ledger: Ledger, backend: Backend) -> bool:
    """Ask for every unknown bill, and say whether all are now known. A fault leaves the cap."""
    if not backend.profile.paid:
        return True
    payloads, jobs = Payloads(ledger), ledger.jobs()
    known = _settle_sessions(ledger, backend, jobs)
    for record in (job for job in jobs if not (job.settled or job.session)):
        sent = sent_requests(payloads.batches(record.round))
        requests = piece_requests(payloads.pieces(record.number, sent), sent)
        job, facts = describe_job(ledger, record, requests), ledger.job_facts(record.number)
        bills = {job_id: Usage(**bill) for job_id, bill in facts["bills"].items()}
        unsettled = list(facts["unsettled"])
        for job_id in facts["unsettled"]:
            with suppress(*DEVICE_FAULTS):
                if bill := backend.settle(job_id, job):
                    seconds, usd = bill.qpu_seconds, bill.usd
                    bills[job_id] = replace(bills[job_id], qpu_seconds=seconds, usd=usd)
                    unsettled.remove(job_id)
        with ledger.transaction():
            known &= put_bills(ledger, record, bills, unsettled).settled
    return known


def _settle_sessions(ledger: Ledger, backend: Backend, jobs: Sequence[JobRecord]) -> bool:
    """Share each session's bill so far among its jobs, by their prices. Say if all were read."""
    if any(job.in_flight for job in jobs):  # Their time would be put down to the others.
        return True
    known = True
    for session in {job.session for job in jobs if job.session and not job.settled}:
        stated = None
        with suppress(*DEVICE_FAULTS):
            stated = backend.session_usage(session)
        if stated is None:
            known = False
            continue
        (bill, final), members = stated, [job for job in jobs if job.session == session]
        weights = [job.list_price.qpu_seconds * bool(job.usage.shots) for job in members]
        weights = weights if any(weights) else [1.0] * len(members)
        with ledger.transaction():
            for job, weight in zip(members, weights, strict=True):
                share = weight / sum(weights)
                usage = replace(
                    job.usage, qpu_seconds=share * bill.qpu_seconds, usd=share * bill.usd
                )
                ledger.put_job(replace(job, usage=usage, settled=final))
    return known
