"""One round's jobs as the ledger has them, and all that brings their results into it."""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bvqpco_hw.backends.contract import Backend, Job, JobStatus, Piece
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.counts import Table, as_table, fill_missing, gather_rows, rows_that_ran
from bvqpco_hw.ledger.payloads import Payloads, piece_requests
from bvqpco_hw.ledger.records import JobRecord
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.runner.queue.settlement import at_cap, describe_job, put_bills
from bvqpco_hw.runner.seeds import derive_seed

MAX_ATTEMPTS = 4
_PREFERENCE = ("done", "running", "queued", "failed", "cancelled")
_LIVE = ("running", "queued")


class RoundJobs:
    """Records, finds, polls and collects. Every step is in the ledger before the next begins."""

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

    def record(
        self, pieces: Sequence[Piece], seed: int, *, attempt: int = 0, held: bool = False
    ) -> None:
        """Add a job to the caller's transaction. A `held` one waits for a person's consent."""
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
            price=self._price(requests),
            attempt=attempt,
            state="held" if held else "unsent",
            shots_by_purpose=dict(shots),
        )
        self._payloads.put_pieces(job.number, pieces, self._requests)
        self._put(job)

    def counts(self) -> list[Table]:
        """Add up the ended jobs' counts into one table for each of the round's requests."""
        found: list[list[tuple[np.ndarray, Table]]] = [[] for _ in self._requests]
        for job in self._jobs.values():
            pieces, requests = self._cut(job)
            tables = self._payloads.counts(job.number, requests) or []
            for piece, table in zip(pieces, tables, strict=True):
                found[piece.request].append((piece.rows, table))
        chains = len(self._backend.chains)
        return [
            gather_rows(own, (len(request.shots), chains * request.template.outcomes))
            for own, request in zip(found, self._requests, strict=True)
        ]

    def conditions(self, requests: Collection[int]) -> tuple[DeviceErrors | None, float | None]:
        """Give the QPU's figures and the end time of the job that ran most of some requests."""

        def share(job: JobRecord) -> tuple[bool, int]:
            shots = sum(int(p.shots.sum()) for p in self._cut(job)[0] if p.request in requests)
            return bool(shots and job.usage.shots), shots

        if self._backend.profile.simulated or not self._jobs:
            return None, None
        job = max(self._jobs.values(), key=share)
        figures = self._ledger.job_facts(job.number).get("figures")
        return DeviceErrors.model_validate(figures) if figures else None, job.ended_at

    def _open(self) -> list[JobRecord]:
        return self._select(lambda job: job.submits > 0 and not job.ended)

    def _reconcile_all(self) -> None:
        """Search for the jobs that may have ids which the ledger lacks."""
        if self._backend.idempotent:
            for job in self._select(lambda job: job.state == "submitted"):
                self._update(job, state="queued")
        self._reconcile([job for job in self._open() if job.state == "submitted" or not job.ids])

    def _reconcile(self, jobs: Sequence[JobRecord]) -> None:
        """Learn of all that exists under the jobs' keys; a vendor's client may submit twice."""
        results = self._backend.find_all([self._as_job(job) for job in jobs]) if jobs else []
        for job, found in zip(jobs, results, strict=True):
            ids = list(dict.fromkeys([*job.ids, *found]))
            self._update(job, ids=ids, state="queued" if ids else "unsent")

    def _poll(self, job: JobRecord) -> None:
        statuses = {job_id: self._status(job, job_id) for job_id in job.ids}
        ids = sorted(statuses, key=lambda job_id: _PREFERENCE.index(statuses[job_id].state))
        for job_id in ids[1:]:
            if statuses[job_id].state in _LIVE:
                self._backend.cancel(job_id)
                statuses[job_id] = self._status(job, job_id)
        if live := [statuses[job_id] for job_id in ids if statuses[job_id].state in _LIVE]:
            self._update(job, ids=ids, state=live[0].state, detail=live[0].detail)
            return
        # A search can lag behind a submit, so look once more if the job was sent again.
        if job.submits > 1 and not self._backend.idempotent:
            self._reconcile([job])
        if self._jobs[job.number].ids == job.ids:
            self._collect(replace(job, ids=ids), statuses[ids[0]])

    def _status(self, job: JobRecord, job_id: str) -> JobStatus:
        notes = self._ledger.job_facts(job.number).get("notes", {})
        status = self._backend.status(job_id, notes.get(job_id))
        if status.notes:
            merged = {**notes.get(job_id, {}), **status.notes}
            self._ledger.add_job_facts(job.number, notes={**notes, job_id: merged})
        return status

    def _collect(self, job: JobRecord, status: JobStatus) -> None:
        backend, asked, facts = self._backend, self._as_job(job), self._ledger.job_facts(job.number)
        results = {job_id: backend.fetch(job_id, asked) for job_id in job.ids}
        first, *others = results.values()
        tables = list(map(as_table, first.counts))
        for other in others:
            tables = list(map(fill_missing, tables, map(as_table, other.counts)))
        bills = {job_id: result.usage for job_id, result in results.items()}
        for job_id, result in results.items():
            if len(backend.chains) > 1:
                samples = sum(int(table.sum()) for table in result.counts)
                bills[job_id] = replace(bills[job_id], samples=samples)
            if not (result.settled or result.session):
                cap = Usage(**facts["cap"]) if "cap" in facts else backend.cap(asked)
                bills[job_id] = at_cap(bills[job_id], cap)
        missing = [
            Piece(piece.request, piece.rows[empty], piece.shots[empty])
            for piece, table in zip(self._cut(job)[0], tables, strict=True)
            if (empty := ~rows_that_ran(table)).any()
        ]
        job = replace(job, state=status.state, detail=status.detail, ended_at=first.ended)
        job = replace(job, session=first.session, truncation=first.truncation)
        with self._ledger.transaction():
            self._payloads.put_counts(job.number, tables)
            if not backend.profile.simulated:
                figures = first.figures.model_dump(mode="json") if first.figures else None
                self._ledger.add_job_facts(job.number, figures=figures or backend.gate_errors())
            unsettled = [job_id for job_id, result in results.items() if not result.settled]
            self._jobs[job.number] = put_bills(self._ledger, job, bills, unsettled)
            if missing:
                # After a cancel of our own, a resume asks for consent anyway.
                ours = status.state == "cancelled" and facts.get("cancel_asked")
                held = not (status.retry or ours) or (job.attempt + 1) % MAX_ATTEMPTS == 0
                seed = derive_seed(job.seed, "retry")
                self.record(missing, seed, attempt=job.attempt + 1, held=held)

    def _price(self, requests: Sequence[Request]) -> Usage:
        price = self._backend.price(requests)
        return replace(price, samples=price.shots * len(self._backend.chains))

    def _select(self, wanted: Callable[[JobRecord], bool]) -> list[JobRecord]:
        return [job for job in self._jobs.values() if wanted(job)]

    def _cut(self, job: JobRecord) -> tuple[list[Piece], list[Request]]:
        if job.number not in self._cuts:
            pieces = self._payloads.pieces(job.number, self._requests)
            self._cuts[job.number] = pieces, piece_requests(pieces, self._requests)
        return self._cuts[job.number]

    def _as_job(self, job: JobRecord) -> Job:
        return describe_job(self._ledger, job, self._cut(job)[1])

    def _put(self, job: JobRecord) -> JobRecord:
        self._ledger.put_job(job)
        self._jobs[job.number] = job
        return job

    def _update(self, job: JobRecord, **changes: Any) -> JobRecord:
        changed = replace(job, **changes)
        return job if changed == job else self._put(changed)
