"""Emptying a queue: first every cancellation, since each second can cost money; then results."""

from collections.abc import Callable
from functools import partial

from bvqpco_hw.backends.contract import DEVICE_FAULTS, TransientError
from bvqpco_hw.errors import BvqpcoError
from bvqpco_hw.runner.pacing import Pacer
from bvqpco_hw.runner.queue.round_jobs import MAX_ATTEMPTS, RoundJobs

_PASSES = 8
"""How often cancellations that meet passing faults are repeated without any getting through."""


class Canceller(RoundJobs):
    """No job's fault keeps another from being cancelled or collected."""

    def cancel(self, pacer: Pacer) -> BvqpcoError | None:
        """Cancel what is in flight and keep what it left. Give any fault that stood in the way."""
        self._asked: set[str] = set()
        self._refusals: dict[str, BvqpcoError] = {}
        self._calls, fault = 0, None
        self._cancel_known(pacer)
        for attempt in range(MAX_ATTEMPTS):
            if attempt:
                pacer.back_off(attempt - 1)
            faults = [_attempt(self._reconcile_all)]
            self._cancel_known(pacer)
            faults += [_attempt(partial(self._poll, job)) for job in self._open() if job.ids]
            fault = next(filter(None, faults), None)
            if not self._select(lambda job: job.in_flight):
                break
        left = (job_id for job in self._open() for job_id in job.ids)
        return next(filter(None, map(self._refusals.get, left)), fault)

    def _cancel_known(self, pacer: Pacer) -> None:
        backend, stalled = self._backend, 0
        left = [job_id for job in self._open() for job_id in job.ids if job_id not in self._asked]
        self._asked.update(left)
        with self._ledger.transaction():
            for job in self._open():
                self._ledger.add_job_facts(job.number, cancel_asked=True)
        while left and stalled < _PASSES:
            for job_id in left:
                self._calls += 1
                if self._calls > backend.cancel_burst:
                    pacer.sleep(backend.cancel_interval)
                self._refusals.pop(job_id, None)
                if fault := _attempt(partial(backend.cancel, job_id)):
                    self._refusals[job_id] = fault
            again = [i for i in left if isinstance(self._refusals.get(i), TransientError)]
            stalled = stalled + 1 if again == left else 0
            if left := again:
                pacer.back_off(min(stalled, 3))


def _attempt(call: Callable[[], None]) -> BvqpcoError | None:
    try:
        call()
    except DEVICE_FAULTS as fault:
        return fault
    return None
