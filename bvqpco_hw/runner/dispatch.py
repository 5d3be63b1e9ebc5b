"""Taking one round's jobs through a device's queue, so that none is lost or paid for twice."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from typing import NoReturn

from bvqpco_hw.backends.contract import DeviceUnavailable, JobRejected, TransientError
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.ledger.records import JobRecord, committed
from bvqpco_hw.runner.pacing import Halt, NeedsConsent, Pacer
from bvqpco_hw.runner.queue.bill_model import marked_up
from bvqpco_hw.runner.queue.round_jobs import MAX_ATTEMPTS, RoundJobs
from bvqpco_hw.runner.queue.settlement import at_cap, settle
from bvqpco_hw.runner.queue.tariff import find_rise
from bvqpco_hw.runner.seeds import derive_seed
from bvqpco_hw.runner.spending import Spending

MAX_TRANSIENT_ERRORS = 10
_SETTLING_WAITS = 5


class Dispatcher(RoundJobs):
    """Submits a round's jobs within the budget, the quota and the accepted price."""

    def drive(
        self, budget: Budget, spending: Spending, pacer: Pacer, report: Callable[[str], None]
    ) -> bool:
        """Submit and collect. Return True once all has ended, and False to detach."""
        errors = polls = 0
        while True:
            pacer.check()
            before = self._measure_headway()
            try:
                unread = self._poll_all()
                if all(job.ended for job in self._jobs.values()):
                    self._await_bills(budget, pacer)
                    return True
                sent = self._send_all(budget, spending, pacer)
                if unread and not sent and len(unread) == len(self._open()):
                    raise unread[0]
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
                pacer.back_off(polls, self._backend.poll_interval)
                errors, polls = 0, polls + 1

    def _poll_all(self) -> list[TransientError]:
        """Collect what has ended, and give a fault for each job that could not be read this time.

        No job keeps the others from being collected. A fault that needs a person is then raised.
        """
        faults, unread = [], []
        self._reconcile_all()
        for job in self._open():
            try:
                if job.ids:
                    self._poll(job)
            except TransientError as fault:
                self._update(self._jobs[job.number], detail=str(fault))
                unread.append(fault)
            except (DeviceUnavailable, JobRejected) as fault:
                faults.append(fault)
        if faults:
            raise faults[0]
        return unread

    def _await_bills(self, budget: Budget, pacer: Pacer) -> None:
        """A bill counted at its cap can stop a run that its budget covers, so wait a little."""
        for waits in range(_SETTLING_WAITS):
            known = settle(self._ledger, self._backend)
            if known or not (budget.limited and pacer.back_off(waits)):
                return

    def _send_all(self, budget: Budget, spending: Spending, pacer: Pacer) -> bool:
        """Submit what can be submitted now, and say whether there was any."""
        backend, sent, halt = self._backend, False, None
        held = self._select(lambda job: job.state == "held")
        flying = len(self._select(lambda job: job.in_flight))
        room = max((backend.max_in_flight or len(self._jobs)) - flying, 0)
        waiting = [] if held else self._select(lambda job: job.state == "unsent")[:room]
        spent, seconds_left = self._take_stock(budget) if waiting else (Usage(), math.inf)
        if waiting:
            spending.review()
        for place, job in enumerate(waiting):
            if spending.awaits_bills():
                break
            backend.check_ready()
            # The device's price may have changed while the job waited.
            price = self._price(self._cut(job)[1])
            markup = spending.markup(price)
            job = self._update(job, price=marked_up(price, markup), markup=markup)
            halt = self._find_objection(job, budget, spent, seconds_left)
            if halt := halt or spending.find_overrun(retry=job.attempt > 0):
                break
            since = time.time() - self._ledger.get("last_submit", 0)
            if not pacer.sleep(min(backend.submit_interval - since, backend.submit_interval)):
                return sent
            spent += job.price
            limit = min(budget.seconds_allowed(job.price, spent) or math.inf, seconds_left)
            self._send(job, self._share(limit, job, waiting[place + 1 :]))
            sent, seconds_left = True, seconds_left - job.price.qpu_seconds
        if self._select(lambda job: job.in_flight):
            return sent
        if halt:
            raise halt
        self._pause_for_consent(held)

    def _take_stock(self, budget: Budget) -> tuple[Usage, float]:
        """Give what the run has committed, and the QPU time that the payer will have left."""
        settle(self._ledger, self._backend)
        payer = self._backend.payer()
        if payer is None or payer.seconds_left is None:
            return committed(self._ledger.jobs()) if budget.limited else Usage(), math.inf
        jobs = self._ledger.jobs()
        # The service deducts a job's time only once it has worked out the bill.
        owed = (job.exposure if job.settled else job.price for job in jobs)
        return committed(jobs), payer.seconds_left - sum(usage.qpu_seconds for usage in owed)

    def _share(self, limit: float, job: JobRecord, later: list[JobRecord]) -> float | None:
        """Share the spare seconds out, so that jobs which all run long still keep the limit."""
        own = job.price.qpu_seconds
        if limit == math.inf or not own:
            return None
        taken = sum(
            cap["qpu_seconds"] - other.price.qpu_seconds
            for other in self._select(lambda other: other.in_flight)
            if (cap := self._ledger.job_facts(other.number).get("cap"))
        )
        totals = accumulate((other.price.qpu_seconds for other in later), initial=own)
        needed = max((total for total in totals if total <= limit), default=own)
        return own * max((limit - taken) / needed, 1)

    def _find_objection(
        self, job: JobRecord, budget: Budget, spent: Usage, seconds_left: float
    ) -> Halt | None:
        if excess := budget.excess(spent + job.price):
            return Halt("budget", f"The next job would pass the budget: {excess}.")
        paid = self._backend.profile.paid
        if paid and (refusal := budget.refusal(job.price, self._backend.name)):
            return Halt("budget", refusal)
        if rise := find_rise(self._ledger, self._backend):
            return NeedsConsent(f"{rise} Resume at a terminal to see and accept the new price.")
        if job.price.qpu_seconds > seconds_left and (payer := self._backend.payer()):
            renewal = f" ({payer.renews})" if payer.renews else ""
            return Halt(
                "paused",
                f"The next job takes {job.price.qpu_seconds:,.0f} QPU seconds, and the quota of "
                f"{payer.name} has {max(seconds_left, 0):,.0f} left, so it was not sent. Raise the "
                f"instance's limit, or resume when it renews{renewal}.",
            )
        return None

    def _pause_for_consent(self, held: list[JobRecord]) -> NoReturn:
        """A resume may try again, but on a paid device only with a person's consent."""
        seeds = {job.seed for job in held}
        cause = self._select(lambda job: derive_seed(job.seed, "retry") in seeds)[-1]
        with self._ledger.transaction():
            self._ledger.set(confirmed=False)
            for job in held:
                self._put(replace(job, state="unsent"))
        state = f"{cause.state} ({cause.detail or 'no cause given'})"
        if (cause.attempt + 1) % MAX_ATTEMPTS:
            why = "This run did not cancel it" if cause.state == "cancelled" else "That may recur"
            message = (
                f"Job {cause.ids[0]} ended as {state}. {why}, so it is not bought again without "
                "your consent."
            )
        else:
            message = (
                f"Some circuits came back empty from {MAX_ATTEMPTS} jobs in a row. "
                f"The last job's state: {state}."
            )
        raise Halt("paused", message)

    def _send(self, job: JobRecord, max_qpu_seconds: float | None) -> None:
        asked = replace(self._as_job(job), max_qpu_seconds=max_qpu_seconds)
        with self._ledger.transaction():
            if self._backend.profile.paid:
                # An earlier submit that went unanswered may have arrived, with its own cap.
                earlier = Usage(**self._ledger.job_facts(job.number).get("cap", {}))
                cap = vars(at_cap(self._backend.cap(asked), earlier))
                self._ledger.add_job_facts(job.number, max_qpu_seconds=max_qpu_seconds, cap=cap)
            job = self._put(replace(job, state="unconfirmed", submits=job.submits + 1))
            self._ledger.set(last_submit=time.time())
        try:
            job = replace(job, state="submitted", ids=[self._backend.submit(asked)], detail="")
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
