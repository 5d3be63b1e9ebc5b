"""The engine behind run, evaluate, solve and calibrate: trials in lock-step rounds.

A round is written whole before any of it is submitted, and its trials hear their counts only
once all of it has ended. So results depend neither on timing nor on where a process was killed.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from bvqpco_hw.backends.calibration import Snapshot, build_snapshot
from bvqpco_hw.backends.device_errors import DeviceErrors
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.circuits.request import Request
from bvqpco_hw.estimators.counts import Table
from bvqpco_hw.ledger.payloads import Batch, Payloads, sent_requests
from bvqpco_hw.ledger.records import Progress, TrialRecord, committed
from bvqpco_hw.ledger.tables import Ledger
from bvqpco_hw.mitigation.combination import combine
from bvqpco_hw.mitigation.readout import UnreadableQubit
from bvqpco_hw.problems.model import DesignFailed
from bvqpco_hw.runner.device_setup import Setup
from bvqpco_hw.runner.dispatch import Dispatcher
from bvqpco_hw.runner.pacing import Halt, Pacer
from bvqpco_hw.runner.queue.bill_model import marked_up
from bvqpco_hw.runner.seeds import derive_seed
from bvqpco_hw.runner.spending import Spending
from bvqpco_hw.runner.warm_starts import find_start
from bvqpco_hw.vqls.trial import Trial

_SHOWN = (
    "cost",
    "sem",
    "readout_sem",
    "training_sem",
    "raw_cost",
    "raw_sem",
    "converged",
    "systematic",
    "residual",
    "bound",
    "baseline_cost",
    "beats_baseline",
)


@dataclass
class _Step:
    """A trial's part in a round: the trial after it was asked or told, and what it runs."""

    record: TrialRecord
    trial: Trial | None = None
    batches: list[Batch] = field(default_factory=list)


