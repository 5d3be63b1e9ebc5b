"""Taking one round's jobs through a device's queue, so that none is lost or paid for twice."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bvqpco_hw.backends.contract import Backend, Job, JobRejected, JobStatus, Piece, TransientError
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.ledger.payloads import Payloads, piece_requests
from bvqpco_hw.ledger.records import JobRecord, committed
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.runner.pacing import Halt, Pacer
from bvqpco_hw.runner.seeds import derive_seed

MAX_ATTEMPTS = 4
MAX_TRANSIENT_ERRORS = 10
_PREFERENCE = ("done", "running", "queued", "failed", "cancelled")
_LIVE = ("running", "queued")


class Dispatcher:
    """The jobs of one round. Every step is in the ledger before the next begins."""

    def __init__(
        self,
        ledger: Ledger,
        payloads: Payloads,
        backend: Backend,
        round_number: int,
        requests: Sequence[Request],
    ) -> None:
        self._ledger, self._payloads, self._backend = ledger, payloads, backend
        self._round, self._requests = round_number, requests
        self._jobs = {job.number: job for job in ledger.jobs(round_number)}
        self._cuts: dict[int, tuple[list[Piece], list[Request]]] = {}

    def record(self, pieces: Sequence[Piece], seed: int, *, attempt: int = 0) -> None:
        """Add a job to the caller's transaction."""
        requests = piece_requests(pieces, self._requests)
        shots: Counter[str] = Counter()
        for request in requests:
            shots[request.purpose] += int(request.shots.sum())
        job = JobRecord(
            number=self._ledger.count_jobs(),
            round=self._round,
            key=f"bvqpco-{uuid.uuid4().hex}",
            seed=seed,
            created=time.time(),
            price=self._backend.price(requests),
            attempt=attempt,
            state="held" if attempt and attempt % MAX_ATTEMPTS == 0 else "unsent",
            shots_by_purpose=dict(shots),
        )
        self._payloads.put_pieces(job.number, pieces, self._requests)
        self._put(job)

    def drive(self, budget: Budget, pacer: Pacer, report: Callable[[str], None]) -> bool:
        """Submit and collect. Return True once all has ended, and False to detach."""
        errors = polls = 0
        while True:
            pacer.check()
            before = self._measure_headway()
            try:
                self._poll_all()
                if all(job.ended for job in self._jobs.values()):
                    return True
                sent = self._send_all(budget, pacer)
            except TransientError:
                errors = errors + 1 if self._measure_headway() == before else 1
                if errors < MAX_TRANSIENT_ERRORS and pacer.back_off(errors):
                    continue
                raise
            if pacer.detach:
                return False
            if sent:
                polls = 0
            else:
                report(self._describe_wait())
                pacer.back_off(polls)
                errors, polls = 0, polls + 1

    def cancel(self, pacer: Pacer) -> int:
        """Cancel what is in flight, keep what it left, and count the jobs yet to end."""
        for attempt in range(MAX_ATTEMPTS):
            try:
                self._poll_all(cancel=True)
            except TransientError:
                if attempt == MAX_ATTEMPTS - 1:
                    raise
            if not self._select(lambda job: job.in_flight):
                break
            pacer.back_off(attempt)
        return len(self._select(lambda job: job.in_flight))

    def counts(self) -> list[np.ndarray]:
        """Add up the ended jobs' counts into one table for each of the round's requests."""
        dtype = float if self._backend.profile.exact else np.int64
        totals = [np.zeros((len(r.shots), r.template.outcomes), dtype) for r in self._requests]
        for job in self._jobs.values():
            pieces, requests = self._cut(job)
            tables = self._payloads.counts(job.number, requests) or []
            for piece, table in zip(pieces, tables, strict=True):
                np.add.at(totals[piece.request], piece.rows, table)
        return totals

    def _poll_all(self, *, cancel: bool = False) -> None:
        for job in self._select(lambda job: job.submits > 0 and not job.ended):
            if job.state == "submitted" or not job.ids:
                job = self._reconcile(job)
            if job.ids:
                self._poll(job, cancel=cancel)

    def _reconcile(self, job: JobRecord) -> JobRecord:
        """Learn of all that exists under the job's key; a vendor's client may submit twice."""
        ids = list(dict.fromkeys([*job.ids, *self._backend.find(self._as_job(job))]))
        return self._update(job, ids=ids, state="queued" if ids else "unsent")

    def _poll(self, job: JobRecord, *, cancel: bool) -> None:
        statuses = {job_id: self._backend.status(job_id) for job_id in job.ids}
        ids = sorted(statuses, key=lambda job_id: _PREFERENCE.index(statuses[job_id].state))
        for job_id in ids if cancel else ids[1:]:
            if statuses[job_id].state in _LIVE:
                self._backend.cancel(job_id)
                statuses[job_id] = self._backend.status(job_id)
        live = [statuses[job_id] for job_id in ids if statuses[job_id].state in _LIVE]
        if live:
            self._update(job, ids=ids, state=live[0].state, detail=live[0].detail)
        # A search can lag behind a submit, so look once more if the job was sent again.
        elif job.submits == 1 or self._reconcile(job).ids == job.ids:
            self._collect(replace(job, ids=ids), statuses[ids[0]])

    def _collect(self, job: JobRecord, status: JobStatus) -> None:
        first, *others = (self._backend.fetch(job_id, self._as_job(job)) for job_id in job.ids)
        tables, usage = first.counts, first.usage
        for other in others:
            usage += other.usage
            tables = [
                np.where(mine.any(axis=1, keepdims=True), mine, theirs)
                for mine, theirs in zip(tables, other.counts, strict=True)
            ]
        missing = [
            Piece(piece.request, piece.rows[empty], piece.shots[empty])
            for piece, table in zip(self._cut(job)[0], tables, strict=True)
            if (empty := ~table.any(axis=1)).any()
        ]
        with self._ledger.transaction():
            self._payloads.put_counts(job.number, tables)
            self._put(replace(job, state=status.state, detail=status.detail, usage=usage))
            if missing:
                self.record(missing, derive_seed(job.seed, "retry"), attempt=job.attempt + 1)

    def _send_all(self, budget: Budget, pacer: Pacer) -> bool:
        """Submit what can be submitted now, and say whether there was any."""
        sent, excess = False, None
        spent = committed(self._ledger.jobs()) if budget.limited else Usage()
        for job in self._select(lambda job: job.state == "unsent"):
            # The device's price may have changed while the job waited.
            job = self._update(job, price=self._backend.price(self._cut(job)[1]))
            if excess := budget.excess(spent + job.price):
                break
            interval = self._backend.submit_interval
            since = time.time() - self._ledger.get("last_submit", 0)
            if not pacer.sleep(min(interval - since, interval)):
                return sent
            spent += job.price
            self._send(job, budget.seconds_allowed(job.price, spent))
            sent = True
        if self._select(lambda job: job.in_flight):
            return sent
        if excess:
            raise Halt("budget", f"The next job would pass the budget: {excess}.")
        cause = self._select(lambda job: job.ended)[-1]
        # A resume may try again, but on a paid device only with a person's consent.
        with self._ledger.transaction():
            self._ledger.set(confirmed=False)
            for job in self._select(lambda job: job.state == "held"):
                self._put(replace(job, state="unsent"))
        raise Halt(
            "paused",
            f"Some circuits came back empty from {MAX_ATTEMPTS} jobs in a row. "
            f"The last job's state: {cause.state} ({cause.detail or 'no cause given'}).",
        )

    def _send(self, job: JobRecord, max_qpu_seconds: float | None) -> None:
        with self._ledger.transaction():
            job = self._put(replace(job, state="unconfirmed", submits=job.submits + 1))
            self._ledger.set(last_submit=time.time())
        try:
            job_id = self._backend.submit(
                replace(self._as_job(job), max_qpu_seconds=max_qpu_seconds)
            )
            job = replace(job, state="submitted", ids=[job_id], detail="")
        except JobRejected as error:
            job = replace(job, state="unsent", detail=str(error))
            raise
        finally:
            with self._ledger.transaction():
                self._put(job)
                self._ledger.set(backend_state=self._backend.state())

    def _measure_headway(self) -> int:
        return sum(bool(job.ids) + job.ended for job in self._jobs.values())

    def _describe_wait(self) -> str:
        waiting = self._select(lambda job: job.in_flight)
        first = waiting[0]
        detail = f", {first.detail}" if first.detail else ""
        return f"waiting for {len(waiting)} job(s): {first.state}{detail}"

    def _select(self, wanted: Callable[[JobRecord], bool]) -> list[JobRecord]:
        return [job for job in self._jobs.values() if wanted(job)]

    def _cut(self, job: JobRecord) -> tuple[list[Piece], list[Request]]:
        if job.number not in self._cuts:
            pieces = self._payloads.pieces(job.number, self._requests)
            self._cuts[job.number] = pieces, piece_requests(pieces, self._requests)
        return self._cuts[job.number]

    def _as_job(self, job: JobRecord) -> Job:
        return Job(job.key, self._cut(job)[1], job.seed, job.created)

    def _put(self, job: JobRecord) -> JobRecord:
        self._ledger.put_job(job)
        self._jobs[job.number] = job
        return job

    def _update(self, job: JobRecord, **changes: Any) -> JobRecord:
        changed = replace(job, **changes)
        return job if changed == job else self._put(changed)
