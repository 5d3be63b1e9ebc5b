"""A paid run's forecast as its bills correct it, held against the accepted price and the budget."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple
from functools import cache, partial

from bvqpco_hw.backends.contract import DEVICE_FAULTS
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.ledger.phrases import format_price
from bvqpco_hw.ledger.records import JobRecord
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.pacing import NeedsConsent
from bvqpco_hw.runner.planning import price_run
from bvqpco_hw.runner.queue.bill_model import BillModel, marked_up
from bvqpco_hw.runner.queue.tariff import MARGIN, is_dearer, read_fee

_ALIKE = 2
"""A bill vouches for the price of jobs with up to this many times its rows and its shots."""
_HEADROOM = 1.1
"""A budget that is advised is this many times the forecast, so that it need not be raised twice."""


class Spending:
    """Follows a run's bills. On a free device it changes no price and objects to nothing."""

    def __init__(
        self, setup: Setup, ledger: Ledger, warn: Callable[[str], None] = lambda _: None
    ) -> None:
        self._setup, self._ledger, self._warn = setup, ledger, warn
        self._paid, self._model = setup.campaign.profile.paid, BillModel()
        self._price_of_trials = cache(partial(price_run, setup))

    def review(self) -> None:
        """Forecast the whole run from its bills, and say if the budget no longer covers it."""
        if not self._paid:
            return
        if self._ledger.get("planned") is None:  # Formats 1 and 2 kept no price.
            price = vars(price_run(self._setup))
            self._ledger.set(planned=price, accepted=price)
        jobs, planned = self._ledger.jobs(), self._stored("planned")
        bills = [(job.list_price, job.usage) for job in jobs if _is_telling(job)]
        self._model = BillModel.fit(read_fee(self._setup.backend), bills)
        forecast = self.forecast(planned)
        dearer = is_dearer(forecast, planned, margin=1.001)
        shortfall = self._describe_shortfall(forecast, jobs) if dearer else ""
        if shortfall and not self._ledger.get("shortfall"):
            self._warn(shortfall)
        with self._ledger.transaction():
            self._ledger.set(forecast=vars(forecast), shortfall=shortfall)

    def forecast(self, planned: Usage) -> Usage:
        """Add the bills so far to those expected for the rest of a run that is `planned`."""
        jobs = self._ledger.jobs()
        begun = sum((job.list_price for job in jobs if not job.attempt), Usage())
        rest = Usage(*(max(a - b, 0) for a, b in zip(*map(astuple, (planned, begun)), strict=True)))
        return sum(map(self._expect, jobs), self._model.expect(rest) if rest.shots else Usage())

    def markup(self, price: Usage) -> float:
        """What to multiply a price by before a limit judges it. Low bills never lower it."""
        return max(self._model.markup(price), 1.0)

    def find_overrun(self, *, retry: bool = False) -> NeedsConsent | None:
        """Object to buying more, if the run is forecast to pass the accepted price's margin.

        A `retry` completes a round that is mostly paid for, so it may go until that is passed.
        """
        if not self._paid:
            return None
        forecast, accepted = self._stored("forecast"), self._stored("accepted")
        sent = (job for job in self._ledger.jobs() if job.ended or job.in_flight)
        if not is_dearer(sum(map(self._expect, sent), Usage()) if retry else forecast, accepted):
            return None
        billed = sum((job.usage for job in self._ledger.jobs() if job.billed), Usage())
        return NeedsConsent(
            f"Going by its bills, the run will take {format_price(forecast)}, which is over "
            f"{MARGIN - 1:.0%} more than the accepted price, {format_price(accepted)}. So far it "
            f"was billed {format_price(billed)}. To accept the new price, resume at a terminal or "
            "with --yes."
        )

    def awaits_bills(self) -> bool:
        """Say whether the jobs in flight could pass the accepted price, so that no more may join.

        A job unlike any that was billed counts at its cap.
        """
        if not self._setup.backend.estimates_price:
            return False
        jobs = self._ledger.jobs()
        known = [job.price for job in jobs if _is_telling(job)]

        def most(job: JobRecord) -> Usage:
            rows, shots = job.price.circuits / _ALIKE, job.price.shots / _ALIKE
            if job.ended or any(other.circuits >= rows and other.shots >= shots for other in known):
                return self._expect(job)
            return Usage(**self._ledger.job_facts(job.number).get("cap", vars(job.price)))

        at_stake = sum((most(job) for job in jobs if job.ended or job.in_flight), Usage())
        return any(job.in_flight for job in jobs) and is_dearer(at_stake, self._stored("accepted"))

    def _stored(self, name: str) -> Usage:
        return Usage(**self._ledger.get(name))

    def _expect(self, job: JobRecord) -> Usage:
        return job.usage if job.billed else self._model.expect(job.list_price)

    def _describe_shortfall(self, forecast: Usage, jobs: Sequence[JobRecord]) -> str:
        """Name the limits that the forecast passes, and the settings under which it would fit."""
        budget, advice = self._setup.campaign.budget, []
        wanted = marked_up(forecast, _HEADROOM)
        settings = [
            f"--set budget.max_{unit}={math.ceil(getattr(wanted, unit))}"
            for unit in ("qpu_seconds", "usd")
            if (limit := getattr(budget, f"max_{unit}")) is not None
            and getattr(forecast, unit) > limit
        ]
        if settings:
            advice.append(f"The budget will not cover that: resume with {' '.join(settings)}.")
            advice.append(self._advise_fewer_trials())
        with suppress(*DEVICE_FAULTS):
            spent = sum((job.usage for job in jobs if job.billed), Usage())
            rest = Usage(
                qpu_seconds=forecast.qpu_seconds - spent.qpu_seconds, usd=forecast.usd - spent.usd
            )
            if (payer := self._setup.backend.payer()) and not payer.covers(rest):
                advice.append(f"The quota will not cover the rest, so the run will pause: {payer}.")
        lead = f"Going by its bills, the run will take {format_price(forecast)}."
        return " ".join(filter(None, [lead, *advice])) if advice else ""

    def _advise_fewer_trials(self) -> str:
        campaign, trials = self._setup.campaign, sum(self._setup.work.waves())
        search = campaign.search

        def is_too_dear(iterations: int) -> bool:
            kept = trials - (search.iterations - iterations) * search.repeats
            return bool(campaign.budget.excess(self._model.expect(self._price_of_trials(kept))))

        if not self._setup.work.independent and (
            fitting := bisect_left(range(search.iterations), True, key=is_too_dear)
        ):
            return f"As it is, it covers about search.iterations = {fitting - 1}."
        shots = "vqls.shots" if campaign.vqls.train_on == "device" else "readout.shots"
        return f"To keep within it, start again with fewer trials or a lower {shots}."


def _is_telling(job: JobRecord) -> bool:
    """Say whether a job's bill shows what such jobs cost: it ran once, and was not cut short."""
    ran = job.state == "done" or is_dearer(job.usage, job.list_price, margin=1)
    return job.billed and ran and len(job.ids) == 1