class Engine:
    """Takes a ledger from wherever it stands towards its end."""

    def __init__(
        self, setup: Setup, ledger: Ledger, pacer: Pacer, progress: Callable[[Progress], None]
    ) -> None:
        self._setup, self._ledger, self._pacer, self._progress = setup, ledger, pacer, progress
        self._work, self._campaign = setup.work, setup.campaign
        self._payloads = Payloads(ledger)
        self._spending = Spending(setup, ledger, partial(self._report, "reading bills"))
        self._live: dict[int, Trial] = {}
        self._ended = {trial.index for trial in ledger.trials() if trial.state != "running"}

    def run(self) -> bool:
        """Work until the end, and return True; or until it is time to detach. May raise Halt."""
        self._spending.review()
        while self._ledger.get("round_open") or self._open_round():
            batches, dispatcher = self._current_round()
            self._report(f"measuring, round {self._ledger.get('rounds')}")
            if not dispatcher.drive(
                self._campaign.budget, self._spending, self._pacer, self._report
            ):
                return False
            self._close_round(batches, dispatcher)
            self._spending.review()
        return True

    def _current_round(self) -> tuple[list[Batch], Dispatcher]:
        number = self._ledger.get("rounds") - 1
        batches = self._payloads.batches(number)
        return batches, self._dispatcher(number, batches)

    def _dispatcher(self, number: int, batches: Sequence[Batch]) -> Dispatcher:
        requests = sent_requests(batches)
        return Dispatcher(self._ledger, self._payloads, self._setup.backend, number, requests)

    def _open_round(self) -> bool:
        """Ask the running trials, or else the next wave; return False if there is nothing left."""
        trials = self._ledger.trials()
        if self._work.task["command"] == "calibrate" and not self._ledger.calibrations():
            requests = self._setup.calibration_requests()
            self._store_round([], [Batch(None, 0, requests, requests)])
            return True
        records = [trial for trial in trials if trial.state == "running"]
        if not records and len(trials) < sum(self._work.waves()):
            self._report("choosing designs")
            records = self._admit(self._work.propose(self._ledger))
        steps: list[_Step] = []
        for record in records:
            self._pacer.check()
            self._report(f"training trial {record.index}")
            steps.append(self._ask(record, trials, steps))
        if steps:
            steps = steps[: self._count_affordable(len(steps), lambda n: self._price(steps[:n]))]
            self._store_round(steps, [batch for step in steps for batch in step.batches])
        return bool(steps)

    def _admit(self, wave: list[TrialRecord]) -> list[TrialRecord]:
        """Begin no more trials on a device than the budget can train to their end."""
        vqls = self._campaign.vqls
        if not wave or (vqls.train_on != "device" and not vqls.refinements):
            return wave
        # Consent comes first, since a wave that is cut short stays so if the budget is raised.
        if overrun := self._spending.find_overrun():
            raise overrun
        calibrated = self._find_calibration(wave[0].index) is not None

        def price(trials: int) -> Usage:
            return self._setup.price_wave(trials, first=wave[0].index == 0, calibrated=calibrated)

        return wave[: self._count_affordable(len(wave), price)]

    def _price(self, steps: Sequence[_Step]) -> Usage:
        return self._setup.price(sent_requests([b for step in steps for b in step.batches]))

    def _count_affordable(self, wanted: int, price: Callable[[int], Usage]) -> int:
        budget = self._campaign.budget
        if not budget.limited:
            return wanted
        spent = committed(self._ledger.jobs())

        def excess(trials: int) -> str | None:
            listed = price(trials)
            return budget.excess(spent + marked_up(listed, self._spending.markup(listed)))

        if not excess(wanted):
            return wanted
        if count := bisect_left(range(1, wanted), True, key=lambda trials: bool(excess(trials))):
            return count
        raise Halt("budget", f"The next trial would pass the budget: {excess(1)}.")

    def _ask(self, record: TrialRecord, trials: list[TrialRecord], steps: list[_Step]) -> _Step:
        try:
            if record.index < len(trials):
                trial = self._revive(record)
            else:
                begun = [(step.record, step.trial) for step in steps if step.trial]
                start = find_start(self._work, self._ledger, record, trials, begun)
                trial = self._setup.trial(record, warm_start=start)
            requests = trial.ask()
        except DesignFailed as failure:
            return _Step(replace(record, state="failed", warnings=[str(failure)]))
        if not requests:
            return _Step(record, trial)
        calibration, batches = self._calibrate(record.index, requests, steps)
        seed = derive_seed(self._campaign.seed, "mitigation", record.index, record.circuits)
        sent = self._setup.expand(requests, seed)
        batches.append(Batch(record.index, calibration, requests, sent))
        return _Step(record, trial, batches)

    def _revive(self, record: TrialRecord) -> Trial:
        """Take a trial as the ledger has it. It is kept again only once its new state is stored."""
        trial = self._live.pop(record.index, None)
        return trial or self._setup.trial(record, state=self._ledger.trial_state(record.index))

    def _find_calibration(self, index: int) -> int | None:
        """Find the newest fresh calibration that a trial may use."""
        for number, data in self._ledger.calibrations_for(index).items():
            if self._setup.is_fresh(Snapshot.model_validate(data)):
                return number
        return None

    def _calibrate(
        self, index: int, asked: Sequence[Request], steps: list[_Step]
    ) -> tuple[int | None, list[Batch]]:
        """Give a trial a calibration; a new one shares the round, to save a wait in the queue."""
        if not self._setup.mitigator().needs_snapshot(asked):
            return None, []
        if (found := self._find_calibration(index)) is not None:
            return found, []
        new = [b.calibration for step in steps for b in step.batches if b.trial is None]
        if new and not self._work.independent:
            return new[0], []
        number = len(self._ledger.calibrations()) + len(new)
        requests = self._setup.calibration_requests()
        return number, [Batch(None, number, requests, requests)]

    def _store_round(self, steps: Sequence[_Step], batches: Sequence[Batch]) -> None:
        number, requests = self._ledger.get("rounds"), sent_requests(batches)
        jobs = self._setup.backend.pack(requests) if requests else []
        with self._ledger.transaction():
            for step in steps:
                self._store_trial(step)
            self._payloads.put_batches(number, batches)
            dispatcher = self._dispatcher(number, batches)
            for place, pieces in enumerate(jobs):
                dispatcher.record(pieces, derive_seed(self._campaign.seed, "job", number, place))
            self._ledger.set(rounds=number + 1, round_open=True)

    def _close_round(self, batches: Sequence[Batch], dispatcher: Dispatcher) -> None:
        records, counts, end = self._ledger.trials(), dispatcher.counts(), 0
        with self._ledger.transaction():
            for place, batch in enumerate(batches):
                start, end = end, end + len(batch.sent)
                figures, ended = dispatcher.conditions(range(start, end))
                tables = counts[start:end]
                if batch.trial is not None:
                    self._store_trial(self._tell(records[batch.trial], batch, tables, figures))
                    continue
                # A calibration comes just before the first trial that uses it.
                users = batches[place + 1 :] if self._work.independent else []
                snapshot = build_snapshot(self._setup.backend, tables, figures, ended)
                owner = users[0].trial if users else None
                self._ledger.add_calibration(owner, snapshot.model_dump(mode="json"))
            self._ledger.set(round_open=False)
            if self._ledger.temporary:
                self._payloads.discard()

    def _tell(
        self,
        record: TrialRecord,
        batch: Batch,
        tables: Sequence[Table],
        figures: DeviceErrors | None,
    ) -> _Step:
        pool = self._setup.pool(batch.asked, tables, figures)
        shots = 0 if self._campaign.profile.exact else pool.shots
        circuits = sum(table.shape[0] for table in tables)
        record = replace(record, shots=record.shots + shots, circuits=record.circuits + circuits)
        confusion = None
        if batch.calibration is not None:
            data = self._ledger.calibrations_for(record.index)[batch.calibration]
            confusion = pool.confusion(Snapshot.model_validate(data).confusion())
        try:
            trial, settings = self._revive(record), self._campaign.mitigation
            with self._setup.as_it_ran(pool, figures) as compiled:
                trial.tell(combine(settings, batch.sent, pool.counts, compiled, confusion))
        except (DesignFailed, UnreadableQubit) as failure:
            # One job's bad readout costs its trial. A bad snapshot would cost every trial.
            if confusion and isinstance(failure, UnreadableQubit):
                raise
            return _Step(replace(record, state="failed", warnings=[str(failure)]))
        return _Step(record, trial)

    def _store_trial(self, step: _Step) -> None:
        record, trial = step.record, step.trial
        if trial is None:
            self._ledger.put_trial(record)
        elif (result := trial.result) is None:
            self._ledger.put_trial(record, state=trial.state())
            self._live[record.index] = trial
            return
        else:
            record = replace(
                record,
                **{name: getattr(result, name) for name in _SHOWN},
                state="done",
                resolved=result.resolved and math.isfinite(result.cost + result.sem),
                classical_cost=self._work.check(record.design),
                **self._work.assess(record.design, result),
                warnings=result.warnings,
            )
            record = replace(
                record,
                informative=self._work.is_informative(record),
                warnings=[*record.warnings, *self._work.model_warnings(record)],
            )
            self._ledger.put_trial(record, result=vars(result))
        self._ended.add(record.index)

    def _report(self, activity: str, warning: str = "") -> None:
        self._progress(Progress(len(self._ended), sum(self._work.waves()), activity, warning))
