"""Running, resuming and cancelling a study."""

import json
from contextlib import closing
from pathlib import Path

from bvqpco_hw.api.campaigns import cancel, change_budget
from bvqpco_hw.backends.profile import Profile
from bvqpco_hw.backends.registry import parse_profile
from bvqpco_hw.campaign.budget import Budget
from bvqpco_hw.campaign.config import Overrides, Source
from bvqpco_hw.errors import InputError
from bvqpco_hw.ledger.run_folder import create_folder, hold, holds_run, is_free
from bvqpco_hw.runner.consent import Consent
from bvqpco_hw.runner.lifecycle import ProgressCallback
from bvqpco_hw.runner.notebook import showing
from bvqpco_hw.studies.cluster import RayPool
from bvqpco_hw.studies.definition import load_study
from bvqpco_hw.studies.driver import Driver
from bvqpco_hw.studies.layout import Layout, lay_out
from bvqpco_hw.studies.pool import LocalPool, Pool
from bvqpco_hw.studies.records import StudyStatus
from bvqpco_hw.studies.spending import confirm_price, find_unconfirmed
from bvqpco_hw.studies.status import study_status
from bvqpco_hw.studies.store import Entry, Store, holds_study, open_store

_MOST_WORKERS = 1000


def study(
    study: Source,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    device: str | Path | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> StudyStatus:
    """Run those of a study's cells that the folder `out` does not hold yet.

    Args:
        study: A study file, a shipped example's name, or a dict of a file's tables.
        out: The study folder; by default, runs/STUDY.
        workers: Cells at a time; by default one per core, up to 8, or all that a cluster can take.
        cluster: The address of a Ray cluster to run the cells on.
        device: Replaces the device of every cell.
        seed: Is added to every cell's seed.
        overrides: Dotted keys of the study file, and their values. Any other key goes to every
            cell's campaign, and narrows an axis of that name to the one value.
        yes: Paid cells need True, or a function that is given one `Plan` for all of them and
            returns True.
        progress: Is given a `Progress` as cells end.
    """
    changes = {**(overrides or {}), **({"device": device} if device else {})}
    loaded = load_study(study, seed=seed, overrides=changes)
    folder = Path(out) if out is not None else Path("runs", loaded.name)
    known, profiles, confirmed = _inspect(folder)
    layout = lay_out(loaded, known, profiles)
    unconfirmed = find_unconfirmed(folder, layout.entries.values(), confirmed)
    prices = confirm_price(folder, unconfirmed, layout.settings.__getitem__, loaded.budget, yes)
    with closing(_open_pool(workers, cluster)) as pool:
        create_folder(folder, Store.first_entries(loaded.name), Store)
        with hold(folder), open_store(folder, write=True) as store:
            _register(store, layout, loaded.budget)
            store.confirm(unconfirmed, prices)
            with showing(progress, "cells") as report:
                Driver(folder, store, report).run(pool)
    return study_status(folder)


def resume_study(
    folder: str | Path,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    overrides: Overrides | None = None,
    yes: Consent = False,
    progress: ProgressCallback | None = None,
) -> StudyStatus:
    """Run a study's pending and failed cells, as they are stored.

    Args:
        folder: A study folder.
        workers: Cells at a time; by default one per core, up to 8, or all that a cluster can take.
        cluster: The address of a Ray cluster to run the cells on.
        overrides: A new budget, as {"budget.max_usd": 50}.
        yes: As for `study`.
        progress: Is given a `Progress` as cells end.
    """
    folder, before = Path(folder), study_status(folder)
    with open_store(folder) as store:
        budget = change_budget(store.get("budget"), overrides or {})
    if before.state == "finished" and all(cell.state == "done" for cell in before.cells):
        return before
    if not before.cells:
        raise InputError(f"{folder} has no cells yet. Repeat the 'bvqpco study' command.")
    with hold(folder), open_store(folder, write=True) as store:
        present = map(store.entries().__getitem__, store.present())
        unconfirmed = find_unconfirmed(folder, present, store.get("confirmed"))
        prices = confirm_price(folder, unconfirmed, store.setting, budget, yes)
        with closing(_open_pool(workers, cluster)) as pool:
            with store.transaction():
                store.set(budget=budget.model_dump(mode="json"))
            store.confirm(unconfirmed, prices)
            with showing(progress, "cells") as report:
                Driver(folder, store, report).run(pool)
    return study_status(folder)


def cancel_study(folder: str | Path) -> StudyStatus:
    """Stop a study, even one that another process is running, and cancel its jobs in flight.

    Args:
        folder: A study folder.
    """
    folder = Path(folder)
    # A driver that waits in a queue listens to its cell's folder, not to the study's.
    _cancel_cells(folder)
    if study_status(folder).state != "finished":
        with hold(folder, take_over=True), open_store(folder, write=True) as store:
            with store.transaction():
                store.set(confirmed=[])
            if trouble := _cancel_cells(folder):
                store.end("stopped", "paused", trouble[0])
            else:
                store.end("stopped", "cancelled", "Cancelled.")
    return study_status(folder)


def _cancel_cells(folder: Path) -> list[str]:
    """Cancel the unfinished run folders, and say why any could not be."""
    with open_store(folder) as store:
        kept = [folder / e.folder for e in store.entries().values() if e.state != "done"]
    results = [cancel(run) for run in kept if holds_run(run)]
    return [result.message for result in results if result.reason == "paused"]


def _inspect(folder: Path) -> tuple[dict[str, Entry], list[Profile], list[str]]:
    """Refuse a folder that cannot take the study; give its cells, their profiles that hold
    dated figures, and the cells that are confirmed."""
    if is_free(folder):
        return {}, [], []
    if not holds_study(folder):
        raise InputError(f"{folder} already holds other files. Choose another with --out.")
    with hold(folder), open_store(folder) as store:
        entries = store.entries()
        stored = (
            store.setting(d)["campaign"]["profile"] for d in {e.setting for e in entries.values()}
        )
        distinct = {repr(data): data for data in stored}.values()
        profiles = [parse_profile(data, "The stored device") for data in distinct]
        return entries, [each for each in profiles if each.DATED], store.get("confirmed")


def _open_pool(workers: int | None, cluster: str | None) -> Pool:
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers must be from 1 to {_MOST_WORKERS:,}, but is {workers}.")
    return LocalPool(workers) if cluster is None else RayPool(cluster, workers)


def _register(store: Store, layout: Layout, budget: Budget) -> None:
    with store.transaction():
        for digest, setting in layout.settings.items():
            store.put_setting(digest, setting)
        for key in layout.entries.keys() - store.entries().keys():
            store.put_entry(layout.entries[key])
        # From Python, a value may be a path or one of NumPy's numbers.
        table = json.loads(json.dumps(layout.table, default=str))
        store.set(layout=table, budget=budget.model_dump(mode="json"), state="running")
