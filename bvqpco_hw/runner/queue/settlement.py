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
    return Job(record.key, requests, record.seed, record.created, limit, notes)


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
    payloads, known = Payloads(ledger), True
    for record in (job for job in ledger.jobs() if not job.settled):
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
