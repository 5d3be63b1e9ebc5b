"""One process's turn at a study: it stores each cell as it ends, and ends in a stored state."""

import os
from collections import deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bvqpco_hw.backends.contract import DeviceUnavailable, TransientError
from bvqpco_hw.backends.usage import Usage
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.ledger.records import Progress
from bvqpco_hw.ledger.run_folder import holds_run
from bvqpco_hw.ledger.stored_run import open_run
from bvqpco_hw.runner.lifecycle import ProgressCallback
from bvqpco_hw.runner.pacing import Halt, Pacer
from bvqpco_hw.runner.planning import Plan
from bvqpco_hw.runner.queue.tariff import is_dearer
from bvqpco_hw.runner.start import Options, launch, proceed
from bvqpco_hw.studies.cell import Order, Outcome, attempt, describe_run, open_campaign
from bvqpco_hw.studies.pool import Pool
from bvqpco_hw.studies.spending import find_counted, find_tighter_limits
from bvqpco_hw.studies.status import study_status
from bvqpco_hw.studies.store import Entry, Store

_WAKE_SECONDS = 0.5


class Driver:
    """Runs the cells that are not done, once the folder is held and the price accepted.

    Free cells go to a pool. Metered ones, which are paid for or under the study's budget, run
    here one at a time, each in a run folder and with what the budget has left.
    """

    def __init__(self, folder: Path, store: Store, progress: ProgressCallback | None) -> None:
        self._folder, self._store, self._progress = folder, store, progress
        self._entries, self._pacer = store.entries(), Pacer(folder)
        self._budget = Budget.model_validate(store.get("budget"))
        present = store.present()
        self._total = len(present)
        self._left = [key for key in present if self._entries[key].state != "done"]
        self._ended = self._total - len(self._left)

    def run(self, pool: Pool) -> None:
        """Work until every cell has ended, or something stops the study."""
        with self._store.transaction():
            self._store.set(state="running", reason=None, message="")
            for key in self._left:
                self._put(replace(self._entries[key], state="pending", findings={}))
        metered = self._find_metered()
        try:
            self._run_free(pool, [key for key in self._left if key not in metered])
            for key in filter(metered.__contains__, self._left):
                self._run_metered(self._entries[key])
        except Halt as halt:
            self._store.end("stopped", halt.reason, str(halt))
        except KeyboardInterrupt:
            self._store.end("stopped", "interrupted", "Interrupted.")
            raise Interrupted(self._folder) from None
        except Exception as error:
            self._store.end("stopped", "error", f"Stopped by an error ({type(error).__name__}).")
            raise
        else:
            self._store.end("finished", None, "")

    def _find_metered(self) -> set[str]:
        entries = self._entries.values()
        counted = find_counted(entries) if self._budget.limited else []
        kept = [e for e in entries if e.paid or holds_run(self._folder / e.folder)]
        return {entry.key for entry in counted + kept}

    def _run_free(self, pool: Pool, keys: list[str]) -> None:
        # Campaigns take longest, so the workers end closest together if those go first.
        digests = {self._entries[key].setting for key in keys}
        short = {d for d in digests if self._store.setting(d)["task"]["command"] == "evaluate"}
        waiting = deque(sorted(keys, key=lambda key: self._entries[key].setting in short))
        running: dict[Future[Outcome], str] = {}
        while waiting or running:
            self._pacer.check()
            while waiting and len(running) < pool.capacity:
                key = waiting.popleft()
                running[pool.submit(self._order(self._entries[key]))] = key
            self._report(f"{len(running)} running")
            for ended in wait(running, _WAKE_SECONDS, FIRST_COMPLETED).done:
                self._record(running.pop(ended), ended.result())
        pool.close()

    def _run_metered(self, entry: Entry) -> None:
        self._pacer.check()
        stops: list[Halt] = []

        def run() -> Outcome:
            try:
                return self._advance(entry)
            except (DeviceUnavailable, TransientError) as fault:
                stops.append(Halt("paused", str(fault)))
            except Halt as halt:
                stops.append(halt)
            return {"state": "pending", "findings": {"message": str(stops[0])}}

        self._record(entry.key, attempt(run, f"process {os.getpid()}", paid=entry.paid))
        if stops:
            raise stops[0]

    def _advance(self, entry: Entry) -> Outcome:
        order, folder = self._order(entry), self._folder / entry.folder
        options = Options(partial(self._accept, entry), lambda now: self._report(now.activity))
        counted = {other.key: other for other in find_counted(self._entries.values())}
        shared = self._budget if counted.pop(entry.key, None) else Budget()
        with open_campaign(order) as campaign:
            tighter = find_tighter_limits(self._folder, shared, counted.values(), campaign.budget)
            budget = campaign.budget.model_copy(update=tighter)
            if holds_run(folder):
                proceed(folder, options, budget=budget)
                opened = open_run(folder)
            else:
                campaign = campaign.model_copy(update={"budget": budget})
                opened = launch(campaign, order["task"], folder, options)
            with opened as run:
                reason, message = run.status.reason, run.status.message
                if reason not in (None, "budget"):
                    raise Halt(reason, message)
                for key in tighter if reason else ():
                    if f"budget.{key}" in message:
                        limit = f"budget.{key} = {getattr(shared, key):,.10g}"
                        raise Halt("budget", f"The next trial would pass the study's {limit}.")
                return describe_run(run)

    def _accept(self, entry: Entry, plan: Plan) -> bool:
        """Hold a cell to its share of the price that was accepted, perhaps days ago."""
        accepted = self._store.get("prices", {}).get(entry.setting)
        if accepted and is_dearer(plan.usage, Usage(**accepted)):
            confirmed = [key for key in self._store.get("confirmed") if key != entry.key]
            self._store.set(confirmed=confirmed)
            raise Halt("paused", f"'{plan.measured_on}' now costs more than was accepted.")
        return True

    def _order(self, entry: Entry) -> Order:
        return {**self._store.setting(entry.setting), "seed": entry.seed}

    def _record(self, key: str, outcome: Outcome) -> None:
        versions: dict[str, Any] = self._store.get("versions")
        for name, used in outcome.pop("versions", {}).items():
            versions[name] = sorted({*versions.get(name, ()), *used})
        usage = Usage(**outcome.pop("usage", {}))
        with self._store.transaction():
            self._put(replace(self._entries[key], **outcome, usage=usage))
            self._store.set(versions=versions)
        self._ended += outcome["state"] != "pending"
        self._report(f"{key} {outcome['state']}")

    def _put(self, entry: Entry) -> None:
        self._entries[entry.key] = entry
        self._store.put_entry(entry)

    def _report(self, activity: str) -> None:
        if self._progress:
            self._progress(Progress(self._ended, self._total, activity))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study, whose `status` is stored."""

    def __init__(self, folder: Path) -> None:
        self.status = study_status(folder)
        super().__init__(self.status.advice)
